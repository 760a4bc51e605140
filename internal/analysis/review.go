package analysis

import (
	"context"
	"fmt"
	"time"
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
	// Passage is the chunk that scored worst, or "" if the text was not stored. Chunks says whether there is more.
	Passage  string `json:"passage"`
	Chunks   int    `json:"chunks"`
	Images   int    `json:"images"`
	TextHash *int64 `json:"text_hash,string"`
	// Label is the judgement in the category that was asked for, if it is of this text.
	Label *bool `json:"label"`
}

// posts reads the rows r that a condition selects. The condition includes their order and limit, and
// so is applied before the costly columns are built.
func (db *DB) posts(ctx context.Context, category, condition string, args Args) ([]Post, error) {
	posts, err := collect(ctx, db, `
		select r.source, r.id, r.model, r.revision, `+postTime("r")+`, r.flagged, h.incomplete, h.category_scores, h.categories, `+passageSQL+`,
			r.chunks, r.images, r.text_hash,
			(select label from modpipe.label l where (l.source, l.id, l.category) = (r.source, r.id, `+args.Add(category)+`) and `+sameText("l")+`)
		from (select *, row_number() over () as place from (select source, id, model, revision from modpipe.stored_result r where `+condition+`) k) k
		`+lookUp("r", "k", "r.model = k.model and r.revision = k.revision")+`,
			lateral (select * from modpipe.result_history h where (h.source, h.id, h.model, h.revision) = (r.source, r.id, r.model, r.revision) limit 1) h
		order by k.place`, args, func(p *Post) []any {
		return []any{&p.Source, &p.ID, &p.Model, &p.Revision, &p.Time, &p.Flagged, &p.Incomplete, &p.Scores, &p.Flags, &p.Passage, &p.Chunks, &p.Images, &p.TextHash, &p.Label}
	})
	if err != nil {
		return nil, fmt.Errorf("read the posts: %w", err)
	}
	return posts, nil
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

// Queue returns a page of a subject's posts.
func (db *DB) Queue(ctx context.Context, subject Subject, q Queue) ([]Post, error) {
	var args Args
	score, where := subject.sql(&args)
	within := func(table string) string {
		return fmt.Sprintf("exists (select from modpipe.%s x where (x.source, x.id, x.category) = (r.source, r.id, %s) and %s)", table, args.Add(subject.Category), sameText("x"))
	}
	if !q.All {
		where += " and not " + within("label")
	}
	var order string
	switch q.Order {
	case HighestFirst:
		order = score + " desc"
	case NearestFirst:
		order = "abs(" + score + " - " + args.Add(q.Threshold) + ")"
	case SampleOrder:
		where, order = where+" and "+within("sample"), "hashtextextended(r.id, 1)"
	default:
		return nil, unanswerable("unknown order %q: use %s, %s or %s", q.Order, HighestFirst, NearestFirst, SampleOrder)
	}
	return db.posts(ctx, subject.Category, fmt.Sprintf("%s order by %s, r.source, r.id offset %d limit %d", where, order, q.Offset, q.Limit), args)
}

// Find returns the results of the posts with an id, under any model, in any of the given sources or in all.
func (db *DB) Find(ctx context.Context, sources []string, id, category string) ([]Post, error) {
	if len(sources) == 0 { // the index starts with the source
		c, err := db.Catalog(ctx)
		if sources = c.Sources; err != nil {
			return nil, err
		}
	}
	return db.posts(ctx, Canonical(category), "r.source = any($1) and r.id = $2 order by r.source, r.is_current desc, r.scored_at desc limit 50", Args{sources, storable(id)})
}

// Text returns the whole text of a result, or "" if none is stored.
func (db *DB) Text(ctx context.Context, source, id, model string, revision int) (string, error) {
	var text string
	err := db.scan(ctx, `select coalesce(text, '') from modpipe.stored_result where (source, id, model, revision) = ($1, $2, $3, $4)`,
		Args{storable(source), storable(id), storable(model), revision}, []any{&text}, func() error { return nil })
	return text, err
}
