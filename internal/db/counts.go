package db

import (
	"context"
	_ "embed"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
)

var (
	//go:embed sql/count_flagged.sql
	countFlaggedSQL string
	//go:embed sql/count_hours.sql
	countHoursSQL string
	//go:embed sql/count_groups.sql
	countGroupsSQL string
	//go:embed sql/lowest_threshold.sql
	lowestThresholdSQL string
)

// Span is the range of some posts' own times. Dated counts the posts that have one.
type Span struct {
	First, Last *time.Time
	Dated       int64
}

// Add widens the span to cover other posts too.
func (s *Span) Add(other Span) {
	if other.First != nil {
		s.include(*other.First)
		s.include(*other.Last)
		s.Dated += other.Dated - 2
	}
}

func (s *Span) include(t time.Time) {
	s.Dated++
	switch {
	case s.First == nil:
		s.First, s.Last = new(t), new(t)
	case t.Before(*s.First):
		*s.First = t
	case t.After(*s.Last):
		*s.Last = t
	}
}

// CountScores counts the subject's posts.
func CountScores(ctx context.Context, pool *pgxpool.Pool, subject Subject) (posts int64, err error) {
	q := prepare(`select count(*) from modpipe.stored_result r where {scope}`, nil).about(subject)
	err = scanRow(ctx, pool, "count the posts", q, &posts)
	return posts, err
}

// FlagCount counts a subject's posts: all, those at or above a threshold, and those below a floor.
type FlagCount struct {
	Posts, Flagged, Below int64
	Span
}

// CountFlagged takes a threshold and a floor. One that is nil counts no post.
func CountFlagged(
	ctx context.Context, pool *pgxpool.Pool, subject Subject, threshold, floor *float64,
) (FlagCount, error) {
	var c FlagCount
	q := prepare(countFlaggedSQL, pgx.NamedArgs{"threshold": threshold, "floor": floor}).about(subject)
	err := scanRow(ctx, pool, "count the flagged posts", q, &c.Posts, &c.Flagged, &c.Below, &c.First, &c.Last, &c.Dated)
	return c, err
}

// FlagRates returns the part of a scope's scores that each threshold flags, in one scan.
func FlagRates(
	ctx context.Context, pool *pgxpool.Pool, scope Scope, thresholds []policy.Threshold,
) (map[policy.Threshold]float64, error) {
	q := prepare(`select array[{rates}]::float8[] from modpipe.stored_result r where {scope}`, nil).in(scope)
	q.fill("rates", strings.Join(arrayOf(thresholds, func(t policy.Threshold) string {
		return "coalesce(avg((" + q.score("r", t.Category) + " >= " + q.param(t.Value) + ")::int), 0)"
	}), ", "))
	var rates []float64
	err := scanRow(ctx, pool, "count the flagged posts", q, &rates)
	byThreshold := map[policy.Threshold]float64{}
	for i, rate := range rates {
		byThreshold[thresholds[i]] = rate
	}
	return byThreshold, err
}

// LowestThreshold returns the lowest score that flags no more than so many posts, or nil if even the highest does.
func LowestThreshold(
	ctx context.Context, pool *pgxpool.Pool, subject Subject, flags int64,
) (threshold *float64, err error) {
	q := prepare(lowestThresholdSQL, pgx.NamedArgs{"flags": flags}).about(subject)
	err = scanRow(ctx, pool, "find the threshold", q, &threshold)
	return threshold, err
}

// HourCount counts the posts of one hour that have the same flags.
type HourCount struct {
	Hour    time.Time
	Posts   int64
	Flagged *bool

	known, set int16
	others     map[string]*bool
}

// Flag returns the flag of a category, or nil if it is unknown. i is the category's place in the Catalog.
func (h *HourCount) Flag(i int, category string) *bool {
	if h.known>>i&1 == 1 {
		return new(h.set>>i&1 == 1)
	}
	return h.others[category]
}

// CountHours calls each for every hour and combination of flags in the scope.
func CountHours(ctx context.Context, pool *pgxpool.Pool, scope Scope, each func(*HourCount)) error {
	var h HourCount
	targets := []any{&h.Hour, &h.Flagged, &h.known, &h.set, &h.others, &h.Posts}
	return scan(ctx, pool, "count the results", prepare(countHoursSQL, nil).in(scope), eachRow(targets, func() error {
		each(&h)
		h.others = nil
		return nil
	}))
}

// GroupCount counts the posts with one value of a kept field. Value is nil for those without the field.
type GroupCount struct {
	Value                     *string
	Posts, Flagged, Undecided int64
}

// CountGroups returns the values with the most flagged posts. field is a key of the metadata, or a dotted path into it.
func CountGroups(ctx context.Context, pool *pgxpool.Pool, scope Scope, field string, limit int) ([]GroupCount, error) {
	field = storable(field)
	q := prepare(countGroupsSQL, pgx.NamedArgs{"field": field, "path": strings.Split(field, "."), "limit": limit})
	return collect[GroupCount](ctx, pool, "group the results", q.in(scope))
}

// CommonestModel returns the model and revision that gave most of a subject's results.
func CommonestModel(ctx context.Context, pool *pgxpool.Pool, subject Subject) (m Model, err error) {
	q := prepare(`select model, revision from modpipe.stored_result r where {scope}
		group by 1, 2 order by count(*) desc limit 1`, nil)
	err = scanRow(ctx, pool, "count the results", q.about(subject), &m.Name, &m.Revision)
	return m, err
}
