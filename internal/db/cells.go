package db

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
)

//go:embed sql/cells_look_up.sql
var lookUpPostsSQL string

// countCellsSQL rounds the running sum, which keeps the errors of many small cells from adding up.
const countCellsSQL = `select strata, reached, flag, (round(so_far) - round(so_far - posts))::bigint from (
	select *, sum(posts) over (order by strata, reached, flag rows unbounded preceding) as so_far from (
		select array_replace(array[{strata}], null, {outside}) as strata, reached, flag, sum(weight) as posts
		from ({posts}) posts group by {strata}, reached, flag) cells) summed`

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
// The design must have a sample, and the thresholds must be in rising order.
// It reports whether the counts are estimates.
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
	var strata []string
	for i := range d.Draws {
		strata = append(strata, stratumColumn(i))
	}
	q := prepare(countCellsSQL, nil).fill("strata", strings.Join(strata, ", ")).fill("outside", fmt.Sprint(Outside))
	if estimated && len(revisions) > 1 {
		d.lookUpPosts(q, revisions, sketches, thresholds)
	} else {
		d.joinPosts(q, thresholds)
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

func stratumColumn(draw int) string { return fmt.Sprint("stratum", draw) }

// joinPosts reads the subject's rows, and joins them to all those of the other revisions.
func (d Design) joinPosts(q *statement, thresholds []float64) {
	category := d.Subject.Category
	columns := q.scoreRange(category, thresholds) + " as reached, {flag} as flag"
	var joins string
	for i, draw := range d.Draws {
		name, stratum := stratumColumn(i), q.stratum(draw, category, d.Edges)
		if d.Subject.sameRevision(draw.Scope) {
			columns += ", " + stratum + " as " + name
			continue
		}
		within := d.Subject.Of(Model{Name: draw.Scope.Model, Revision: draw.Scope.Revision})
		joins += fmt.Sprintf(" full join (select source, id, %[1]s as %[2]s from modpipe.stored_result r"+
			" where %[3]s and %[1]s is not null) %[2]s using (source, id)", stratum, name, q.condition(within))
	}
	q.fill("posts", `select *, coalesce(own_weight, 1) as weight
		from (select source, id, {weight} as own_weight, `+columns+` from {results} r where {scope}) own `+joins)
}

// lookUpPosts is joinPosts for sketches. Those cannot be joined, since a post's chance differs between revisions.
func (d Design) lookUpPosts(q *statement, revisions []Subject, sketches []*Sketch, thresholds []float64) {
	category := d.Subject.Category
	var columns, drawn []string
	for i, draw := range d.Draws {
		stratum := q.stratum(draw, category, d.Edges)
		columns = append(columns, "max("+stratum+") as "+stratumColumn(i))
		drawn = append(drawn, stratum+" is not null")
	}
	// Each range of scores is thinned by itself, since a sample weighs the labels of each by its size.
	group, rows := q.scoreRange(category, d.Edges), lookUps/(len(d.Edges)+1)
	var candidates []string
	var sides string
	for i, revision := range revisions {
		within := q.condition(revision.Scope) + " and {score} is not null"
		if i > 0 {
			within += " and (" + strings.Join(drawn, " or ") + ")"
		}
		sides += fmt.Sprintf(" when %s then %d", within, i)
		few := sketches[i].fewOf(within, group, rows)
		candidates = append(candidates, fmt.Sprintf("select *, %d as side from (%s) k", i, few))
	}
	q.fill("posts", lookUpPostsSQL).fill("columns", strings.Join(columns, ", "))
	q.fill("candidates", strings.Join(candidates, " union all ")).fill("sides", sides)
	q.fill("reached", q.scoreRange(category, thresholds))
}
