package analysis

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Snapshot is a subject's scores and labels in memory, on which thresholds can be tried. It is safe for concurrent use.
type Snapshot struct {
	column *db.ScoreColumn
	labels *labelSet
}

// TakeSnapshot reads the labels and all the scores, or a sample of the scores if the table is very large.
func TakeSnapshot(ctx context.Context, pool *pgxpool.Pool, subject db.Subject) (*Snapshot, error) {
	labels, err := readLabels(ctx, pool, subject)
	if err != nil {
		return nil, err
	}
	column, err := db.ReadColumn(ctx, pool, subject)
	return &Snapshot{column: column, labels: labels}, err
}

// Tuning is a Calibration with what the dashboard draws around it.
type Tuning struct {
	Calibration
	// Estimated is set if the counts are scaled up from a sample.
	Estimated       bool       `json:"estimated"`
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
	threshold, _ = s.labels.choose(target)
	threshold = cmp.Or(threshold, new(0.5))
	t = Tuning{
		Calibration: s.labels.report(column.Subject, target, threshold, ""),
		Estimated:   column.Posts > int64(len(scores)),
		Histogram:   scores.Histogram(), LinearHistogram: scores.LinearHistogram(),
	}
	atOrAbove := func(score float64) int64 { return int64(math.Round(scores.Rate(score) * float64(column.Posts))) }
	t.Volume = volumeOf(column.Posts, atOrAbove(*threshold), column.Span)
	if lowest := s.labels.curve.Lowest(); lowest != nil {
		t.Warnings = append(t.Warnings, s.labels.coverage(column.Posts, column.Posts-atOrAbove(*lowest))...)
	}
	line := scores.Below(*threshold)
	if t.Above, err = column.PostsWith(ctx, pool, scores[line:min(line+neighbours, len(scores))]); err != nil {
		return t, err
	}
	t.Below, err = column.PostsWith(ctx, pool, scores[max(line-neighbours, 0):line])
	slices.Reverse(t.Below)
	return t, err
}
