package db

import (
	"context"
	_ "embed"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
)

var (
	//go:embed sql/count_flagged.sql
	countFlaggedSQL string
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
	// NextLower is the highest score under the threshold, or -1.
	NextLower float64
	Span
}

// CountFlagged takes a threshold and a floor. One that is nil counts no post.
func CountFlagged(
	ctx context.Context, pool *pgxpool.Pool, subject Subject, threshold, floor *float64,
) (FlagCount, error) {
	var c FlagCount
	q := prepare(countFlaggedSQL, pgx.NamedArgs{"threshold": threshold, "floor": floor}).about(subject)
	err := scanRow(ctx, pool, "count the flagged posts", q,
		&c.Posts, &c.Flagged, &c.Below, &c.NextLower, &c.First, &c.Last, &c.Dated)
	return c, err
}

// CountAtThresholds returns, in one pass, the results of a scope that reach each threshold, the rows that have a
// score in its category, and all rows.
func CountAtThresholds(
	ctx context.Context, pool *pgxpool.Pool, scope Scope, sketch *Sketch, thresholds []policy.Threshold,
) (reached []Total, scored []int64, rows int64, err error) {
	q := prepare(`select count(*), {totals} from {results} r where {scope}`, nil).in(scope)
	reached, scored = make([]Total, len(thresholds)), make([]int64, len(thresholds))
	var totals []string
	targets := []any{&rows}
	for i, t := range thresholds {
		score := q.score("r", t.Category)
		totals = append(totals, total(score+" >= "+q.param(t.Value)), "count("+score+")")
		targets = append(targets, &reached[i].Rows, &reached[i].Posts, &reached[i].Variance, &scored[i])
	}
	q.fill("totals", strings.Join(totals, ", ")).from(sketch)
	err = scanRow(ctx, pool, "count the flagged posts", q, targets...)
	return reached, scored, rows, err
}

// total returns the columns of a Total of the rows that meet a condition.
func total(condition string) string {
	return fmt.Sprintf(`count(*) filter (where %[1]s), coalesce(sum({weight}) filter (where %[1]s), 0),
		coalesce(sum({weight} * ({weight} - 1)) filter (where %[1]s), 0)`, condition)
}

// LowestThreshold returns the lowest score that flags no more than so many posts, or nil if even the highest does.
func LowestThreshold(
	ctx context.Context, pool *pgxpool.Pool, subject Subject, flags int64,
) (threshold *float64, err error) {
	q := prepare(lowestThresholdSQL, pgx.NamedArgs{"flags": flags}).about(subject)
	err = scanRow(ctx, pool, "find the threshold", q, &threshold)
	return threshold, err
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
