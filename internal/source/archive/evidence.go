package archive

import (
	"bufio"
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
)

// This file tells a table whose backslashes are escapes from one in which they are text.

var (
	// likelyEscape matches what people seldom type: \n between sentences, a doubled backslash inside a word, and a
	// time with Postgres's short offset.
	likelyEscape = regexp.MustCompile(`\\n[^a-z\s"'.,)]|[.!?,]\\n|\\r\\n|[^\s\\]\\\\|:\d\d(\.\d+)?[+-]\d\d(\t|$)`)
	// likelyText matches a Windows path or a TeX command whose backslash happens to make an escape.
	likelyText = regexp.MustCompile(`\b[A-Z]:\\[a-z0]|(^|[^\\])\\[bfrv][a-z]`)
)

// evidence is what a table's rows show when they are read as escaped.
type evidence struct {
	enclosed bool
	// These count the rows with a backslash, with a cell \N, with an escaped separator, and those that match
	// likelyEscape and likelyText.
	backslashes, nulls, separators, escapes, texts int
	// besideText counts the rows with \N in another column than the text's, and quoted the cells with quotes that CSV
	// does not need.
	besideText, quoted int
	// misfit is the line of the first row that no database would have written, or 0.
	misfit int64
}

// tableShape is what weighing needs to know of a table.
type tableShape struct {
	delimiter string
	// width counts the columns, and firstLine is the line on which the data starts.
	width     int
	firstLine int64
	// text says of each column whether it may hold the posts' text.
	text []bool
}

func (t tableShape) isText(column int) bool { return column < len(t.text) && t.text[column] }

// hasNullBesideText reports whether a row has \N where no author could have typed it.
func (t tableShape) hasNullBesideText(cells []string) bool {
	for i, cell := range cells {
		if cell == nullCell && !t.isText(i) {
			return true
		}
	}
	return false
}

// escaped is the verdict. Other delimiters than a tab need firmer evidence, since most such files are CSV.
func (e evidence) escaped(shape tableShape) bool {
	switch {
	case e.misfit > 0 || e.backslashes == 0:
		return false
	case e.separators > 0 && shape.width > 1:
		return true
	case e.nulls > 0:
		return e.escapes >= e.texts && (shape.delimiter == "\t" || e.besideText+e.quoted+e.escapes > 0)
	default:
		return shape.delimiter == "\t" && e.escapes > 4*e.texts
	}
}

func (t tableShape) reader(r *bufio.Reader, enclosed bool) *escapedReader {
	lines := &lineReader{r: r}
	for lines.count+1 < t.firstLine {
		if _, ok := lines.read(); !ok {
			break
		}
	}
	return &escapedReader{lines: lines, delimiter: t.delimiter, enclosed: enclosed}
}

// encloses reports whether a column has quotes around every value in the first rows.
func (t tableShape) encloses(head string) bool {
	reader := t.reader(bufio.NewReader(strings.NewReader(head)), true)
	quoted, bare := map[int]bool{}, map[int]bool{}
	for range sampleRows {
		row, _ := reader.next()
		if len(row.cells) != t.width || row.unclosed {
			continue
		}
		for i, cell := range row.cells {
			quoted[i] = quoted[i] || row.quoted[i]
			bare[i] = bare[i] || !row.quoted[i] && cell != ""
		}
	}
	for i := range t.width {
		if quoted[i] && !bare[i] {
			return true
		}
	}
	return false
}

