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

// maxWrapping is how deep the rows may lie in a wrapper.
const maxWrapping = 8

func jsonRow(text string) (record.Row, *pipeline.Problem) {
	// Some exports put a comma after each line, or a record separator before it.
	text = strings.TrimSuffix(strings.Trim(text, " \t\x1e"), ",")
	if strings.HasPrefix(text, `"`) && gjson.Valid(text) {
		return textRow(gjson.Parse(text).Str)
	}
	return record.Parse([]byte(text))
}

// jsonRows tells JSON Lines, whose broken rows can be passed over, from JSON that spans lines.
func (f *File) jsonRows(r *bufio.Reader, head string, whole bool) rows {
	f.Format = "json"
	first, rest, _ := strings.Cut(strings.ReplaceAll(strings.TrimSpace(head), "\r", "\n"), "\n")
	_, firstProblem := jsonRow(first)
	switch {
	case f.records != "":
		byLine := f.opts.Format == "jsonl" || firstProblem == nil && rest != ""
		if byLine {
			f.Format = "jsonl"
		}
		return f.listRows(r, byLine)
	case f.opts.Format == "jsonl":
	case f.opts.Array != "", strings.HasPrefix(first, "["):
		return f.walkJSON(r, true)
	case firstProblem == nil && rest != "":
	case f.wraps(head):
		return f.walkJSON(r, true)
	case rest == "" && !whole: // The first line is longer than head.
	case strings.TrimSpace(first) == "{" || !strings.Contains(rest, "\n{") && !strings.HasPrefix(rest, "{") ||
		strings.Contains(first, "}{"):
		return f.walkJSON(r, false)
	}
	f.Format = "jsonl"
	return f.lineRows(r, jsonRow)
}

// wraps reports whether the object at the start of head holds the rows, as opposed to being one.
func (f *File) wraps(head string) bool {
	hasArray, isRow := false, false
	var look func(object gjson.Result, depth int)
	look = func(object gjson.Result, depth int) {
		object.ForEach(func(key, value gjson.Result) bool {
			switch {
			case value.Type == gjson.String && depth == 0 && len(f.opts.Wanted) > 0 &&
				record.SameName(key.Str, f.opts.Wanted[0]):
				isRow = true
			case value.IsArray():
				inner := strings.TrimSpace(value.Raw[1:])
				hasArray = hasArray || strings.HasPrefix(inner, "{") || strings.HasPrefix(inner, "]") && depth == 0
			case value.IsObject() && depth < maxWrapping:
				look(value, depth+1)
			}
			return true
		})
	}
	object := gjson.Parse(head)
	look(object, 0)
	if len(f.opts.Wanted) > 0 && strings.Contains(f.opts.Wanted[0], ".") {
		isRow = isRow || object.Get(f.opts.Wanted[0]).Exists()
	}
	return hasArray && !isRow
}

// jsonWalker finds the rows in JSON of any size. It only matches brackets; each row is checked by itself.
type jsonWalker struct {
	*File
	r     *bufio.Reader
	line  int64
	yield func(Row) bool
	// chosen is the path of the array that is being read, and passed lists the others.
	chosen *string
	passed []string
	// broken is the line of an invalid object that starts one of those, or 0.
	broken int64
}

var errStopped = errors.New("the reader has enough rows")

// walkJSON reads top-level arrays, and objects as wrappers or else as rows.
func (f *File) walkJSON(r *bufio.Reader, wrappers bool) rows {
	return func(yield func(Row) bool) error {
		w := &jsonWalker{File: f, r: r, line: 1, yield: yield}
		for {
			c, err := w.peek()
			switch {
			case errors.Is(err, io.EOF) && w.chosen == nil && w.broken > 0:
				return fmt.Errorf("the record at line %d is not valid JSON, so the list of posts cannot be found: "+
					"mend it, check --encoding, or name the list with --records", w.broken)
			case errors.Is(err, io.EOF) && w.chosen == nil && len(w.passed) > 0:
				return noPosts{fmt.Errorf("no array in it has rows with the field %q: "+
					"name the field, or pass --records with one of %q", f.opts.Wanted[0], w.passed)}
			case errors.Is(err, io.EOF):
				return nil
			case err != nil:
			case c == '[':
				err = w.array("")
			case c == '{' && wrappers:
				err = w.object("", 0)
			default:
				var l line
				if l, err = w.value(); err == nil {
					err = w.emit(l)
				}
			}
			switch {
			case errors.Is(err, errStopped):
				return nil
			case errors.Is(err, io.EOF):
				return w.endsEarly()
			case err != nil:
				return err
			}
		}
	}
}

