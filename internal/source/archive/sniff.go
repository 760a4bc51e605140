package archive

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/modpipe/modpipe/internal/source/record"
)

var (
	sepLine   = regexp.MustCompile(`(?i)^"?sep=(.|\\t)"?[,;\t]*(\r\n|\r|\n)`)
	jsonStart = regexp.MustCompile(`^\s*(\{\s*["}]|\[\s*([{\]]|"[^\n]*"\s*[,\]]))`)
	// assignment matches what makes a script of JSON, as in the files of an X archive.
	assignment = regexp.MustCompile(`^[ \t]*((var|let|const) )?[\w$.]+ ?= ?`)
	// plainName matches a cell that could be a column's name.
	plainName = regexp.MustCompile(`^[\pL_][\pL\pN_.:-]*( [\pL\pN_]+)?$|^$`)
)

func (f *File) detectText(raw *bufio.Reader) (rows, error) {
	r, err := f.decodeText(raw)
	if err != nil {
		return nil, err
	}
	if f.opts.scan != nil {
		f.opts.scan(r)
		return nil, ErrEmpty
	}
	peeked, err := r.Peek(sniffBytes)
	head := string(peeked)
	whole := errors.Is(err, io.EOF)
	if prefix := assignment.FindString(head); f.opts.Format != "text" && jsonStart.MatchString(head[len(prefix):]) {
		head = head[len(prefix):]
		_, _ = r.Discard(len(prefix)) // These bytes were just peeked, so it cannot fail.
	}
	ext := extension(f.Name)
	asked := f.opts.Format
	if f.opts.Delimiter != "" || f.opts.Columns != nil {
		asked = cmp.Or(asked, "csv")
	}
	if asked != "text" && asked != "xml" {
		if err := refuseStranger(head, ext, asked == "" && !jsonStart.MatchString(head)); err != nil {
			return nil, err
		}
	}
	if zeros := strings.Count(strings.TrimRight(head, "\x00"), "\x00"); zeros > 8 && zeros > len(head)/50 {
		return nil, fmt.Errorf("it is not text: the formats are %s; pass --encoding if it is text after all",
			strings.Join(Formats, ", "))
	}

	switch {
	case asked == "text":
	case asked == "xml", asked == "" && isXML(head, ext):
		f.findRecords(head)
		return f.xmlRows(r), nil
	case asked == "mbox", asked == "" && isMail(head):
		return f.mailRows(r), nil
	case asked == "jsonl", asked == "json", asked == "" && jsonStart.MatchString(head):
		f.findRecords(head)
		return f.jsonRows(r, head, whole), nil
	case asked == "" && (ext == "jsonl" || ext == "ndjson" || ext == "json") && strings.Contains(head, "\n{"):
		f.Format = "jsonl" // Its first line is broken.
		if f.records = f.opts.Records; f.records != "" {
			return f.listRows(r, true), nil
		}
		return f.lineRows(r, jsonRow), nil
	default:
		delimiter, err := parseDelimiter(cmp.Or(f.opts.Delimiter, map[string]string{"tsv": "\t"}[asked]))
		if err != nil {
			return nil, err
		}
		skipped := int64(0)
		if m := sepLine.FindStringSubmatch(head); m != nil {
			declared, _ := parseDelimiter(m[1]) // The pattern takes only what parses.
			delimiter = cmp.Or(delimiter, declared)
			head = head[len(m[0]):]
			skipped = 1
			asked = "csv"
			_, _ = r.Discard(len(m[0])) // These bytes were just peeked, so it cannot fail.
		}
		best := f.bestLayout(head, whole, delimiter, ext)
		if asked != "" || ext == "csv" || ext == "tsv" || best.convincing() {
			f.Format = "csv"
			f.Delimiter = best.delimiter
			if best.delimiter == "\t" {
				f.Format = "tsv"
			}
			return f.csvRows(&csvReader{lines: lineReader{r: r, count: skipped}, delimiter: best.delimiter}, best), nil
		}
		if ext == "jsonl" || ext == "ndjson" || ext == "json" {
			if strings.TrimSpace(head) == "" {
				return nil, ErrEmpty
			}
			err := errors.New("it is named as JSON but holds no JSON objects: check the export, or pass --format text")
			if whole && json.Valid(peeked) {
				return nil, noPosts{err}
			}
			return nil, err
		}
		if !isProse(head) {
			return nil, noPosts{fmt.Errorf("its lines look like data, markup or code, but fit no format (%s): "+
				"pass --delimiter or --columns for a table, or --format text if each line is a post",
				strings.Join(Formats, ", "))}
		}
		if ext != "txt" && strings.TrimSpace(head) != "" {
			f.note("reading it as plain text, one post a line; pass --format if that is wrong")
		}
	}
	f.Format = "text"
	return f.lineRows(r, textRow), nil
}

