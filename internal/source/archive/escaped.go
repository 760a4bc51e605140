package archive

import (
	"cmp"
	"strings"
)

// This file reads tables as Postgres's text COPY and MySQL's OUTFILE write them. evidence.go recognises them.

const (
	// escapedFormat is the value of Options.Format for such a table.
	escapedFormat = "escaped"
	// nullCell is a whole cell without a value.
	nullCell = `\N`
)

// controls maps the character after a backslash to the one that it stands for.
var controls = map[byte]byte{'n': '\n', 'r': '\r', 't': '\t', 'b': '\b', 'f': '\f', 'v': '\v', '0': 0}

// escapedReader reads rows in which a backslash escapes the next character, even a line's end.
type escapedReader struct {
	lines     *lineReader
	delimiter string
	// enclosed is set if quotes around a cell are not part of it, as with MySQL's ENCLOSED BY.
	enclosed bool
	// end is the line ending between rows, once one has been seen.
	end string
}

// escapedRow also tells how the row was written.
type escapedRow struct {
	csvRow
	// quoted says of each cell whether it had quotes around it.
	quoted []bool
	// nulls holds the columns that have no value.
	nulls []int
	// separators counts the escaped delimiters, quotes and line ends.
	separators int
	// foreign is set if the row holds something that no database writes.
	foreign bool
}

// rowScanner collects a row from its lines.
type rowScanner struct {
	*escapedReader
	row  escapedRow
	cell strings.Builder
	// started is set once the cell has any bytes. open and closed follow its quotes.
	started, open, closed bool
}

// next returns the next row that has anything in it.
func (e *escapedReader) next() (escapedRow, bool) {
	first, ok := e.lines.peek(0)
	for ; ok && (first.text == "" || first.text == `\.`); first, ok = e.lines.peek(0) {
		e.lines.skip(1)
	}
	if !ok {
		return escapedRow{}, false
	}
	s := rowScanner{escapedReader: e}
	s.row.first = first
	var raw strings.Builder
	for l := first; ; {
		e.lines.skip(1)
		raw.WriteString(l.text)
		s.row.first.cut = l.cut || raw.Len() > maxRowBytes
		if !s.scan(l) || s.row.first.cut {
			break
		}
		raw.WriteString(l.end)
		if l, ok = e.lines.peek(0); !ok {
			s.row.foreign = true
			break
		}
	}
	s.row.unclosed = s.open
	s.row.raw = raw.String()
	s.endCell()
	return s.row, true
}

// scan takes in a line, and reports whether the row goes on after it.
func (s *rowScanner) scan(l line) (more bool) {
	for rest := l.text; rest != ""; {
		size := 1
		switch {
		case !s.open && strings.HasPrefix(rest, s.delimiter):
			s.endCell()
			rest = rest[len(s.delimiter):]
			continue
		case !s.started && (rest == nullCell || strings.HasPrefix(rest, nullCell+s.delimiter)):
			size = len(nullCell)
			s.row.nulls = append(s.row.nulls, len(s.row.cells))
		case rest == `\`:
			s.row.separators++
			s.started = true
			s.cell.WriteString(l.end)
			return true
		case rest[0] == '\\':
			s.unescape(rest[1:])
			size = 2
		case rest[0] == '"' && s.enclosed && !s.started:
			s.open = true
		case rest[0] == '"' && s.open && (rest == `"` || strings.HasPrefix(rest[1:], s.delimiter)):
			s.open = false
			s.closed = true
		default:
			s.row.foreign = s.row.foreign || rest[0] == '"' && s.enclosed
			s.cell.WriteByte(rest[0])
		}
		s.started = true
		rest = rest[size:]
	}
	// MySQL escapes only the line ending that it puts between rows.
	if l.end == "\r" || l.end == "\n" && (s.end == "\r\n" && !s.closed || s.end == "" && s.open) {
		s.started = true
		s.cell.WriteString(l.end)
		return true
	}
	s.end = cmp.Or(s.end, l.end)
	return false
}

// unescape takes in the first byte of what follows a backslash.
func (s *rowScanner) unescape(after string) {
	c, isControl := controls[after[0]]
	switch {
	case isControl:
		s.cell.WriteByte(c)
		return
	case strings.HasPrefix(after, s.delimiter), after[0] == '"' && s.enclosed:
		s.row.separators++
	case after[0] != '\\' && after[0] != '\'':
		s.row.foreign = true
		s.cell.WriteByte('\\')
	}
	s.cell.WriteByte(after[0])
}

func (s *rowScanner) endCell() {
	s.row.cells = append(s.row.cells, s.cell.String())
	s.row.quoted = append(s.row.quoted, s.closed)
	s.cell.Reset()
	s.started, s.open, s.closed = false, false, false
}
