package db

import (
	"context"
	_ "embed"
	"encoding/json"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/store"
)

//go:embed sql/results.sql
var resultsSQL string

// ResultFilter selects results.
type ResultFilter struct {
	Scope
	// Flagged, if set, is the model's flag: that of Category if there is one, and else the overall one.
	Flagged *bool
	// Category alone selects the posts that are flagged in it. With a bound, it names the score to compare;
	// without a Category that is the post's highest score.
	Category           string
	MinScore, MaxScore *float64
}

// Result is a row of the view results.
type Result struct {
	Source     string          `json:"source"`
	ID         string          `json:"id"`
	Model      string          `json:"model"`
	Revision   int32           `json:"revision"`
	Flagged    *bool           `json:"flagged"`
	Incomplete bool            `json:"incomplete"`
	Categories json.RawMessage `json:"categories"`
	Scores     json.RawMessage `json:"category_scores"`
	InputTypes json.RawMessage `json:"category_applied_input_types"`
	Text       *string         `json:"text"`
	Metadata   json.RawMessage `json:"metadata"`
	CreatedAt  *time.Time      `json:"created_at"`
	ScoredAt   time.Time       `json:"scored_at"`
	// Columns holds the scores in the order of ScoreColumns.
	Columns []*float64 `json:"-"`
}

// ScoreColumns returns the names of the views' columns of scores.
func ScoreColumns() []string { return arrayOf(store.Categories(), Column) }

// Checked returns the filter with its names as they are stored, or an error for one that is not.
func (f ResultFilter) Checked(ctx context.Context, pool *pgxpool.Pool) (_ ResultFilter, err error) {
	var catalog Catalog
	if catalog, f.Scope, err = CheckScope(ctx, pool, f.Scope); err != nil || f.Category == "" {
		return f, err
	}
	if f.Flagged == nil && f.MinScore == nil && f.MaxScore == nil {
		f.Flagged = new(true)
	}
	f.Category, err = catalog.Category(f.Category)
	return f, err
}

// EachResult streams the results that a checked filter selects, in the order of source and id. It reuses the Result.
func EachResult(ctx context.Context, pool *pgxpool.Pool, f ResultFilter, use func(*Result) error) error {
	flag, score := "r.flagged", "(select max(value::float8) from jsonb_each_text(r.category_scores))"
	if f.Category != "" {
		flag, score = "(r.categories ->> @category::text)::boolean", "(r.category_scores ->> @category::text)::float8"
	}
	if hasColumn(f.Category) {
		score = "r." + Column(f.Category)
	}
	q := prepare(resultsSQL, pgx.NamedArgs{
		"category": f.Category, "flagged": f.Flagged, "min": f.MinScore, "max": f.MaxScore,
	})
	q.in(f.Scope).fill("flag", flag).fill("score", score).fill("columns", strings.Join(ScoreColumns(), ", "))

	var r Result
	rows, _ := pool.Query(ctx, q.sql, q.args)
	return eachRow(r.targets(), func() error {
		r.ScoredAt = r.ScoredAt.UTC()
		if r.CreatedAt != nil {
			*r.CreatedAt = r.CreatedAt.UTC()
		}
		return use(&r)
	})(rows)
}

// targets returns where to scan a row to: the common columns, then more, then the categories' scores.
func (r *Result) targets(more ...any) []any {
	targets := append([]any{
		&r.Source, &r.ID, &r.Model, &r.Revision, &r.Flagged, &r.Incomplete,
		(*[]byte)(&r.Categories), (*[]byte)(&r.Scores), (*[]byte)(&r.InputTypes),
		&r.Text, (*[]byte)(&r.Metadata), &r.CreatedAt, &r.ScoredAt,
	}, more...)
	r.Columns = make([]*float64, len(store.Categories()))
	for i := range r.Columns {
		targets = append(targets, &r.Columns[i])
	}
	return targets
}
