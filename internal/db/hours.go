package db

import (
	"context"
	_ "embed"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/count_hours.sql
	countHoursSQL string
	//go:embed sql/counts_by_hour.sql
	countsByHourSQL string
	//go:embed sql/results_split.sql
	splitResultsSQL string
)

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
	quick, err := summarised(ctx, pool, scope)
	if err != nil {
		return err
	}
	q := prepare(countHoursSQL, nil).in(scope)
	if quick {
		q = prepare(`select hour, flagged, flag_known, flag_true, other_flags, sum(posts)::bigint
			from ({counts}) counts group by 1, 2, 3, 4, 5 having sum(posts) <> 0`, nil).counted(scope)
	}
	var h HourCount
	targets := []any{&h.Hour, &h.Flagged, &h.known, &h.set, &h.others, &h.Posts}
	return scan(ctx, pool, "count the results", q, eachRow(targets, func() error {
		each(&h)
		h.others = nil
		return nil
	}))
}

// summarised reports whether the summaries can answer for a scope. They must be ready, and they know neither which
// revision is a post's latest, nor a post's place in the shuffled order.
func summarised(ctx context.Context, pool *pgxpool.Pool, s Scope) (bool, error) {
	if s.Part.Before != nil || s.Model != "" && s.Revision == 0 {
		return false, nil
	}
	if s.Part.FirstScored { // Taking the rescored results out costs a look-up for each past one.
		split, err := splitResults(ctx, pool, s)
		return split != nil && split.OtherPast < split.Own, err
	}
	return SummariesReady(ctx, pool)
}

// countSummarised returns the exact number of a scope's results, or nil if that would take a scan.
func countSummarised(ctx context.Context, pool *pgxpool.Pool, scope Scope) (posts *int64, err error) {
	if ok, err := summarised(ctx, pool, scope); !ok {
		return nil, err
	}
	q := prepare(`select coalesce(sum(posts), 0)::bigint from ({counts}) counts`, nil).counted(scope)
	err = scanRow(ctx, pool, "count the results", q, &posts)
	return posts, err
}

// counted fills {counts} with the scope's counts by hour and flags, from the summaries.
func (s *statement) counted(scope Scope) *statement {
	first := pgtype.Timestamptz{InfinityModifier: pgtype.NegativeInfinity, Valid: true}
	end := pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true}
	cut := []time.Time{}
	if !scope.Since.IsZero() {
		first = pgtype.Timestamptz{Time: scope.Since.Truncate(time.Hour), Valid: true}
		if first.Time.Before(scope.Since) {
			cut = append(cut, first.Time)
			first.Time = first.Time.Add(time.Hour)
		}
	}
	if !scope.Until.IsZero() {
		end = pgtype.Timestamptz{Time: scope.Until.Truncate(time.Hour), Valid: true}
		if end.Time.Before(scope.Until) {
			cut = append(cut, end.Time)
		}
	}
	s.args["first_hour"], s.args["end_hour"], s.args["cut_hours"] = first, end, cut
	counts := countsByHourSQL
	if scope.Part.FirstScored {
		counts += `union all select {hour}, flagged, flag_known, flag_true, extra -> 'flags', -1
			from (` + rescoredResultsSQL + `) r where {hour} >= @first_hour and {hour} < @end_hour`
	}
	return s.fill("counts", counts).fill("timeless", s.condition(scope.timeless())).whole(scope).in(scope)
}

// resultSplit counts the results of a scope's sources: those of its own revision, and the current and the past ones
// of all others.
type resultSplit struct {
	Own, OtherCurrent, OtherPast int64
	// Recorded is set if a rescore to the revision has been started.
	Recorded bool
}

// splitResults tells which scans can be spared, or which is the shorter. It returns nil without the summaries.
func splitResults(ctx context.Context, pool *pgxpool.Pool, scope Scope) (*resultSplit, error) {
	q := prepare(splitResultsSQL,
		pgx.NamedArgs{"model": scope.Model, "revision": scope.Revision, "sources": scope.Sources})
	splits, err := collect[resultSplit](ctx, pool, "count the results", q)
	if len(splits) == 0 {
		return nil, err
	}
	return &splits[0], nil
}
