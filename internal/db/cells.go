package db

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
)

//go:embed sql/cells_estimate.sql
var cellsEstimateSQL string

// roundCellsSQL rounds the running sum, which keeps the errors of many small cells from adding up.
const roundCellsSQL = `select strata, reached, flag, (round(so_far) - round(so_far - posts))::bigint from (
	select *, sum(posts) over (order by strata, reached, flag rows unbounded preceding) as so_far
	from ({cells}) cells (strata, reached, flag, posts)) summed`

// Cell counts the posts that are alike in all that an estimate needs to know.
type Cell struct {
	// Strata holds their stratum in each of the design's Draws.
	Strata []int
	// Reached is how many of the thresholds their scores reach, or nil if the subject has not scored them.
	Reached *int
	Flag    *bool
	Posts   int64
}

// CountCells counts the subject's posts, and the others of its sources and period that a sample was drawn from.
// The thresholds must be in rising order. It reports whether the counts are estimates.
func CountCells(
	ctx context.Context, pool *pgxpool.Pool, d Design, effort Effort, thresholds []float64,
) (cells []Cell, estimated bool, err error) {
	revisions := d.revisions()
	sketches := make([]*Sketch, len(revisions))
	for i, revision := range revisions {
		if sketches[i], err = OpenSubjectSketch(ctx, pool, revision, effort); err != nil {
			return nil, false, err
		}
		estimated = estimated || sketches[i] != nil
	}
	if estimated && effort == Quick && slices.Contains(sketches, nil) { // Scanning the small ones would gain nothing.
		return CountCells(ctx, pool, d, Estimate, thresholds)
	}
	q := prepare(roundCellsSQL, nil)
	if estimated && len(revisions) > 1 {
		d.lookUpCells(q, revisions, sketches, thresholds)
	} else {
		d.joinCells(q, thresholds)
	}
	cells, err = collect[Cell](ctx, pool, "count the sampled posts", q.about(d.Subject).from(sketches[0]))
	return cells, estimated, err
}

// revisions returns the subject, and then its like under each other revision that a sample was drawn from.
func (d Design) revisions() []Subject {
	all := []Subject{d.Subject}
	for _, draw := range d.Draws {
		if !slices.ContainsFunc(all, func(s Subject) bool { return s.sameRevision(draw.Scope) }) {
			other := d.Subject
			other.Model, other.Revision = draw.Scope.Model, draw.Scope.Revision
			all = append(all, other)
		}
	}
	return all
}

// strata returns the array of the columns stratum0, stratum1 and so on.
func (d Design) strata() string {
	var strata []string
	for i := range d.Draws {
		strata = append(strata, fmt.Sprintf("coalesce(stratum%d, %d)", i, Outside))
	}
	return "array[" + strings.Join(strata, ", ") + "]::int[]"
}

// joinCells reads the subject's rows, and joins them to all those of the other revisions.
func (d Design) joinCells(q *statement, thresholds []float64) {
	category := d.Subject.Category
	columns := q.scoreRange(category, thresholds) + " as reached, {flag} as flag"
	var joins string
	for i, draw := range d.Draws {
		name, stratum := fmt.Sprint("stratum", i), q.stratum(draw, category, d.Edges)
		if d.Subject.sameRevision(draw.Scope) {
			columns += ", " + stratum + " as " + name
			continue
		}
		within := d.Subject.Of(Model{Name: draw.Scope.Model, Revision: draw.Scope.Revision})
		joins += fmt.Sprintf(" full join (select source, id, %[1]s as %[2]s from modpipe.stored_result r"+
			" where %[3]s and %[1]s is not null) %[2]s using (source, id)", stratum, name, q.condition(within))
	}
	q.fill("cells", `select `+d.strata()+`, reached, flag, sum(coalesce(weight, 1))
		from (select source, id, {weight} as weight, `+columns+` from {results} r where {scope}) own `+joins+`
		group by 1, 2, 3`)
}

// lookUpCells is joinCells for sketches. Those cannot be joined, since a post's chance differs between revisions.
func (d Design) lookUpCells(q *statement, revisions []Subject, sketches []*Sketch, thresholds []float64) {
	category := d.Subject.Category
	var columns, drawn []string
	for i, draw := range d.Draws {
		stratum := q.stratum(draw, category, d.Edges)
		columns = append(columns, fmt.Sprintf("max(%s) as stratum%d", stratum, i))
		drawn = append(drawn, stratum+" is not null")
	}
	var candidates []string
	var sides string
	for i, revision := range revisions {
		within := q.condition(revision.Scope) + " and {score} is not null"
		if i > 0 {
			within += " and (" + strings.Join(drawn, " or ") + ")"
		}
		sides += fmt.Sprintf(" when %s then %d", within, i)
		candidates = append(candidates, fmt.Sprintf("select *, %d as side from (%s) k", i, sketches[i].fewOf(within)))
	}
	q.fill("cells", cellsEstimateSQL).fill("strata", d.strata()).fill("columns", strings.Join(columns, ", "))
	q.fill("candidates", strings.Join(candidates, " union all ")).fill("sides", sides)
	q.fill("reached", q.scoreRange(category, thresholds))
}
