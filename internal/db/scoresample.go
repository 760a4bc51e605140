package db

import (
	"context"
	_ "embed"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/score_sample.sql
	scoreSampleSQL string
	//go:embed sql/score_pairs.sql
	scorePairsSQL string
	//go:embed sql/labelled_pairs.sql
	labelledPairsSQL string
)

// ScoreTable holds the results of some posts, with a row for each category and in it an element for each post.
type ScoreTable struct {
	Posts int
	// Scores has NaN for a missing score.
	Scores [][]float64
	// Flags is filled for pairs, or if asked for. It has 1 for set, 0 for clear and -1 for unknown.
	// Its last row is the overall flag.
	Flags [][]int8
}

// tableReader adds the columns of one result to a query, and each row of them to its table.
type tableReader struct {
	ScoreTable
	columns []string
	targets []any
	scores  []float64
	flags   []int8
}

func newTableReader(q *statement, row string, categories []string, withFlags bool) *tableReader {
	t := &tableReader{scores: make([]float64, len(categories))}
	t.Scores = make([][]float64, len(categories))
	for i, category := range categories {
		t.columns = append(t.columns, "coalesce("+q.score(row, category)+", 'NaN')")
		t.targets = append(t.targets, &t.scores[i])
	}
	if withFlags {
		flags := arrayOf(categories, func(category string) string { return q.flag(row, category) })
		flags = append(flags, row+".flagged")
		t.flags, t.Flags = make([]int8, len(flags)), make([][]int8, len(flags))
		for i, flag := range flags {
			t.columns = append(t.columns, "coalesce("+flag+"::int, -1)")
			t.targets = append(t.targets, &t.flags[i])
		}
	}
	return t
}

func readTables(ctx context.Context, pool *pgxpool.Pool, q *statement, tables ...*tableReader) error {
	var columns []string
	var targets []any
	for _, t := range tables {
		columns = append(columns, t.columns...)
		targets = append(targets, t.targets...)
	}
	q.fill("columns", strings.Join(columns, ", "))
	return scan(ctx, pool, "sample the results", q, eachRow(targets, func() error {
		for _, t := range tables {
			t.Posts++
			for i, score := range t.scores {
				t.Scores[i] = append(t.Scores[i], score)
			}
			for i, flag := range t.flags {
				t.Flags[i] = append(t.Flags[i], flag)
			}
		}
		return nil
	}))
}

// ScoreQuery asks for up to Size posts of a scope, drawn at random.
type ScoreQuery struct {
	Scope      Scope
	Categories []string
	Size       int
	Flags      bool
	// Sketch, if set, gives the posts from its uniform part, which may be fewer.
	Sketch *Sketch
}

// SampleScores answers a ScoreQuery.
func SampleScores(ctx context.Context, pool *pgxpool.Pool, asked ScoreQuery) (ScoreTable, error) {
	sql := scoreSampleSQL
	if asked.Sketch != nil {
		sql = `select {columns} from modpipe.sketched_result r where {scope} and uniform order by lot limit @size`
	}
	q := prepare(sql, pgx.NamedArgs{"size": asked.Size}).in(asked.Scope)
	t := newTableReader(q, "r", asked.Categories, asked.Flags)
	err := readTables(ctx, pool, q, t)
	return t.ScoreTable, err
}

// Pairing names two revisions whose results for the same texts are to be compared.
type Pairing struct {
	From, To   Scope
	Categories []string
	Size       int
}

// SamplePairs reads up to p.Size posts, drawn at random from those that both sides have scored with the same text.
func SamplePairs(ctx context.Context, pool *pgxpool.Pool, p Pairing) (from, to ScoreTable, err error) {
	q := prepare(scorePairsSQL, pgx.NamedArgs{
		"size": p.Size, "from_model": p.From.Model, "from_revision": p.From.Revision,
		"to_model": p.To.Model, "to_revision": p.To.Revision,
	})
	q.fill("from", q.condition(p.From)).fill("to", q.condition(p.To))
	older, newer := newTableReader(q, "older", p.Categories, true), newTableReader(q, "newer", p.Categories, true)
	err = readTables(ctx, pool, q, older, newer)
	return older.ScoreTable, newer.ScoreTable, err
}

// CountIfLabelled counts all the posts of a pairing's sources and period, if over a quarter of its pairs are labelled
// posts. Otherwise it returns 0.
func CountIfLabelled(ctx context.Context, pool *pgxpool.Pool, p Pairing, pairs int) (all int64, err error) {
	const purpose = "count the labelled posts"
	var labelled int
	q := prepare(labelledPairsSQL, nil)
	q.fill("from", q.condition(p.From)).fill("to", q.condition(p.To))
	if err := scanRow(ctx, pool, purpose, q, &labelled); err != nil || 4*labelled <= pairs {
		return 0, err
	}
	current := p.From.Of(Model{})
	if posts, err := countSummarised(ctx, pool, current); err != nil {
		return 0, err
	} else if posts != nil {
		return *posts, nil
	}
	q = prepare(`select count(*) from modpipe.stored_result r where {scope}`, nil).in(current)
	err = scanRow(ctx, pool, purpose, q, &all)
	return all, err
}