func parseDelimiter(s string) (string, error) {
	names := map[string]string{"tab": "\t", `\t`: "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
	s = cmp.Or(names[strings.ToLower(s)], s)
	if utf8.RuneCountInString(s) > 1 || strings.ContainsAny(s, "\"\r\n") {
		return "", fmt.Errorf("--delimiter %q is not one character, or tab, comma, semicolon or pipe", s)
	}
	return s, nil
}

// layout is how the start of a file reads with one delimiter.
type layout struct {
	delimiter string
	header    header
	// regular is the part of the rows below the header that have its width.
	regular float64
	rows    int
	shape   tableShape
	// nulls is set if one of the first rows has \N in a column that is not the text.
	nulls bool
	// head is the start of the file, and whole is set if that is all of it.
	head  string
	whole bool
}

func (f *File) bestLayout(head string, whole bool, delimiter, ext string) layout {
	candidates := []string{",", ";", "\t", "|"}
	if delimiter != "" {
		candidates = []string{delimiter}
	} else if ext == "tsv" || ext == "tab" || f.opts.Format == escapedFormat || f.opts.Columns != nil && ext != "csv" {
		candidates = []string{"\t", ",", ";", "|"}
	}
	layouts := make([]layout, len(candidates))
	for i, d := range candidates {
		c := csvReader{lines: lineReader{r: bufio.NewReader(strings.NewReader(head))}, delimiter: d}
		var table [][]string
		var starts []int64
		for row, ok := c.next(); ok && len(table) < 2*maxTitleRows; row, ok = c.next() {
			table = append(table, row.cells)
			starts = append(starts, row.first.number)
		}
		if !whole && len(table) > 1 {
			table = table[:len(table)-1] // The last row may be cut short.
		}
		l := layout{delimiter: d, header: f.findHeader(table), head: head, whole: whole}
		for _, cells := range table[min(l.header.skip, len(table)):] {
			l.rows++
			if len(cells) == len(l.header.names) {
				l.regular++
			}
		}
		l.regular /= float64(max(l.rows, 1))
		l.shape = tableShape{delimiter: d, width: len(l.header.names)}
		for _, name := range l.header.names {
			l.shape.text = append(l.shape.text, f.namesText(name))
		}
		l.nulls = slices.ContainsFunc(table, l.shape.hasNullBesideText)
		if l.header.skip > 0 {
			l.shape.firstLine = starts[l.header.skip-1] + 1
		}
		if l.shape.width == 1 && delimiter == "" {
			l.shape.delimiter = "\t" // With one column, a comma is text.
		}
		// An escaped line end or delimiter makes regular rows look ragged.
		if l.regular < 1 && strings.Contains(head, `\`) && l.shape.weighText(head, whole).escaped(l.shape) {
			l.regular = 1
		}
		layouts[i] = l
	}
	return slices.MaxFunc(layouts, func(a, b layout) int {
		return cmp.Or(cmp.Compare(a.header.matches, b.header.matches),
			cmp.Compare(min(len(a.header.names), 2), min(len(b.header.names), 2)), cmp.Compare(a.regular, b.regular))
	})
}

// convincing tells a table from prose, for a file whose name does not.
func (l layout) convincing() bool {
	h := l.header
	switch {
	case len(h.names) == 0:
		return false
	case len(h.names) == 1:
		return h.matches == 1 && h.skip == 1
	case h.matches > 0:
		return h.matches > 1 || h.skip == 1 && l.rows == 0 || l.regular >= 0.6
	default:
		named := !slices.ContainsFunc(h.names, func(name string) bool { return !plainName.MatchString(name) })
		return l.regular >= 0.9 && l.rows >= 2 && (l.delimiter == "\t" || named && !h.padded)
	}
}

func (f *File) wanted(name string) bool { return startsOneOf(name, f.opts.Wanted) }

// startsOneOf reports whether a name is one of the dotted paths, or the first part of one.
func startsOneOf(name string, paths []string) bool {
	return slices.ContainsFunc(paths, func(path string) bool {
		first, _, _ := strings.Cut(path, ".")
		return record.SameName(name, path) || record.SameName(name, first)
	})
}
