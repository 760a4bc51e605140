package archive

import (
	"cmp"
	"strings"

	"github.com/modpipe/modpipe/pipeline"
)

// maxQuotedBytes is how far a closing quote is looked for beyond the row's first line.
const maxQuotedBytes = 8 << 20

// csvReader reads delimited text. encoding/csv cannot do this job: it must either refuse a stray quote
// or let an unclosed one swallow the following rows, and it keeps no original bytes.
type csvReader struct {
	lines     lineReader
	delimiter string
	// header is nil while it is being looked for.
	header *header
	// end is the file's own line ending. Inside a cell it reads as "\n".
	end string
	// escaped, once it is set, reads the remaining rows.
	escaped *escapedReader
	// settle, if set, is called once, before the first row that depends on whether the table is escaped.
	settle func()
}

type csvRow struct {
	cells    []string
	raw      string
	first    line
	unclosed bool
}

// quoting is a way to write a quote inside a quoted cell.
type quoting int

const (
	doubled quoting = iota
	backslashed
	// bare is for one line only: a quote counts as text unless it ends the cell.
	bare
)

// next returns the next row that has anything in it.
func (c *csvReader) next() (csvRow, bool) {
	for {
		first, ok := c.lines.peek(0)
		if !ok {
			return csvRow{}, false
		}
		c.end = cmp.Or(c.end, first.end)
		if c.settle != nil && c.dependsOnEscapes(first) {
			c.settle()
			c.settle = nil
		}
		if c.escaped != nil {
			row, ok := c.escaped.next()
			return row.csvRow, ok
		}
		row := csvRow{first: first, raw: first.text}
		used := 1
		for _, style := range []quoting{doubled, backslashed, bare} {
			if style == backslashed && !strings.Contains(first.text, `\"`) {
				continue
			}
			cells, n, closed := c.split(style)
			if closed || style == bare {
				row.cells = cells
				used = n
				row.unclosed = !closed
			}
			if closed && (c.header == nil || c.header.fits(cells)) || closed && n > 1 {
				break
			}
		}
		if used > 1 {
			var raw strings.Builder
			for _, l := range c.lines.ahead[:used-1] {
				raw.WriteString(l.text + l.end)
			}
			row.raw = raw.String() + c.lines.ahead[used-1].text
		}
		c.lines.skip(used)
		if filled(row.cells) > 0 {
			return row, true
		}
	}
}

// split reads one row without consuming it, and returns how many lines it takes.
func (c *csvReader) split(style quoting) (cells []string, used int, closed bool) {
	rest := c.lines.ahead[0].text
	used = 1
	closed = true
	for more := true; more; {
		var cell string
		quoted, isQuoted := strings.CutPrefix(strings.TrimLeft(rest, " "), `"`)
		if isQuoted {
			var after string
			cell, after, used, isQuoted = c.quoted(quoted, used, style)
			switch {
			case isQuoted:
				rest, more = strings.CutPrefix(after, c.delimiter)
			case style != bare:
				return nil, 0, false
			default:
				// `"Hi," she said` is text that starts with a quote. In TSV, where quoting is rare, so is `"Hi`.
				text, _, _ := strings.Cut(rest, c.delimiter)
				closed = closed && (strings.Count(text, `"`) > 1 || c.delimiter == "\t")
			}
		}
		if !isQuoted {
			cell, rest, more = strings.Cut(rest, c.delimiter)
		}
		cells = append(cells, cell)
	}
	return cells, used, closed
}

// quoted reads a cell from after its opening quote, in the line used-1 ahead.
// It returns what follows the closing quote.
func (c *csvReader) quoted(rest string, used int, style quoting) (cell, after string, lines int, ok bool) {
	var text strings.Builder
	special := `"`
	start := used
	if style == backslashed {
		special = `"\`
	}
	for {
		i := strings.IndexAny(rest, special)
		if i < 0 {
			end := c.lines.ahead[used-1].end
			if style == bare || text.Len() > maxQuotedBytes || used > maxQuotedBytes/64 {
				return "", "", start, false
			}
			next, ok := c.lines.peek(used)
			if !ok || next.cut {
				return "", "", start, false
			}
			if end == c.end {
				end = "\n"
			}
			text.WriteString(rest + end)
			rest = next.text
			used++
			continue
		}
		text.WriteString(rest[:i])
		mark := rest[i]
		tail := rest[i+1:]
		after = strings.TrimLeft(tail, " ")
		switch {
		case mark == '\\' && (strings.HasPrefix(tail, `"`) || strings.HasPrefix(tail, `\`)),
			mark == '"' && strings.HasPrefix(tail, `"`) && style == doubled:
			text.WriteByte(tail[0])
			rest = tail[1:]
		case mark == '"' && strings.HasPrefix(tail, c.delimiter):
			return text.String(), tail, used, true
		case mark == '"' && (after == "" || strings.HasPrefix(after, c.delimiter)):
			return text.String(), after, used, true
		case mark == '\\' || style == bare:
			text.WriteByte(mark)
			rest = tail
		default:
			return "", "", start, false
		}
	}
}

