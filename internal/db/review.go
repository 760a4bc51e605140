package db

import (
	"context"
	_ "embed"
	"maps"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/review_posts.sql
	reviewPostsSQL string
	//go:embed sql/listed_results.sql
	listedResultsSQL string
)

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

// queueLists holds the short list that some orders take their posts from. Starting from it spares a scan.
var queueLists = map[string]string{SampleOrder: "modpipe.sample", AuditOrder: "modpipe.sample", Disagreements: tiesSQL}

// choice returns the queue's condition and order.
func (q Queue) choice() (string, error) {
	// The first test can be hashed. With it, "not within" is never planned as a join, which would compare every post
	// with every label while the statistics do not know a new revision yet.
	within := func(rows, condition string) string {
		samePost := `exists (select from ` + rows + ` x
			where x.source = r.source and x.id = r.id and x.category = @category`
		return "(" + samePost + ") and " +
			samePost + " and coalesce(x.text_hash = r.text_hash, true) and " + condition + "))"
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

// Page is a part of a queue. If it is Sampled, its posts with scores under 0.1 are only some of those that are stored.
type Page struct {
	Posts   []Post `json:"posts"`
	Sampled bool   `json:"sampled,omitempty"`
}

// ReadQueue returns a page of a subject's posts.
func ReadQueue(ctx context.Context, pool *pgxpool.Pool, subject Subject, q Queue) (page Page, err error) {
	choice, err := q.choice()
	if err != nil {
		return page, err
	}
	choice += ", r.source, r.id"
	args := pgx.NamedArgs{"threshold": q.Threshold, "offset": q.Offset, "limit": q.Limit, "reviewer": q.Reviewer}
	sketch, low, high, err := q.narrow(ctx, pool, subject, choice, args)
	if err != nil {
		return page, err
	}
	if sketch != nil {
		choice = "{score} between @low and @high and " + choice
		args["low"], args["high"] = low, high
		page.Sampled = low < highScore
	}
	query := selectPosts(choice+" offset @offset limit @limit", args).about(subject)
	if list, ok := queueLists[q.Order]; ok {
		query.fill("results", "("+listedResultsSQL+")").fill("list", list)
	}
	query.from(sketch)
	page.Posts, err = collect[Post](ctx, pool, "read the posts", query)
	if !q.All {
		for i := range page.Posts {
			page.Posts[i].Label = nil
		}
	}
	return page, err
}

// narrow returns the range of scores in which a page lies, and the rows to read it from, or nil to scan all. The same
// page of the sketch ends no sooner than the real one, so its last score bounds the range.
func (q Queue) narrow(
	ctx context.Context, pool *pgxpool.Pool, subject Subject, choice string, args pgx.NamedArgs,
) (_ *Sketch, low, high float64, err error) {
	if q.Order != HighestFirst && q.Order != NearestFirst || !hasColumn(subject.Category) {
		return nil, 0, 0, nil
	}
	sketch, err := OpenSketch(ctx, pool, subject.Scope, Quick)
	if sketch == nil {
		return nil, 0, 0, err
	}
	var last *float64
	query := prepare("select {score} from {results} r where "+choice+" offset @offset::int + @limit::int limit 1", args)
	if err := scanRow(ctx, pool, "read the sketch", query.about(subject).from(sketch), &last); last == nil {
		return nil, 0, 0, err
	}
	sketch.tail, sketch.cut = subject.Category, highScore
	if q.Order == HighestFirst {
		return sketch, *last, math.MaxFloat64, nil
	}
	reach := math.Abs(*last-q.Threshold) + 1e-15 // This allows for rounding.
	return sketch, q.Threshold - reach, q.Threshold + reach, nil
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
	return collect[Post](ctx, pool, "read the posts", q.from(nil))
}

// ReadText returns the whole text of a post's result in a scope, or "" if none is stored.
func ReadText(ctx context.Context, pool *pgxpool.Pool, scope Scope, id string) (text string, err error) {
	scope = Scope{Sources: []string{storable(scope.Sources[0])}, Model: storable(scope.Model), Revision: scope.Revision}
	q := prepare(`select coalesce(text, '') from modpipe.stored_result r where {scope} and id = @id`,
		pgx.NamedArgs{"id": storable(id)})
	err = scanRow(ctx, pool, "read the text", q.in(scope), &text)
	return text, err
}
