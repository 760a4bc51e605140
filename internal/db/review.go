package db

import (
	"context"
	_ "embed"
	"maps"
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
	// Label is the majority's in the category that was asked for, and Judgement that of the reviewer who asked.
	// Each is nil unless it is of this text.
	Label     *bool `json:"label"`
	Judgement *bool `json:"judgement"`
}

// selectPosts starts a query for Posts. choice is a condition on r, followed by an order and a limit.
// The reviewer is the unnamed one, unless args has another.
func selectPosts(choice string, args pgx.NamedArgs) *statement {
	all := pgx.NamedArgs{"reviewer": ""}
	maps.Copy(all, args)
	return prepare(reviewPostsSQL, all).fill("choice", choice)
}

// The orders of a review queue.
const (
	HighestFirst  = "highest"
	NearestFirst  = "nearest"
	SampleOrder   = "sample"
	AuditOrder    = "audit"
	Disagreements = "disagreements"
)

// Queue selects a page of the posts that a reviewer has not judged, or of all the tied ones.
type Queue struct {
	Order string
	// Threshold is what NearestFirst is near to.
	Threshold     float64
	Offset, Limit int
	// Reviewer, if named, also gets the posts that others have labelled, but not their labels.
	Reviewer string
	// Unlabelled leaves those posts out, as is always done for the unnamed reviewer.
	Unlabelled bool
	// All includes every post, with its label.
	All bool
}

// tiesSQL holds the texts on which the reviewers are evenly split.
const tiesSQL = `(select source, id, category, text_hash from modpipe.judgement
	where category = @category and is_current and label is not null
	group by 1, 2, 3, 4 having 2 * count(*) filter (where label) = count(*))`

// choice returns the queue's condition and order.
func (q Queue) choice() (string, error) {
	within := func(rows, condition string) string {
		return `exists (select from ` + rows + ` x
			where (x.source, x.id, x.category) = (r.source, r.id, @category)
			and coalesce(x.text_hash = r.text_hash, true) and ` + condition + `)`
	}
	const shuffled = " order by hashtextextended(r.id, 1)"
	unlabelled := " and not " + within("modpipe.label", "true")
	choice := "{scope}"
	if !q.All {
		choice += " and not " + within("modpipe.judgement",
			"reviewer = @reviewer and x.is_current and label is not null")
		if q.Reviewer == "" || q.Unlabelled {
			choice += unlabelled
		}
	}
	switch q.Order {
	case HighestFirst:
		return choice + " order by {score} desc", nil
	case NearestFirst:
		return choice + " order by abs({score} - @threshold)", nil
	case SampleOrder:
		return choice + " and " + within("modpipe.sample", "not replaced and caught is null") + shuffled, nil
	case AuditOrder:
		return choice + " and " + within("modpipe.sample", "not replaced and caught is not null") + shuffled, nil
	case Disagreements: // Those who are tied get the post too, since they may change their minds.
		return "{scope} and " + within(tiesSQL, "true") + unlabelled + shuffled, nil
	default:
		return "", Unanswerablef("unknown order %q: use highest, nearest, sample, audit or disagreements", q.Order)
	}
}

// ReadQueue returns a page of a subject's posts.
func ReadQueue(ctx context.Context, pool *pgxpool.Pool, subject Subject, q Queue) ([]Post, error) {
	choice, err := q.choice()
	if err != nil {
		return nil, err
	}
	choice += ", r.source, r.id offset @offset limit @limit"
	args := pgx.NamedArgs{"threshold": q.Threshold, "offset": q.Offset, "limit": q.Limit, "reviewer": q.Reviewer}
	posts, err := collect[Post](ctx, pool, "read the posts", selectPosts(choice, args).about(subject))
	if !q.All {
		for i := range posts {
			posts[i].Label = nil
		}
	}
	return posts, err
}

// Lookup asks for the posts with an id, in the Sources or else in all.
type Lookup struct {
	Sources                []string
	ID, Category, Reviewer string
}

// FindPosts returns the posts' results under any model.
func FindPosts(ctx context.Context, pool *pgxpool.Pool, l Lookup) ([]Post, error) {
	if len(l.Sources) == 0 { // The index starts with the source, so it needs their names.
		c, err := ReadCatalog(ctx, pool)
		if err != nil {
			return nil, err
		}
		l.Sources = c.Sources
	}
	q := selectPosts(
		"r.source = any(@sources) and r.id = @id order by r.source, r.is_current desc, r.scored_at desc limit 50",
		pgx.NamedArgs{"sources": l.Sources, "id": storable(l.ID), "category": l.Category, "reviewer": l.Reviewer})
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