func (f *File) csvRows(c *csvReader, l layout) rows {
	h := l.header
	return func(yield func(Row) bool) error {
		for range h.skip {
			c.next()
		}
		mend, err := f.mender(strings.Join(h.names, ","), c.lines.count)
		if err != nil {
			return err
		}
		for i, name := range h.names {
			h.names[i] = mend(name)
		}
		if len(h.names) == 1 && f.opts.Delimiter == "" {
			c.delimiter = "\n" // With one column, a comma is text.
		}
		c.header = &h
		var settleErr error
		if f.opts.Format == escapedFormat {
			enclosed := l.shape.encloses(l.head)
			c.escaped = &escapedReader{lines: &c.lines, delimiter: l.shape.delimiter, enclosed: enclosed}
		} else {
			c.settle = func() { settleErr = f.settleEscapes(c, l) }
		}
		for r, ok := c.next(); ok && settleErr == nil; r, ok = c.next() {
			if h.repeats(r.cells) {
				continue
			}
			if c.escaped == nil {
				l.nulls = l.nulls || l.shape.hasNullBesideText(r.cells)
				f.emptyNulls(r, l)
			} else if strings.Contains(strings.ReplaceAll(r.raw, `\"`, ""), `\`) ||
				!c.escaped.enclosed && strings.Contains(r.raw, `"`) {
				f.readsOtherwise(escapedFormat)
			}
			row, err := f.csvRow(r, h)
			if err != nil || !yield(row) {
				return err
			}
		}
		return cmp.Or(settleErr, c.lines.err)
	}
}

// emptyNulls is for tables that write \N for no value but escape nothing, as Hive does. As a text, \N is what the
// author typed, unless it has no quotes and another column shows the table to be of that kind.
func (f *File) emptyNulls(r csvRow, l layout) {
	for i, cell := range r.cells {
		switch {
		case cell != nullCell:
		case !l.shape.isText(i), l.nulls && f.opts.Format == "" && !strings.Contains(r.raw, `"`+nullCell+`"`):
			r.cells[i] = ""
			f.readsOtherwise("nulls")
		default:
			f.note(`the text \N at line %d is kept as it is; pass --format %s if a database wrote it for no value`,
				r.first.number, escapedFormat)
		}
	}
}

// readsOtherwise sets Reading, if the row that is being read is one of the first.
func (f *File) readsOtherwise(reading string) {
	if f.sampled == 0 {
		f.Reading = cmp.Or(f.Reading, reading)
	}
}

func (f *File) csvRow(r csvRow, h header) (Row, error) {
	if r.first.cut {
		return tooLong(r.raw, r.first.number), nil
	}
	mend, err := f.mender(r.raw, r.first.number)
	if err != nil {
		return Row{}, err
	}
	row := Row{Raw: []byte(r.raw), Line: r.first.number}
	if r.unclosed {
		row.Problem = &pipeline.Problem{Reason: "broken_row",
			Detail: "a quote opens on this line and is not closed: close it, and double any quote inside the cell. " +
				"The following lines were read as rows"}
		return row, nil
	}
	if swallowsRows(r.raw, f.Delimiter, len(h.names)) {
		f.note("the quoted cell at line %d holds lines that look like rows; "+
			"if its quote is a stray one, mend it and run again", row.Line)
	}
	for i, cell := range r.cells {
		r.cells[i] = mend(cell)
	}
	row.Fields, row.Problem = h.row(r.cells)
	return row, nil
}

// swallowsRows spots an unclosed quote that a later stray one happens to close. Such a file is valid CSV,
// so it is read as it stands.
func swallowsRows(raw, delimiter string, width int) bool {
	lines := 0
	for line := range strings.Lines(raw) {
		first, _, _ := strings.Cut(line, delimiter)
		lines++
		if strings.Count(line, delimiter) < max(width-1, 1) || strings.Contains(first, " ") ||
			!strings.ContainsAny(first, "0123456789") {
			return false
		}
	}
	return lines > 2
}
