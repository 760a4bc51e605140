package analysis

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Snapshot is a subject's scores and labels in memory, on which thresholds can be tried. It is safe for concurrent use.
type Snapshot struct {
	population population
	column     *db.ScoreColumn
	labels     *labelSet
	// weighted is set if the column is from the sketch.
	weighted *stat.Weighted
}

// TakeSnapshot reads the labels and all the scores, or a sample of the scores if there are very many.
func TakeSnapshot(ctx context.Context, pool *pgxpool.Pool, subject db.Subject) (_ *Snapshot, err error) {
	s := &Snapshot{}
	if s.population, err = populationOf(ctx, pool, subject.Scope, db.Quick); err != nil {
		return nil, err
	}
	if sketched, err := sketchSnapshot(ctx, pool, subject, s.population, db.Quick); sketched != nil || err != nil {
		return sketched, err
	}
	if s.labels, err = readLabels(ctx, pool, subject, db.Quick); err != nil {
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

// sketchSnapshot returns nil if the subject is to be scanned.
func sketchSnapshot(
	ctx context.Context, pool *pgxpool.Pool, subject db.Subject, p population, effort db.Effort,
) (*Snapshot, error) {
	if p.unknown {
		return nil, nil
	}
	rated := db.Subject{Category: subject.Category, Scope: p.scope}
	sketch, err := db.OpenSubjectSketch(ctx, pool, rated, effort)
	if sketch == nil || err != nil {
		return nil, err
	}
	s := &Snapshot{population: p}
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() (err error) {
		s.column, err = db.ReadSketchColumn(ctx, pool, rated, sketch)
		return err
	})
	g.Go(func() (err error) {
		s.labels, err = readLabels(ctx, pool, subject, effort)
		return err
	})
	if err := g.Wait(); err != nil || len(s.column.Scores) < fewSketched {
		return nil, err
	}
	s.weighted = stat.NewWeighted(s.column.Scores, s.column.Weights, s.column.Posts, sketch.HeaviestInTail)
	return s, nil
}

// fewSketched is the number of scores below which the sketch is too thin in a category that most posts lack.
const fewSketched = 1000

// calibrate is Calibrate on the sketch.
func (s *Snapshot) calibrate(target Target) Calibration {
	if target.MaxFlagRate == nil {
		return s.report(target, s.labels.choose(target))
	}
	flags, level := *target.MaxFlagRate*float64(s.column.Posts), target.level()
	threshold := s.weighted.Lowest(flags, level, func(e stat.Estimate) float64 { return e.Value })
	sure := s.weighted.Lowest(flags, level, func(e stat.Estimate) float64 { return e.High })
	possible := s.weighted.Lowest(flags, level, func(e stat.Estimate) float64 { return e.Low })
	if target.Confidence > 0 {
		threshold = sure
	}
	if threshold == nil {
		return s.report(target, unreachableRate(*target.MaxFlagRate, s.column.Posts))
	}
	choice := chosen(*threshold)
	// The threshold of all posts can lie anywhere above the sketch's next lower score.
	scores := s.weighted.Scores
	choice.ThresholdInterval = &stat.Interval{Low: scores[max(scores.Below(*possible)-1, 0)],
		High: *cmp.Or(sure, new(1.0))}
	return s.report(target, choice)
}

// report counts the snapshot's posts at the chosen threshold.
func (s *Snapshot) report(target Target, choice Choice) Calibration {
	scores := stat.Distribution(s.column.Scores)
	count := db.FlagCount{Posts: int64(len(scores)), Span: s.column.Span}
	reaching := func(threshold float64) int64 { return int64(len(scores) - scores.Below(threshold)) }
	if s.weighted != nil {
		count.Posts = s.column.Posts
		reaching = func(t float64) int64 { return int64(math.Round(s.weighted.AtOrAbove(t, target.level()).Value)) }
	}
	if choice.Threshold != nil {
		count.Flagged = reaching(*choice.Threshold)
		count.NextLower = scores.Under(*choice.Threshold)
	}
	if lowest := s.labels.lowest(); lowest != nil {
		count.Below = count.Posts - reaching(*lowest)
	}
	c := s.labels.report(target, choice, s.population, count)
	if s.weighted != nil {
		c.Estimated = true
	}
	if s.weighted != nil && choice.Threshold != nil {
		rate := s.weighted.AtOrAbove(*choice.Threshold, target.level()).Per(float64(count.Posts))
		c.FlagRateInterval = &rate.Interval
	}
	return c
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
	t = Tuning{
		Calibration: s.report(target, chosen(*threshold)),
		Histogram:   scores.Histogram(), LinearHistogram: scores.LinearHistogram(),
	}
	if s.weighted != nil {
		t.Histogram, t.LinearHistogram = s.weighted.Scaled(t.Histogram), s.weighted.Scaled(t.LinearHistogram)
	}
	line := scores.Below(*threshold)
	if t.Above, err = column.PostsWith(ctx, pool, scores[line:min(line+neighbours, len(scores))]); err != nil {
		return t, err
	}
	t.Below, err = column.PostsWith(ctx, pool, scores[max(line-neighbours, 0):line])
	slices.Reverse(t.Below)
	return t, err
}
