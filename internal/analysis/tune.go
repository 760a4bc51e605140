package analysis

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Snapshot is a subject's scores and labels in memory, on which thresholds can be tried. It is safe for concurrent use.
type Snapshot struct {
	population population
	column     *db.ScoreColumn
	labels     *labelSet
}

// TakeSnapshot reads the labels and all the scores, or a sample of the scores if the table is very large.
func TakeSnapshot(ctx context.Context, pool *pgxpool.Pool, subject db.Subject) (_ *Snapshot, err error) {
	s := &Snapshot{}
	if s.labels, err = readLabels(ctx, pool, subject); err != nil {
		return nil, err
	}
	if s.population, err = populationOf(ctx, pool, subject.Scope); err != nil {
		return nil, err
	}
	subject.Scope = s.population.scope
	if s.column, err = db.ReadColumn(ctx, pool, subject); err != nil {
		return nil, err
	}
	if s.column.Posts > int64(len(s.column.Scores)) {
		s.population.posts = max(s.population.posts, s.column.Posts)
	}
	return s, nil
}

// Tuning is a Calibration with what the dashboard draws around it.
type Tuning struct {
	Calibration
	Histogram       []stat.Bin `json:"histogram"`
	LinearHistogram []stat.Bin `json:"linear_histogram"`
	// Above and Below are the posts nearest to the threshold on each side, the nearest first.
	Above []db.Post `json:"above"`
	Below []db.Post `json:"below"`
}

// Tune reports on a threshold, or if that is nil on the one with the best F1, or 0.5 without labels.
func (s *Snapshot) Tune(ctx context.Context, pool *pgxpool.Pool, threshold *float64) (t Tuning, err error) {
	const neighbours = 5
	column, scores := s.column, stat.Distribution(s.column.Scores)
	target := Target{Threshold: threshold}
	threshold = cmp.Or(s.labels.choose(target).Threshold, new(0.5))
	count := db.FlagCount{Posts: int64(len(scores)), Span: column.Span}
	count.Flagged = count.Posts - int64(scores.Below(*threshold))
	if lowest := s.labels.lowest(); lowest != nil {
		count.Below = int64(scores.Below(*lowest))
	}
	t = Tuning{
		Calibration: s.labels.report(target, chosen(*threshold), s.population, count),
		Histogram:   scores.Histogram(), LinearHistogram: scores.LinearHistogram(),
	}
	line := scores.Below(*threshold)
	if t.Above, err = column.PostsWith(ctx, pool, scores[line:min(line+neighbours, len(scores))]); err != nil {
		return t, err
	}
	t.Below, err = column.PostsWith(ctx, pool, scores[max(line-neighbours, 0):line])
	slices.Reverse(t.Below)
	return t, err
}
