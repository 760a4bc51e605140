// Package export streams stored results as CSV, JSON Lines or Parquet.
package export

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/store"
)

// Formats are the values that Write takes.
var Formats = []string{"csv", "jsonl", "parquet"}

// Filter selects the results to export.
type Filter struct {
	analysis.Scope
	// Flagged, if set, is the model's flag: that of Category if there is one, and else the overall one.
	Flagged *bool
	// Category alone selects the posts that are flagged in it. With a bound, it is the one whose score is compared;
	// without a Category that is the post's highest score.
	Category           string
	MinScore, MaxScore *float64
}

// row is a row of the view results, and a line of JSON Lines.
type row struct {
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
	// columns holds the scores of store.Categories.
	columns []*float64
}

type encoder interface {
	write(*row) error
	close() error
}

// Write streams the results in the order of source and id, and returns how many there were.
func Write(ctx context.Context, pool *pgxpool.Pool, w io.Writer, format string, f Filter) (n int64, err error) {
	catalog, err := analysis.New(pool).Catalog(ctx)
	if err != nil {
		return 0, err
	}
	var args analysis.Args
	where, err := f.where(catalog, &args)
	if err != nil {
		return 0, err
	}
	r := row{columns: make([]*float64, len(store.Categories()))}
	targets := []any{&r.Source, &r.ID, &r.Model, &r.Revision, &r.Flagged, &r.Incomplete, (*[]byte)(&r.Categories), (*[]byte)(&r.Scores),
		(*[]byte)(&r.InputTypes), &r.Text, (*[]byte)(&r.Metadata), &r.CreatedAt, &r.ScoredAt}
	for i := range r.columns {
		targets = append(targets, &r.columns[i])
	}

	buffered := bufio.NewWriterSize(w, 64<<10)
	out := map[string]func(*bufio.Writer) encoder{"csv": newCSV, "jsonl": newJSONLines, "parquet": newParquet}[format](buffered)
	rows, _ := pool.Query(ctx, `select source, id, model, revision, flagged, incomplete, categories, category_scores, category_applied_input_types,
		text, metadata, created_at, scored_at, `+strings.Join(scoreColumns(), ", ")+` from modpipe.result_history r where `+where+` order by source, id`, args...)
	_, err = pgx.ForEachRow(rows, targets, func() error {
		if r.ScoredAt = r.ScoredAt.UTC(); r.CreatedAt != nil {
			*r.CreatedAt = r.CreatedAt.UTC()
		}
		n++
		return out.write(&r)
	})
	if err == nil {
		err = cmp.Or(out.close(), buffered.Flush())
	}
	if err != nil {
		return n, fmt.Errorf("export: %w", err)
	}
	return n, nil
}

func scoreColumns() []string {
	columns := store.Categories()
	for i, category := range columns {
		columns[i] = analysis.Column(category)
	}
	return columns
}

func (f Filter) where(catalog analysis.Catalog, args *analysis.Args) (sql string, err error) {
	if f.Scope, err = catalog.Check(f.Scope); err != nil {
		return "", err
	}
	if f.Category != "" {
		if f.Category, err = catalog.Category(f.Category); err != nil {
			return "", err
		}
		if f.Flagged == nil && f.MinScore == nil && f.MaxScore == nil {
			f.Flagged = new(true)
		}
	}
	sql = f.Where(args)
	if f.Flagged != nil && f.Category != "" {
		sql += " and (r.categories ->> " + args.Add(f.Category) + "::text)::boolean = " + args.Add(*f.Flagged)
	} else if f.Flagged != nil {
		sql += " and r.flagged = " + args.Add(*f.Flagged)
	}
	for _, bound := range []struct {
		operator string
		value    *float64
	}{{" >= ", f.MinScore}, {" < ", f.MaxScore}} {
		if bound.value != nil {
			sql += " and " + f.score(args) + bound.operator + args.Add(*bound.value)
		}
	}
	return sql, nil
}

func (f Filter) score(args *analysis.Args) string {
	switch {
	case f.Category == "":
		return "(select max(value::float8) from jsonb_each_text(r.category_scores))"
	case slices.Contains(store.Categories(), f.Category):
		return "r." + analysis.Column(f.Category)
	default:
		return "(r.category_scores ->> " + args.Add(f.Category) + "::text)::float8"
	}
}

type jsonLines struct{ encoder *json.Encoder }

func newJSONLines(w *bufio.Writer) encoder {
	e := json.NewEncoder(w)
	e.SetEscapeHTML(false)
	return jsonLines{e}
}

func (j jsonLines) write(r *row) error { return j.encoder.Encode(r) }
func (jsonLines) close() error         { return nil }
