package archive

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// line is a physical line. end is "\n", "\r\n", "\r", or "" at the end of the file.
type line struct {
	text, end string
	number    int64
	// cut is set if text is only the start of a line over maxRowBytes.
	cut bool
}

// lineReader can look ahead, so that a table can go back after a quote that never closes.
type lineReader struct {
	r     *bufio.Reader
	ahead []line
	count int64
	// err is set, and not io.EOF, if reading failed.
	err error
}

// peek returns the line i places ahead.
func (l *lineReader) peek(i int) (line, bool) {
	for len(l.ahead) <= i {
		next, ok := l.read()
		if !ok {
			return line{}, false
		}
		l.ahead = append(l.ahead, next)
	}
	return l.ahead[i], true
}

func (l *lineReader) skip(n int) {
	clear(l.ahead[:n])
	l.ahead = l.ahead[n:]
	if len(l.ahead) == 0 {
		l.ahead = nil
	}
}

func (l *lineReader) read() (line, bool) {
	var text strings.Builder
	next := line{number: l.count + 1}
	for next.end == "" {
		if _, err := l.r.Peek(1); err != nil {
			if !errors.Is(err, io.EOF) {
				l.err = err
			}
			// A DOS end-of-file mark or padding is no line, and half a line before an error is none either.
			if l.err != nil || strings.Trim(text.String(), "\x1a\x00") == "" {
				return line{}, false
			}
			break
		}
		buffered, _ := l.r.Peek(min(l.r.Buffered(), 4096))
		n := len(buffered)
		if i := bytes.IndexByte(buffered, '\n'); i >= 0 {
			n = i
			next.end = "\n"
		}
		if i := bytes.IndexByte(buffered[:n], '\r'); i >= 0 {
			n = i
			next.end = "\r"
		}
		next.cut = next.cut || text.Len()+n > maxRowBytes
		if !next.cut {
			text.Write(buffered[:n])
		}
		_, _ = l.r.Discard(n + len(next.end)) // These bytes are buffered, so it cannot fail.
	}
	if next.end == "\r" {
		if after, _ := l.r.Peek(1); string(after) == "\n" {
			next.end = "\r\n"
			_, _ = l.r.Discard(1)
		}
	}
	l.count++
	next.text = strings.TrimPrefix(text.String(), bom) // Joined files have marks in the middle.
	return next, true
}

func (l line) blank() bool { return strings.TrimSpace(l.text) == "" }

func tooLong(raw string, number int64) Row {
	return Row{Raw: []byte(raw[:min(len(raw), 1<<20)]), Line: number, Problem: &pipeline.Problem{Reason: "row_too_long",
		Detail: "the row is over 32 MiB, and only its first MiB is kept here: " +
			"check the file's line endings and --format"}}
}

// lineRows reads a format that has one row a line.
func (f *File) lineRows(r *bufio.Reader, parse func(text string) (record.Row, *pipeline.Problem)) rows {
	return func(yield func(Row) bool) error {
		lines := lineReader{r: r}
		for l, ok := lines.read(); ok; l, ok = lines.read() {
			if l.blank() {
				continue
			}
			row, err := f.parsedRow(l, parse)
			if err != nil || !yield(row) {
				return err
			}
		}
		return lines.err
	}
}

func (f *File) parsedRow(l line, parse func(text string) (record.Row, *pipeline.Problem)) (Row, error) {
	if l.cut {
		return tooLong(l.text, l.number), nil
	}
	mend, err := f.mender(l.text, l.number)
	if err != nil {
		return Row{}, err
	}
	row := Row{Raw: []byte(l.text), Line: l.number}
	row.Fields, row.Problem = parse(mend(l.text))
	return row, nil
}

func textRow(text string) (record.Row, *pipeline.Problem) {
	return record.Row{record.Cell("text", text)}, nil
}
