package analysis

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"
)

// maxColumn bounds a ScoreColumn, at 24 bytes a post.
const maxColumn = 2_000_000

// ScoreColumn is a subject's scores and labels in memory, so that a threshold can be tried without a scan. It is a
// snapshot, and safe for concurrent use.
type ScoreColumn struct {
	Subject
	scores  distribution
	entries []entry
	// posts is more than len(scores) if those are a sample.
	posts  int64
	span   period
	labels *labelSet
}

// entry is a score and where its row lay. A row that has moved since is not shown.
type entry struct {
	score   float64
	address pgtype.TID
}

// LoadColumn reads all the subject's scores, or of a very large table a sample.
func (db *DB) LoadColumn(ctx context.Context, subject Subject) (*ScoreColumn, error) {
	var args Args
	score, where := subject.sql(&args)
	c := &ScoreColumn{Subject: subject}
	var err error
	if c.labels, err = db.labelled(ctx, subject); err != nil {
		return nil, err
	}
	var stored float64
	if err := db.pool.QueryRow(ctx, `select reltuples from pg_class where oid = 'modpipe.post'::regclass`).Scan(&stored); err != nil {
		return nil, fmt.Errorf("read the scores: %w", err)
	}
	if stored > maxColumn {
		if err := db.scan(ctx, "select count(*) from modpipe.stored_result r where "+where, args, []any{&c.posts}, func() error { return nil }); err != nil {
			return nil, fmt.Errorf("count the scores: %w", err)
		}
	}
	if c.posts > maxColumn {
		where += fmt.Sprintf(" and %s / 2^64 + 0.5 < %s::float8", shuffled("r"), args.Add(maxColumn/float64(c.posts)))
	}

	var e entry
	var created pgtype.Timestamptz
	c.entries = make([]entry, 0, int(min(max(stored, 0), maxColumn)))
	err = db.scan(ctx, "select "+score+", r.address, r.created_at from modpipe.stored_result r where "+where, args, []any{&e.score, &e.address, &created}, func() error {
		if c.entries = append(c.entries, e); created.Valid {
			c.span.include(created.Time)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read the scores: %w", err)
	}
	if len(c.entries) == 0 {
		return nil, noResults(subject.Scope)
	}
	c.scores, c.posts = make(distribution, len(c.entries)), max(c.posts, int64(len(c.entries)))
	for i, e := range c.entries {
		c.scores[i] = e.score
	}
	slices.Sort(c.scores)
	c.span.dated = c.span.dated * c.posts / int64(len(c.entries))
	return c, nil
}

// Tuning is a Calibration with what the dashboard draws around it.
type Tuning struct {
	Calibration
	// Estimated is set if the counts are scaled up from a sample.
	Estimated       bool  `json:"estimated"`
	Histogram       []Bin `json:"histogram"`
	LinearHistogram []Bin `json:"linear_histogram"`
	// Above and Below are the posts nearest to the threshold on each side, the nearest first.
	Above []Post `json:"above"`
	Below []Post `json:"below"`
}

// Tune reports on a threshold, or if that is nil on the one with the best F1, or 0.5 without labels.
func (db *DB) Tune(ctx context.Context, c *ScoreColumn, threshold *float64) (t Tuning, err error) {
	const neighbours = 5
	labels := c.labels
	target := Target{Threshold: threshold}
	threshold, _ = labels.choose(target)
	threshold = cmp.Or(threshold, new(0.5))
	t = Tuning{Calibration: labels.report(c.Subject, target, threshold, ""),
		Histogram: c.scores.histogram(), LinearHistogram: c.scores.linearHistogram(), Estimated: c.posts > int64(len(c.scores))}
	atOrAbove := func(score float64) int64 { return int64(math.Round(c.scores.rate(score) * float64(c.posts))) }
	t.Volume = volumeOf(c.posts, atOrAbove(*threshold), c.span)
	if lowest := labels.lowest(); lowest != nil {
		t.Warnings = append(t.Warnings, labels.coverage(c.posts, c.posts-atOrAbove(*lowest))...)
	}
	line := c.scores.below(*threshold)
	if t.Above, err = db.at(ctx, c, line, min(line+neighbours, len(c.scores))); err != nil {
		return t, err
	}
	t.Below, err = db.at(ctx, c, max(line-neighbours, 0), line)
	slices.Reverse(t.Below)
	return t, err
}

// at returns posts with the scores from one place in the distribution up to another, in rising order.
func (db *DB) at(ctx context.Context, c *ScoreColumn, from, to int) ([]Post, error) {
	wanted := slices.Clone(c.scores[from:to])
	var addresses []pgtype.TID
	for _, e := range c.entries {
		if len(wanted) > 0 && wanted[0] <= e.score && e.score <= wanted[len(wanted)-1] {
			if i := slices.Index(wanted, e.score); i >= 0 {
				wanted, addresses = slices.Delete(wanted, i, i+1), append(addresses, e.address)
			}
		}
	}
	var args Args
	score, where := c.sql(&args)
	// The score is compared too, since another row may have taken the address.
	return db.posts(ctx, c.Category, fmt.Sprintf("%s and r.address = any(%s) and %s = any(%s) order by %[3]s, r.id limit %[5]d",
		where, args.Add(addresses), score, args.Add([]float64(c.scores[from:to])), to-from), args)
}
