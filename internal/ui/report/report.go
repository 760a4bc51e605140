// Package report writes for people: tables and small charts in which users' text stays text.
//
// Each report is a function that writes a job's or an analysis's result to a Page.
package report

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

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
