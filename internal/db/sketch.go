package db

import (
	"context"
	_ "embed"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/sketch_size.sql
	sketchSizeSQL string
	//go:embed sql/tail_cut.sql
	tailCutSQL string
)

// Effort says when a report may answer from the sketch. It never does where the sketch is thin.
type Effort int

// The values of Effort. Quick is exact where that is quick too.
const (
	Exact Effort = iota
	Estimate
	Quick
)

const (
	// quickScan is how many posts a scan covers in well under a second.
	quickScan = 500_000
	// thinSketch and thinUniform are the numbers of rows, and of uniform ones, below which a scope is scanned.
	thinSketch  = 2000
	thinUniform = 1000
	// highScore is where the index of each category starts.
	highScore = 0.1
	// wholeTail is how many of a subject's highest scores an estimate takes from the rows themselves.
	wholeTail = 4000
	// lookUps is how many rows of a sketch are used where each takes a look-up in the results.
	lookUps = 8000
)

// Sketch is a scope's part of the weighted sample of scores. A function that is given a nil Sketch scans the rows.
type Sketch struct {
	// Posts is the exact number of the scope's results.
	Posts int64

	bound float64
	// uniform is counted up to thinUniform.
	uniform int
	// tail, if set, is a category whose results from the score cut up are all taken.
	tail string
	cut  float64
}

// Total sums up some rows, as stat.Total describes. Without a sketch, Posts equals Rows and Variance is 0.
type Total struct {
	Rows            int64
	Posts, Variance float64
}

// OpenSketch returns nil if the scope is to be scanned.
func OpenSketch(ctx context.Context, pool *pgxpool.Pool, scope Scope, effort Effort) (*Sketch, error) {
	if effort == Exact {
		return nil, nil
	}
	posts, err := countSummarised(ctx, pool, scope)
	if err != nil || posts == nil || effort == Quick && *posts <= quickScan {
		return nil, err
	}
	s := &Sketch{Posts: *posts}
	var rows int
	q := prepare(sketchSizeSQL, pgx.NamedArgs{"rows": thinSketch, "uniform": thinUniform}).in(scope)
	err = scanRow(ctx, pool, "read the sketch", q, &rows, &s.uniform, &s.bound)
	if err != nil || rows < thinSketch {
		return nil, err
	}
	return s, nil
}

// OpenSubjectSketch is OpenSketch with the highest scores of the subject's category complete, however rare they are.
func OpenSubjectSketch(ctx context.Context, pool *pgxpool.Pool, subject Subject, effort Effort) (*Sketch, error) {
	s, err := OpenSketch(ctx, pool, subject.Scope, effort)
	if s == nil || !hasColumn(subject.Category) {
		return s, err
	}
	s.tail = subject.Category
	// The index holds every scope's scores, so the cut is chosen among them all.
	q := prepare(tailCutSQL, pgx.NamedArgs{"rows": wholeTail}).fill("column", Column(s.tail))
	err = scanRow(ctx, pool, "read the highest scores", q.fill("high", literal(highScore)), &s.cut)
	s.cut = math.Nextafter(s.cut, 2) // Any number of posts may tie with it.
	return s, err
}

// Uniform returns s if its simple random part is large enough to use, and otherwise nil.
func (s *Sketch) Uniform() *Sketch {
	if s == nil || s.uniform < thinUniform {
		return nil
	}
	return s
}

// Heaviest returns the most posts that one row can stand for, if it has a score of at least this in any category.
func (s *Sketch) Heaviest(score float64) float64 {
	return 1 / (s.bound * min(1, 2*max(score, 1.0/128)))
}

// HeaviestInTail is Heaviest for a score in the category of OpenSubjectSketch.
func (s *Sketch) HeaviestInTail(score float64) float64 {
	if s.tail != "" && score >= s.cut {
		return 1
	}
	return s.Heaviest(score)
}

// sketchColumns are those that a statement may use of {results}.
var sketchColumns = "is_current, source, id, model, revision, created_at, scored_at, stored_since, text_hash, " +
	"flagged, flag_known, flag_true, problem, extra, " + strings.Join(ScoreColumns(), ", ")

// from fills {results} with the rows to read, and {weight} with the number of posts that r stands for.
func (s *statement) from(sketch *Sketch) *statement {
	if sketch == nil {
		return s.fill("results", "modpipe.stored_result").fill("weight", "1::float8")
	}
	return s.fill("results", sketch.table()).fill("weight", "(1 / r.chance)")
}

// table returns the sketch's rows, with their chances.
func (s *Sketch) table() string {
	if s.tail == "" {
		return "modpipe.sketched_result"
	}
	return "(select " + sketchColumns + ", 1::float8 as chance from modpipe.stored_result where " + s.inTail() +
		" union all select " + sketchColumns + ", chance from modpipe.sketched_result where " + s.inTail() +
		" is not true)"
}

// literal spells a score out, because the planner must see the number to know that an index covers it.
func literal(score float64) string { return strconv.FormatFloat(score, 'g', -1, 64) + "::float8" }

func (s *Sketch) inTail() string {
	if s.tail == "" {
		return "false"
	}
	return "(" + Column(s.tail) + " >= " + literal(s.cut) + ")"
}

// fewOf returns a query for rows that meet a condition, with their weights: few enough for each to be looked up. It
// takes about so many at random from each group, so that a small group stays whole. Without a sketch, it takes all.
func (s *Sketch) fewOf(condition, group string, rows int) string {
	if s == nil {
		return "select " + fewColumns + ", 1::float8 as weight from modpipe.stored_result r where " + condition
	}
	return fmt.Sprintf(`select %[1]s, step / chance as weight from (
			select %[1]s, chance, 1 + count(*) over (partition by %[2]s) / %[3]d as step from %[4]s r where %[5]s
		) r where hashtextextended(id, 3) %% step = 0`, fewColumns, group, rows, s.table(), condition)
}

// fewColumns name a result, and tell whether it is a rescored one.
const fewColumns = "source, id, model, revision, text_hash, stored_since, scored_at"
