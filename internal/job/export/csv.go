package export

import (
	"bufio"
	"encoding/csv"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/db"
)

var (
	// formula matches what a spreadsheet would compute, also behind spaces or apostrophes and in full width.
	formula     = regexp.MustCompile(`^'*(?:[\t\r]|[\s\p{Z}\x{feff}]*[=+\-@＝＋－＠])`)
	plainNumber = regexp.MustCompile(`^-\d+$`)
)

// Cell puts an apostrophe before text that a spreadsheet would take for a formula.
func Cell(text string) string {
	if formula.MatchString(text) && !plainNumber.MatchString(text) {
		return "'" + text
	}
	return text
}

// Uncell undoes Cell.
func Uncell(cell string) string {
	if text, ok := strings.CutPrefix(cell, "'"); ok && Cell(text) == cell {
		return text
	}
	return cell
}

type csvEncoder struct {
	w     *csv.Writer
	cells []string
}

func newCSV(w *bufio.Writer) encoder {
	e := &csvEncoder{w: csv.NewWriter(w)}
	// An error comes again from close.
	_ = e.w.Write(slices.Concat(
		[]string{"source", "id", "model", "revision", "flagged", "incomplete", "created_at", "scored_at", "text"},
		db.ScoreColumns(), []string{"categories", "category_scores", "metadata"}))
	return e
}

func (e *csvEncoder) write(r *db.Result) error {
	stamp := func(t time.Time) string { return t.Format(time.RFC3339Nano) }
	e.cells = append(e.cells[:0], Cell(r.Source), Cell(r.ID), Cell(r.Model), strconv.Itoa(int(r.Revision)),
		optional(r.Flagged, strconv.FormatBool), strconv.FormatBool(r.Incomplete),
		optional(r.CreatedAt, stamp), stamp(r.ScoredAt), optional(r.Text, Cell))
	for _, score := range r.Columns {
		e.cells = append(e.cells, optional(score, number))
	}
	return e.w.Write(append(e.cells, string(r.Categories), string(r.Scores), Cell(string(r.Metadata))))
}

func (e *csvEncoder) close() error {
	e.w.Flush()
	return e.w.Error()
}

func number(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }

// optional gives an empty cell for NULL.
func optional[T any](value *T, format func(T) string) string {
	if value == nil {
		return ""
	}
	return format(*value)
}
