package db

import (
	"context"
	"fmt"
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

// PostsWith returns a post for each of some neighbouring scores of the column, in rising order.
func (c *ScoreColumn) PostsWith(ctx context.Context, pool *pgxpool.Pool, scores []float64) ([]Post, error) {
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
	return collect[Post](ctx, pool, "read the posts", q.about(c.Subject))
}