func (w *jsonWalker) endsEarly() error {
	return fmt.Errorf("the JSON ends early, at line %d: the file is cut short, or a bracket or quote is not closed",
		w.line)
}

// peek passes over space and separators, and returns the next byte without taking it.
func (w *jsonWalker) peek() (byte, error) {
	for {
		c, err := w.r.ReadByte()
		if err != nil {
			return 0, err
		}
		if c == '\n' {
			w.line++
		}
		if c > ' ' && c != ',' && c != ':' && c != ';' {
			return c, w.r.UnreadByte()
		}
	}
}

// value takes one value of any kind.
func (w *jsonWalker) value() (line, error) {
	var text strings.Builder
	l := line{number: w.line}
	depth := 0
	quoted := false
	escaped := false
	for {
		c, err := w.r.ReadByte()
		if err != nil {
			return l, err
		}
		if depth == 0 && !quoted && text.Len() > 0 && (c <= ' ' || strings.IndexByte(",:]}", c) >= 0) {
			l.text = text.String()
			return l, w.r.UnreadByte()
		}
		l.cut = text.Len() >= maxRowBytes
		if !l.cut {
			text.WriteByte(c)
		}
		closes := false
		switch {
		case c == '\n' && quoted:
			return l, fmt.Errorf("line %d: a string is not closed, so the rows after it cannot be told apart: "+
				"mend that line", w.line)
		case c == '\n':
			w.line++
		case escaped:
			escaped = false
		case c == '"':
			closes = quoted
			quoted = !quoted
		case quoted:
			escaped = c == '\\'
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
			closes = true
		}
		if closes && depth <= 0 {
			l.text = text.String()
			return l, nil
		}
	}
}

// members calls each until the bracket that closes the value at hand.
func (w *jsonWalker) members(closing byte, each func() error) error {
	_, err := w.r.Discard(1)
	for err == nil {
		var c byte
		if c, err = w.peek(); err == nil && c == closing {
			_, err = w.r.Discard(1)
			return err
		} else if err == nil {
			err = each()
		}
	}
	return err
}

func (w *jsonWalker) object(path string, depth int) error {
	return w.members('}', func() error {
		key, err := w.value()
		if err != nil {
			return err
		}
		path := strings.TrimPrefix(path+"."+gjson.Parse(key.text).Str, ".")
		c, err := w.peek()
		switch {
		case err != nil:
		case c == '[':
			err = w.array(path)
		case c == '{' && depth < maxWrapping:
			err = w.object(path, depth+1)
		default:
			_, err = w.value()
		}
		return err
	})
}

func (w *jsonWalker) array(path string) error {
	count := 0
	take, unread := false, false
	return w.members(']', func() error {
		l, err := w.value()
		if err != nil {
			return err
		}
		if count++; count == 1 {
			take = w.choose(path, l.text)
		}
		if take {
			return w.emit(l)
		}
		if count == 1 && w.broken == 0 && strings.HasPrefix(l.text, "{") && !gjson.Valid(l.text) {
			w.broken = l.number
		}
		if !unread && count <= sampleRows && w.opts.Array == "" && w.hasText(l.text) {
			unread = true
			w.leaveUnread("--json-array", path)
		}
		return nil
	})
}

func (w *jsonWalker) hasText(element string) bool {
	row, _ := record.Parse([]byte(element)) // Anything but an object gives nil.
	return slices.ContainsFunc(w.opts.text, func(name string) bool {
		_, found := row.Get(name)
		return found
	})
}

// choose decides by an array's first element whether it holds the rows.
func (w *jsonWalker) choose(path, element string) bool {
	row, _ := record.Parse([]byte(element)) // Anything but an object gives nil.
	fits := slices.ContainsFunc(w.opts.Wanted, func(name string) bool {
		_, found := row.Get(name)
		return found && name != "id"
	})
	switch {
	case w.opts.Array != "" && path == w.opts.Array, w.opts.Array == "" && path == "",
		w.chosen != nil && path == *w.chosen:
	case w.opts.Array == "" && fits && w.chosen == nil:
		w.note("reading the rows of the array %q", path)
		w.wrapped = true
	case w.opts.Array == "" && fits:
		w.note("the array %q holds rows too, and is NOT read: run again with --records and another --source", path)
		return false
	default:
		if row != nil && len(w.passed) < 20 {
			w.passed = append(w.passed, path)
		}
		return false
	}
	w.chosen = &path
	return true
}

func (w *jsonWalker) emit(l line) error {
	row, err := w.parsedRow(l, jsonRow)
	if err == nil && !w.yield(row) {
		return errStopped
	}
	return err
}
