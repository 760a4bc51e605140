package db

import (
	"context"
	_ "embed"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

//go:embed sql/review_posts.sql
var reviewPostsSQL string

// Post is a stored result as a reviewer sees it.
type Post struct {
	Source     string              `json:"source"`
	ID         string              `json:"id"`
	Model      string              `json:"model"`
	Revision   int                 `json:"revision"`
	Time       time.Time           `json:"time"`
	Flagged    *bool               `json:"flagged"`
	Incomplete bool                `json:"incomplete"`
	Scores     map[string]*float64 `json:"category_scores"`
	Flags      map[string]*bool    `json:"categories"`
	// Passage is the chunk that scored worst, or "" if the text was not stored.
	Passage  string `json:"passage"`
	Chunks   int    `json:"chunks"`
	Images   int    `json:"images"`
	TextHash *int64 `json:"text_hash,string"`
	// Label is the judgement in the category that was asked for, if it is of this text.
	Label *bool `json:"label"`
}

// selectPosts starts a query for Posts. choice is a condition on r, followed by an order and a limit.
func selectPosts(choice string, args pgx.NamedArgs) *statement {
	return prepare(reviewPostsSQL, args).fill("choice", choice)
}

// The orders of a review queue.
const (
	HighestFirst = "highest"
	NearestFirst = "nearest"
	SampleOrder  = "sample"
)

// Queue selects a page of posts to review.
type Queue struct {
	Order string
	// Threshold is what NearestFirst is near to.
	Threshold     float64
	Offset, Limit int
	// All includes the posts that are labelled already.
	All bool
}

// ReadQueue returns a page of a subject's posts.
func ReadQueue(ctx context.Context, pool *pgxpool.Pool, subject Subject, q Queue) ([]Post, error) {
	within := func(table, condition string) string {
		return `exists (select from modpipe.` + table + ` x
			where (x.source, x.id, x.category) = (r.source, r.id, @category)
			and coalesce(x.text_hash = r.text_hash, true) and ` + condition + `)`
	}
	choice := "{scope}"
	if !q.All {
		choice += " and not " + within("label", "true")
	}
	switch q.Order {
	case HighestFirst:
		choice += " order by {score} desc"
	case NearestFirst:
		choice += " order by abs({score} - @threshold)"
	case SampleOrder:
		choice += " and " + within("sample", "not replaced and caught is null")
		choice += " order by hashtextextended(r.id, 1)"
	default:
		return nil, Unanswerablef("unknown order %q: use highest, nearest or sample", q.Order)
	}
	choice += ", r.source, r.id offset @offset limit @limit"
	args := pgx.NamedArgs{"threshold": q.Threshold, "offset": q.Offset, "limit": q.Limit}
	return collect[Post](ctx, pool, "read the posts", selectPosts(choice, args).about(subject))
}

// FindPosts returns the results of the posts with an id, under any model, in the given sources or else in all.
func FindPosts(ctx context.Context, pool *pgxpool.Pool, sources []string, id, category string) ([]Post, error) {
	if len(sources) == 0 { // The index starts with the source, so it needs their names.
		c, err := ReadCatalog(ctx, pool)
		if err != nil {
			return nil, err
		}
		sources = c.Sources
	}
	q := selectPosts(
		"r.source = any(@sources) and r.id = @id order by r.source, r.is_current desc, r.scored_at desc limit 50",
		pgx.NamedArgs{"sources": sources, "id": storable(id), "category": category})
	return collect[Post](ctx, pool, "read the posts", q)
}

// ReadText returns the whole text of a post's result in a scope, or "" if none is stored.
func ReadText(ctx context.Context, pool *pgxpool.Pool, scope Scope, id string) (text string, err error) {
	scope = Scope{Sources: []string{storable(scope.Sources[0])}, Model: storable(scope.Model), Revision: scope.Revision}
	q := prepare(`select coalesce(text, '') from modpipe.stored_result r where {scope} and id = @id`,
		pgx.NamedArgs{"id": storable(id)})
	err = scanRow(ctx, pool, "read the text", q.in(scope), &text)
	return text, err
}
