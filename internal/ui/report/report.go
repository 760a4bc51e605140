// Package report writes for people: tables and small charts in which users' text stays text.
package report

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/modpipe/modpipe/internal/ui/words"
)

// Safe spells out what a terminal would act on: control characters, and those that reorder text.
func Safe(s string) string { return escape(s, "") }

// SafeLines is Safe, but keeps line breaks and tabs.
func SafeLines(s string) string { return escape(s, "\n\t") }

func escape(s, keep string) string {
	var b strings.Builder
	for _, r := range s {
		if (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) && !strings.ContainsRune(keep, r) {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Excerpt returns the start of s on one line.
func Excerpt(s string, chars int) string {
	runes := []rune(strings.Join(strings.Fields(s[:min(len(s), 8*chars)]), " "))
	if len(runes) > chars {
		return string(runes[:chars-1]) + "…"
	}
	return string(runes)
}

// Page collects a report. Everything that it is given passes through Safe.
type Page struct {
	text strings.Builder
}

// Line adds a line.
func (p *Page) Line(format string, args ...any) {
	p.text.WriteString(Safe(fmt.Sprintf(format, args...)) + "\n")
}

// Gap adds an empty line.
func (p *Page) Gap() { p.text.WriteByte('\n') }

// Notes adds a line for each note.
func (p *Page) Notes(notes []string) {
	if len(notes) > 0 {
		p.Gap()
	}
	for _, note := range notes {
		p.Line("Note: %s", note)
	}
}

// Table adds rows in columns.
func (p *Page) Table(rows ...[]string) {
	var table strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(w, Safe(cell), "\t")
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // a strings.Builder does not fail
	for line := range strings.Lines(table.String()) {
		p.text.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
}

// WriteTo writes the report.
func (p *Page) WriteTo(w io.Writer) (int64, error) {
	n, err := io.WriteString(w, p.text.String())
	return int64(n), err
}

// Count writes 1234567 as 1,234,567.
func Count[N int | int64](n N) string { return words.Count(n) }

// Of writes a count with a noun that takes an s.
func Of[N int | int64](n N, noun string) string { return words.Of(n, noun) }

// Percent writes a part of 1.
func Percent(part float64) string { return words.Percent(part) }

// Score writes a score with four significant digits.
func Score(score float64) string { return strconv.FormatFloat(score, 'g', 4, 64) }

// Exact writes a threshold with all its digits: a rounded one would flag other posts.
func Exact(threshold float64) string { return strconv.FormatFloat(threshold, 'f', -1, 64) }

// Maybe formats a value that may be unknown.
func Maybe[T any](value *T, format func(T) string) string {
	if value == nil {
		return "-"
	}
	return format(*value)
}

// Span writes a duration roughly.
func Span(d time.Duration) string {
	switch {
	case d < time.Second:
		return "under a second"
	case d < 2*time.Minute:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f min", d.Minutes())
	case d < 48*time.Hour:
		return fmt.Sprintf("%.1f hours", d.Hours())
	default:
		return fmt.Sprintf("%.1f days", d.Hours()/24)
	}
}

// Bar draws a part of 1.
func Bar(part float64, width int) string {
	return strings.Repeat("█", int(math.Ceil(min(max(part, 0), 1)*float64(width))))
}

// Spark draws counts on a log scale, a character each.
func Spark(counts []int64) string {
	levels := []rune("·▁▂▃▄▅▆▇█")
	top := int64(1)
	for _, n := range counts {
		top = max(top, n)
	}
	spark := make([]rune, len(counts))
	for i, n := range counts {
		spark[i] = levels[int(math.Ceil(math.Log1p(float64(n))/math.Log1p(float64(top))*8))]
	}
	return string(spark)
}