// weigh reads up to the first misfit. Unless the text is whole, its last row may be cut short.
func (t tableShape) weigh(r *bufio.Reader, enclosed, whole bool) evidence {
	e := evidence{enclosed: enclosed}
	reader := t.reader(r, enclosed)
	count := func(n *int, found bool) {
		if found {
			*n++
		}
	}
	for row, ok := reader.next(); ok && e.misfit == 0; row, ok = reader.next() {
		_, more := reader.lines.peek(0)
		if !more && !whole {
			break
		}
		if row.foreign || row.unclosed || len(row.cells) > t.width || len(row.cells) < t.width && more {
			e.misfit = row.first.number
		}
		for i, cell := range row.cells {
			count(&e.quoted, row.quoted[i] && cell != nullCell && !strings.ContainsAny(cell, t.delimiter+"\"\r\n"))
		}
		if strings.Contains(row.raw, `\`) {
			count(&e.besideText, slices.ContainsFunc(row.nulls, func(column int) bool { return !t.isText(column) }))
			e.backslashes++
			count(&e.nulls, len(row.nulls) > 0)
			count(&e.separators, row.separators > 0 && len(row.cells) == t.width)
			count(&e.escapes, likelyEscape.MatchString(row.raw))
			count(&e.texts, likelyText.MatchString(row.raw))
		}
	}
	return e
}

func (t tableShape) weighText(text string, whole bool) evidence {
	return t.weigh(bufio.NewReader(strings.NewReader(text)), t.encloses(text), whole)
}

// dependsOnEscapes reports whether a row that starts with this line may read otherwise in an escaped table.
func (c *csvReader) dependsOnEscapes(l line) bool {
	mayGoOn := l.end == "\r" || l.end != c.end && l.end != "" || strings.Count(l.text, `"`)%2 == 1
	return mayGoOn || strings.Contains(l.text, `\`) || c.delimiter == "\t" && strings.Contains("\t"+l.text, "\t\"")
}

// weighFile looks at the whole file if it can be read again, and else at the text from the reader's place on.
func (f *File) weighFile(c *csvReader, l layout) (evidence, error) {
	e := l.shape.weighText(l.head, l.whole)
	if l.whole || e.misfit > 0 {
		return e, nil
	}
	if !f.input.Rereadable {
		var text strings.Builder
		for _, ahead := range c.lines.ahead {
			text.WriteString(ahead.text + ahead.end)
		}
		peeked, err := c.lines.r.Peek(sniffBytes)
		text.Write(peeked)
		rest := tableShape{delimiter: l.shape.delimiter, width: l.shape.width, text: l.shape.text}
		e = rest.weigh(bufio.NewReader(strings.NewReader(text.String())), e.enclosed, err != nil)
		if e.misfit > 0 {
			e.misfit += c.lines.ahead[0].number - 1
		}
		return e, nil
	}
	opts := f.opts.Quiet()
	opts.scan = func(r *bufio.Reader) { e = l.shape.weigh(r, e.enclosed, true) }
	if _, err := f.input.openFile(opts); !errors.Is(err, ErrEmpty) {
		return e, err
	}
	return e, nil
}

// settleEscapes decides how the rest of the table is read, and says so unless it is plain.
func (f *File) settleEscapes(c *csvReader, l layout) error {
	e, err := f.weighFile(c, l)
	plain := cmp.Or(map[string]string{"\t": "tsv"}[l.shape.delimiter], "csv")
	switch {
	case err != nil:
		return err
	case e.escaped(l.shape) && f.opts.Format == "":
		c.escaped = &escapedReader{lines: &c.lines, delimiter: l.shape.delimiter, enclosed: e.enclosed}
		f.note(`reading backslashes as the escapes of Postgres and MySQL, such as \n and \N; `+
			"--format %s keeps them as text", plain)
	case e.misfit == 0 && e.backslashes > e.nulls && (plain == "tsv" || e.escapes+e.nulls+e.separators > 0):
		f.note("its backslashes could be escapes, but are kept as text; "+
			"pass --format %s if Postgres's text COPY or MySQL's OUTFILE wrote it", escapedFormat)
	case e.misfit > 0 && (e.nulls > 0 || e.backslashes > 1 && e.separators+e.escapes > 1):
		f.note("its backslashes are kept as text, since line %d is not as Postgres or MySQL would write it; "+
			"pass --format %s if they are escapes", e.misfit, escapedFormat)
	}
	return nil
}
