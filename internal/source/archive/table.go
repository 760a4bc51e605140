package archive

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// maxTitleRows is how far down a table's header is looked for.
const maxTitleRows = 30

var (
	numberOrTime = regexp.MustCompile(`^\d[\d.,:/ TZ+-]*$`)
	clockTime    = regexp.MustCompile(`^\d[\d./-]+[ T]\d+:\d\d`)
)

// header holds what CSV and xlsx have in common.
type header struct {
	names []string
	// skip counts the rows, empty ones aside, before the first row of data.
	skip int
	// matches counts the wanted names among names.
	matches int
	// padded is set if the names have spaces around them. The cells are then trimmed too.
	padded bool
	// unnamed counts the columns before the first name, as R writes its row names.
	unnamed int
}

// findHeader takes the first row with the most wanted names, or else the first row that is as wide as most.
func (f *File) findHeader(table [][]string) header {
	if f.opts.Columns != nil {
		return header{names: f.opts.Columns}
	}
	if len(table) == 0 {
		return header{}
	}
	var h header
	widths := map[int]int{}
	for i, cells := range table {
		widths[filled(cells)]++
		matches := f.countWanted(cells)
		if matches > 0 && f.isData(table, i) {
			continue
		}
		// A title can be one wanted word, and so can a post.
		// Among equals the earlier row wins, unless it is such a title.
		title := h.skip > 0 && filled(h.names) == 1 && filled(cells) > 1
		if i < maxTitleRows && matches > 0 && (matches > h.matches || matches == h.matches && title) {
			h = header{names: cells, skip: i + 1, matches: matches}
		}
	}
	if h.matches == 0 {
		i := slices.IndexFunc(table, func(cells []string) bool { return filled(cells) > 1 || 2*widths[1] > len(table) })
		i = max(i, 0)
		if f.countWanted(table[i]) > 0 && f.isData(table, i) {
			return numberedHeader(len(table[i]), i)
		}
		h = header{names: table[i], skip: i + 1}
	}
	if data := table[h.skip:]; len(data) >= 2 &&
		!slices.ContainsFunc(data, func(c []string) bool { return len(c) != len(h.names)+1 }) &&
		data[0][0] == "1" && data[1][0] == "2" && filled(data[0]) > len(h.names) && len(h.names) > 1 {
		h.unnamed = 1
	}
	raw := h.names
	h.names = make([]string, len(raw))
	for i, name := range raw {
		h.names[i] = strings.TrimSpace(strings.TrimPrefix(name, bom))
	}
	h.padded = len(raw) > 1 &&
		!slices.ContainsFunc(raw[1:], func(name string) bool { return !strings.HasPrefix(name, " ") })
	return h
}

func (f *File) countWanted(cells []string) (n int) {
	for i, cell := range cells {
		if len(cell) < 200 && f.wanted(cell) && !slices.Contains(cells[:i], cell) {
			n++
		}
	}
	return n
}

// isData reports whether a row that holds a wanted name holds it as a value, as a column of types holds "comment".
func (f *File) isData(table [][]string, i int) bool {
	cells := table[i]
	matches := f.countWanted(cells)
	for _, above := range table[:i] {
		if filled(above) < filled(cells) || !areNames(above) {
			continue
		}
		if matches == 1 && !f.headsColumns(table, i) || slices.ContainsFunc(cells, isValue) ||
			len(above) > 2 && f.countWanted(above) > 0 {
			return true
		}
	}
	if matches > 1 || filled(cells) == 1 {
		return false
	}
	column := slices.IndexFunc(cells, f.wanted)
	again := 0
	for _, other := range table {
		if column < len(other) && other[column] == cells[column] && !slices.Equal(other, cells) {
			again++
		}
	}
	return isValue(cells[0]) || slices.ContainsFunc(cells, clockTime.MatchString) || again > 0 && 3*again >= len(table)
}

func isValue(cell string) bool { return numberOrTime.MatchString(strings.TrimSpace(cell)) }

// headsColumns reports whether the rows below show that a row with one wanted name is the header, so that the names
// above it are a title. Either it has a name on top of numbers or times, or it is the second row and has the very
// field that was asked for on top of the longest column.
func (f *File) headsColumns(table [][]string, i int) bool {
	cells, below := table[i], table[i+1:]
	if !areNames(cells) || len(below) == 0 {
		return false
	}
	sizes := make([]int, len(cells))
	for column, name := range cells {
		values, words := 0, 0
		for _, row := range below {
			if column >= len(row) || row[column] == "" {
				continue
			}
			sizes[column] += len(row[column])
			if isValue(row[column]) {
				values++
			} else {
				words++
			}
		}
		if values > 0 && words == 0 && !record.Absent(strings.TrimSpace(name)) {
			return true
		}
	}
	asked := slices.IndexFunc(cells, func(name string) bool { return startsOneOf(name, f.opts.Wanted[:1]) })
	return i == 1 && asked >= 0 && sizes[asked] == slices.Max(sizes)
}

// areNames reports whether a row could be a header. A lone cell of several words is more likely a title.
func areNames(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool {
		cell = strings.TrimSpace(cell)
		return !plainName.MatchString(cell) || strings.HasSuffix(cell, ":") ||
			filled(cells) == 1 && strings.Contains(cell, " ")
	})
}

// numberedHeader stands in for a header that the table lacks.
func numberedHeader(width, skip int) header {
	h := header{skip: skip}
	for i := range width {
		h.names = append(h.names, fmt.Sprint("column", i+1))
	}
	return h
}

func filled(cells []string) (n int) {
	for _, cell := range cells {
		if strings.TrimSpace(cell) != "" {
			n++
		}
	}
	return n
}

// fits allows empty cells beyond the header, which spreadsheets add.
func (h header) fits(cells []string) bool {
	return filled(cells[min(len(h.names)+h.unnamed, len(cells)):]) == 0
}

// repeats reports whether cells are the header again, as in files that were joined.
func (h header) repeats(cells []string) bool {
	return h.skip > 0 && len(h.names) > 1 &&
		slices.EqualFunc(cells, h.names, func(cell, name string) bool { return strings.TrimSpace(cell) == name })
}

func (h header) row(cells []string) (record.Row, *pipeline.Problem) {
	if !h.fits(cells) {
		return nil, &pipeline.Problem{Reason: "broken_row", Detail: fmt.Sprintf(
			"the row has %d cells and the header has %d: put quotes around cells that hold the delimiter",
			len(cells), len(h.names))}
	}
	cells = cells[min(h.unnamed, len(cells)):]
	row := make(record.Row, min(len(cells), len(h.names)))
	for i := range row {
		row[i] = record.Cell(h.names[i], cells[i])
		if h.padded {
			row[i].Value.Str = strings.TrimSpace(cells[i])
		}
	}
	return row, nil
}
