package archive

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	// maxNesting bounds how deep records may lie in JSON or XML.
	maxNesting = 200
	// maxParentBytes bounds the fields of a list's owner that its records are given.
	maxParentBytes = 4 << 10
)

// listFinder reads the elements of every JSON list whose path ends in Options.Records, at any depth.
type listFinder struct {
	*jsonWalker
	found bool
	// lists counts those that were taken.
	lists int64
	// others lists the first paths of other lists of objects, for the error if none is found.
	others []string
}

// listRows reads a document of any size, or with byLine a document on each line.
func (f *File) listRows(r *bufio.Reader, byLine bool) rows {
	return func(yield func(Row) bool) error {
		l := &listFinder{jsonWalker: &jsonWalker{File: f, r: r, line: 1, yield: yield}}
		read := l.documents
		if byLine {
			read = l.lines
		}
		switch err := read(); {
		case errors.Is(err, errStopped):
			return nil
		case err == nil && !l.found:
			return l.notFound()
		default:
			return err
		}
	}
}

func (l *listFinder) notFound() error {
	return noPosts{fmt.Errorf("it has no list %q: set --records to one of its lists, which are %q", l.records,
		l.others)}
}

func (l *listFinder) documents() error {
	for {
		if _, err := l.peek(); errors.Is(err, io.EOF) {
			return nil
		}
		if err := l.walk("", 0, nil); errors.Is(err, io.EOF) {
			return l.endsEarly()
		} else if err != nil {
			return err
		}
	}
}

// lines makes a dead letter of a line that is broken or lacks the list, and goes on with the next.
func (l *listFinder) lines() error {
	lines, document := lineReader{r: l.r}, bufio.NewReader(nil)
	anyFound := false
	for next, ok := lines.read(); ok; next, ok = lines.read() {
		if next.blank() {
			continue
		}
		row, err := l.parsedRow(next, jsonRow)
		if err == nil && row.Problem == nil {
			document.Reset(strings.NewReader(next.text))
			l.r, l.line, l.found = document, next.number, false
			if err = l.documents(); !l.found {
				row.Problem = &pipeline.Problem{Reason: "missing_text", Detail: l.notFound().Error()}
			}
			anyFound = anyFound || l.found
		}
		if err != nil {
			return err
		}
		if row.Problem != nil && !l.yield(row) {
			return errStopped
		}
	}
	l.found = anyFound
	return lines.err
}

// walk takes one value. owner holds the plain fields that came before it in its object.
func (l *listFinder) walk(path string, depth int, owner record.Row) error {
	first, err := l.peek()
	switch {
	case err != nil:
		return err
	case depth > maxNesting:
		return fmt.Errorf("line %d: the JSON is nested deeper than %d levels, which no export is", l.line, maxNesting)
	case first == '[' && endsIn(path, l.records):
		return l.take(owner)
	case first == '[':
		return l.members(']', func() error {
			if next, _ := l.peek(); next == '{' && len(l.others) < 20 && path != "" &&
				!slices.Contains(l.others, path) {
				l.others = append(l.others, path)
			}
			return l.walk(path, depth+1, nil)
		})
	case first == '{':
		return l.walkObject(path, depth)
	default:
		_, err := l.value()
		return err
	}
}

func (l *listFinder) walkObject(path string, depth int) error {
	var plain record.Row
	size := 0
	return l.members('}', func() error {
		key, err := l.value()
		if err != nil {
			return err
		}
		name := gjson.Parse(key.text).Str
		inner := strings.TrimPrefix(path+"."+name, ".")
		if next, _ := l.peek(); next == '[' || next == '{' {
			return l.walk(inner, depth+1, plain)
		}
		value, err := l.value()
		l.found = l.found || value.text == "null" && endsIn(inner, l.records)
		if size += len(name) + len(value.text); size <= maxParentBytes && gjson.Valid(value.text) {
			plain = append(plain, record.Field{Name: name, Value: gjson.Parse(value.text)})
		}
		return err
	})
}

// take emits a list's elements. Each gets its owner's fields as the field parent, unless it has one itself.
func (l *listFinder) take(owner record.Row) error {
	l.found = true
	l.lists++
	parent := record.Field{Name: "parent", Value: gjson.ParseBytes(owner.JSON())}
	return l.members(']', func() error {
		element, err := l.value()
		if err != nil {
			return err
		}
		row, err := l.parsedRow(element, jsonRow)
		row.list = l.lists
		if _, own := row.Fields.Get(parent.Name); !own && len(owner) > 0 && row.Problem == nil {
			row.Fields = append(row.Fields, parent)
		}
		if err == nil && !l.yield(row) {
			return errStopped
		}
		return err
	})
}

// endsIn reports whether a dotted path ends with the names of another.
func endsIn(path, end string) bool {
	if record.SameName(path, end) {
		return true
	}
	for i := range len(path) {
		if path[i] == '.' && record.SameName(path[i+1:], end) {
			return true
		}
	}
	return false
}
