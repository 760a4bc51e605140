package db

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

// maxColumn bounds a ScoreColumn, which takes 24 bytes a post.
const maxColumn = 2_000_000

// ScoreColumn is a snapshot of a subject's scores, so that a threshold can be tried without a scan.
type ScoreColumn struct {
	Subject
	// Scores are in rising order. They are a sample if there are more Posts.
	Scores []float64
	Posts  int64
	// Weights is there if the Scores are from a Sketch. It holds the number of posts that each stands for.
	Weights []float64
	Sketch  *Sketch
	// Span is of the posts that the Scores belong to.
	Span Span

	entries []columnEntry
}

// columnEntry is a score and where its row lay. A row that has moved since is not found.
type columnEntry struct {
	score   float64
	address pgtype.TID
}

// ReadColumn reads all the subject's scores, or a sample of them if the table is very large.
func ReadColumn(ctx context.Context, pool *pgxpool.Pool, subject Subject) (*ScoreColumn, error) {
	c := &ScoreColumn{Subject: subject}
	var stored float64
	err := pool.QueryRow(ctx, `select reltuples from pg_class where oid = 'modpipe.post'::regclass`).Scan(&stored)
	if err == nil && stored > maxColumn {
		c.Posts, err = CountScores(ctx, pool, subject)
	}
	if err != nil {
		return nil, fmt.Errorf("read the scores: %w", err)
	}
	sql := `select {score}, r.address, r.created_at from modpipe.stored_result r where {scope}`
	if c.Posts > maxColumn {
		sql += ` and {shuffled} / 2^64 + 0.5 < @part::float8`
	}
	q := prepare(sql, pgx.NamedArgs{"part": maxColumn / float64(c.Posts)}).about(subject)

	var e columnEntry
	var created pgtype.Timestamptz
	c.entries = make([]columnEntry, 0, int(min(max(stored, 0), maxColumn)))
	err = scan(ctx, pool, "read the scores", q, eachRow([]any{&e.score, &e.address, &created}, func() error {
		c.entries = append(c.entries, e)
		if created.Valid {
			c.Span.include(created.Time)
		}
		return nil
	}))
	if err != nil {
		return nil, err
	}
	if len(c.entries) == 0 {
		return nil, NoResults(subject.Scope)
	}
	c.Scores = arrayOf(c.entries, func(e columnEntry) float64 { return e.score })
	slices.Sort(c.Scores)
	c.Posts = max(c.Posts, int64(len(c.Scores)))
	return c, nil
}

// ReadSketchColumn reads the subject's scores from a sketch.
func ReadSketchColumn(ctx context.Context, pool *pgxpool.Pool, subject Subject, sketch *Sketch) (*ScoreColumn, error) {
	c := &ScoreColumn{Subject: subject, Sketch: sketch}
	q := prepare(`select {score}, {weight}, r.created_at from {results} r where {scope}`, nil).in(subject.Scope)
	type weighted struct{ score, weight float64 }
	var entries []weighted
	var score pgtype.Float8
	var created pgtype.Timestamptz
	var weight, all, scored, dated float64
	read := eachRow([]any{&score, &weight, &created}, func() error {
		all += weight
		if score.Valid {
			scored += weight
			entries = append(entries, weighted{score: score.Float64, weight: weight})
		}
		if score.Valid && created.Valid {
			dated += weight
			c.Span.include(created.Time)
		}
		return nil
	})
	if err := scan(ctx, pool, "read the scores", q.about(subject).from(sketch), read); err != nil {
		return nil, err
	}
	slices.SortFunc(entries, func(a, b weighted) int { return cmp.Compare(a.score, b.score) })
	c.Scores = arrayOf(entries, func(e weighted) float64 { return e.score })
	c.Weights = arrayOf(entries, func(e weighted) float64 { return e.weight })
	c.Posts = int64(math.Round(float64(sketch.Posts) * scored / all))
	c.Span.Dated = int64(math.Round(float64(sketch.Posts) * dated / all))
	return c, nil
}

// PostsWith returns a post for each of some neighbouring scores of the column, in rising order.
func (c *ScoreColumn) PostsWith(ctx context.Context, pool *pgxpool.Pool, scores []float64) ([]Post, error) {
	if len(scores) == 0 {
		return []Post{}, nil
	}
	if c.Sketch != nil {
		q := selectPosts("{scope} and {score} between @low and @high order by {score}, r.id limit @limit",
			pgx.NamedArgs{"low": scores[0], "high": scores[len(scores)-1], "limit": len(scores)})
		return collect[Post](ctx, pool, "read the posts", q.about(c.Subject).from(c.Sketch))
	}
	wanted := slices.Clone(scores)
	var addresses []pgtype.TID
	for _, e := range c.entries {
		if len(wanted) == 0 || e.score < wanted[0] || e.score > wanted[len(wanted)-1] {
			continue
		}
		if i := slices.Index(wanted, e.score); i >= 0 {
			wanted = slices.Delete(wanted, i, i+1)
			addresses = append(addresses, e.address)
		}
	}
	// The score is compared too, since another row may have taken the address.
	q := selectPosts(
		"{scope} and r.address = any(@addresses) and {score} = any(@scores) order by {score}, r.id limit @limit",
		pgx.NamedArgs{"addresses": addresses, "scores": scores, "limit": len(scores)})
	return collect[Post](ctx, pool, "read the posts", q.about(c.Subject).from(nil))
}
