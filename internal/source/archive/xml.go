package archive

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
)

var (
	xmlDeclared = regexp.MustCompile(`^\s*<(\?xml\s|!DOCTYPE\s|!--)`)
	xmlElement  = regexp.MustCompile(`^\s*<[\pL_][\pL\pN_:.-]*(\s+[\pL_][\pL\pN_:.-]*\s*=\s*["'][^<]*|\s*/?)>\s*<`)
	xmlEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)`)
	// controlReference matches the reference to a character below the space, such as &#x1B;.
	controlReference = regexp.MustCompile(`^&#(x0*1?[0-9a-fA-F]|0*[12]?\d|0*3[01]);`)
)

// maxSurveyedTags is how much of a file is looked at to suggest --records.
const maxSurveyedTags = 20_000

func isXML(head, ending string) bool {
	return xmlDeclared.MatchString(head) || xmlElement.MatchString(head) ||
		ending == "xml" && strings.HasPrefix(strings.TrimSpace(head), "<")
}

// xmlInput makes spaces of the control characters that exports hold and XML forbids. It also bounds what the decoder
// can take between two calls of reset, since that keeps a whole token in memory.
type xmlInput struct {
	*bufio.Reader
	taken int
}

var errTooLong = errors.New("a record or a text in it is over 32 MiB: check that --records names one post")

func (in *xmlInput) ReadByte() (byte, error) {
	c, err := in.Reader.ReadByte()
	in.taken++
	switch {
	case in.taken > maxRowBytes:
		return 0, errTooLong
	case c < ' ' && c != '\n' && c != '\t' && c != '\r':
		return ' ', err
	case c == '&':
		_ = in.UnreadByte() // A byte was just read.
		next, _ := in.Peek(10)
		if len(next) > 1 && next[1] == '#' {
			if reference := controlReference.Find(next); reference != nil && !isSpaceReference(string(reference)) {
				_, err = in.Discard(len(reference))
				return ' ', err
			}
		}
		_, err = in.Discard(1)
	}
	return c, err
}

func isSpaceReference(reference string) bool {
	digits, base := strings.Trim(reference, "&#;"), 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	code, _ := strconv.ParseInt(digits, base, 8)
	return code == '\t' || code == '\n' || code == '\r'
}

// xmlReader turns the elements that Options.Records names into rows. Names keep their prefixes, as in wp:comment.
// No entity is ever expanded or fetched, beyond those of HTML.
type xmlReader struct {
	*File
	in      *xmlInput
	decoder *xml.Decoder
	// path holds the names of the open elements.
	path []string
	// pending holds a record and those nested in it, in the order in which they start.
	pending []Row
	// list is the Row.list of the next record, and lists the highest so far. depth is that of the last outer record.
	list, lists int64
	depth       int
}

func (f *File) xmlRows(r *bufio.Reader) rows {
	f.Format = "xml"
	f.Reading = f.Format
	return func(yield func(Row) bool) error {
		x := &xmlReader{File: f, in: &xmlInput{Reader: r}}
		x.decoder = xml.NewDecoder(x.in)
		x.decoder.Entity = xml.HTMLEntity
		// decodeText has already followed the declaration.
		x.decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
		return x.read(yield)
	}
}

func (x *xmlReader) read(yield func(Row) bool) error {
	seen, found := map[string]int{}, false
	for tags := 0; x.records != "" || tags < maxSurveyedTags; {
		x.in.taken = 0
		token, err := x.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		start, ok := token.(xml.StartElement)
		if !ok {
			continue
		}
		if len(x.path) < x.depth {
			x.depth = 0 // The element that held the last record has ended.
		}
		if !x.atRecord() {
			if tags++; tags <= maxSurveyedTags {
				seen[x.path[len(x.path)-1]]++
			}
			continue
		}
		found = true
		if len(x.path) != x.depth {
			x.lists++
			x.list, x.depth = x.lists, len(x.path)
		}
		if err := x.record(start); err != nil {
			return err
		}
		for _, row := range x.pending {
			if !yield(row) {
				return nil
			}
		}
		x.pending = nil
	}
	if found {
		return nil
	}
	return x.noRecords(seen)
}

func (x *xmlReader) noRecords(seen map[string]int) error {
	names := slices.Sorted(maps.Keys(seen))
	slices.SortStableFunc(names, func(a, b string) int { return seen[b] - seen[a] })
	names = names[:min(len(names), 20)]
	if x.records == "" {
		return noPosts{fmt.Errorf("it is XML: set --records to the element that holds one post. Its elements are "+
			"%.40q", names)}
	}
	return noPosts{fmt.Errorf("it has no XML element %q: set --records to one of %.40q", x.records, names)}
}

// next returns a token, and keeps path. It returns io.EOF only at the end of a whole document.
func (x *xmlReader) next() (xml.Token, error) {
	token, err := x.decoder.RawToken()
	line, _ := x.decoder.InputPos()
	syntax, _ := errors.AsType[*xml.SyntaxError](err)
	switch {
	case errors.Is(err, io.EOF) && len(x.path) > 0, syntax != nil && strings.Contains(syntax.Msg, "unexpected EOF"):
		return nil, fmt.Errorf("the XML ends early, at line %d: the file is cut short, so export it again", line)
	case syntax != nil && strings.Contains(syntax.Msg, "UTF-8"):
		return nil, fmt.Errorf("line %d of the XML is not UTF-8: name its code page with --encoding", line)
	case syntax != nil:
		return nil, fmt.Errorf("line %d is not valid XML (%.80q), so the rest cannot be read: mend it", line,
			syntax.Msg)
	}
	switch t := token.(type) {
	case xml.Directive:
		if strings.Contains(string(t), "<!ENTITY") {
			return nil, errors.New("the XML declares entities, which are never expanded or fetched: " +
				"export it without them, or resolve a file that you trust with xmllint --noent --dropdtd")
		}
	case xml.StartElement:
		if x.path = append(x.path, xmlName(t.Name)); len(x.path) > maxNesting {
			return nil, fmt.Errorf("line %d: the XML is nested deeper than %d levels, which no export is", line,
				maxNesting)
		}
	case xml.EndElement:
		last := len(x.path) - 1
		if last < 0 || x.path[last] != xmlName(t.Name) {
			return nil, fmt.Errorf("line %d closes the XML element %.40q, which is not the open one: mend it",
				line, xmlName(t.Name))
		}
		x.path = x.path[:last]
	}
	return token, err
}

func xmlName(name xml.Name) string { return strings.TrimPrefix(name.Space+":"+name.Local, ":") }

// atRecord reports whether the open element is a record. Options.Records is its name, or the end of its dotted path.
func (x *xmlReader) atRecord() bool {
	wanted := strings.FieldsFunc(x.records, func(r rune) bool { return r == '.' || r == '/' })
	if len(wanted) == 0 || len(wanted) > len(x.path) {
		return false
	}
	return slices.EqualFunc(x.path[len(x.path)-len(wanted):], wanted, func(name, wanted string) bool {
		_, local, _ := strings.Cut(name, ":")
		return record.SameName(name, wanted) || record.SameName(local, wanted)
	})
}

// record reads the element that has just started into pending.
func (x *xmlReader) record(start xml.StartElement) error {
	line, _ := x.decoder.InputPos()
	place := len(x.pending)
	x.pending = append(x.pending, Row{})
	list := x.list
	x.lists++
	x.list = x.lists
	e, err := x.element(start, xmlName(start.Name))
	x.list = list
	if _, named := e.fields.Get("text"); e.ownText && !named {
		e.fields = append(e.fields, record.Cell("text", strings.TrimSpace(e.text)))
	}
	row := Row{Fields: e.fields, Raw: e.fields.JSON(), Line: int64(line), list: list}
	for _, field := range e.fields { // A field in the record's own namespace can be named without the prefix.
		if local, ok := strings.CutPrefix(field.Name, start.Name.Space+":"); ok {
			row.Fields = slices.Insert(slices.Clip(row.Fields), 0, record.Field{Name: local, Value: field.Value})
		}
	}
	x.pending[place] = row
	return err
}

// element is the attributes and children of an XML element, and all the text inside it.
type element struct {
	fields record.Row
	text   string
	// ownText is set if some of the text lies directly in the element.
	ownText bool
}

// value is a plain element's text, and else an object, which holds any text of its own under record.TextKey.
func (e element) value() gjson.Result {
	if len(e.fields) == 0 {
		return record.Cell("", strings.TrimSpace(e.text)).Value
	}
	if e.ownText {
		e.fields = append(e.fields, record.Cell(record.TextKey, strings.TrimSpace(e.text)))
	}
	return gjson.ParseBytes(e.fields.JSON())
}

// element reads up to the end of an element within a record of the given name.
func (x *xmlReader) element(start xml.StartElement, recordName string) (e element, err error) {
	for _, a := range start.Attr {
		if a.Name.Space != "xmlns" && a.Name.Local != "xmlns" {
			e.fields = append(e.fields, record.Cell(xmlName(a.Name), a.Value))
		}
	}
	var text strings.Builder
	var names []string
	children := map[string][]gjson.Result{}
	for err == nil {
		var token xml.Token
		token, err = x.next()
		switch t := token.(type) {
		case xml.CharData:
			text.Write(t)
			e.ownText = e.ownText || strings.TrimSpace(string(t)) != ""
		case xml.StartElement:
			name := xmlName(t.Name)
			if name == recordName && x.isReply(t) {
				err = x.record(t)
				continue
			}
			var child element
			child, err = x.element(t, recordName)
			if children[name] == nil {
				names = append(names, name)
			}
			children[name] = append(children[name], child.value())
			text.WriteString(spaced(name, child.text))
		case xml.EndElement:
			for _, name := range names {
				e.fields = append(e.fields, record.Field{Name: name, Value: record.List(children[name])})
			}
			// An element with only attributes, such as <text lang="en"/>, has an empty text.
			e.text, e.ownText = text.String(), e.ownText || len(names) == 0 && len(x.path) > 0 &&
				xmlName(t.Name) != recordName
			return e, nil
		}
	}
	return e, err
}

// isReply tells a record within a record from a field of the same name, as in <comment><comment>text</comment>.
// It has attributes, or starts with a child.
func (x *xmlReader) isReply(start xml.StartElement) bool {
	next, _ := x.in.Peek(256)
	rest := strings.TrimSpace(string(next))
	return len(start.Attr) > 0 || strings.HasPrefix(rest, "<") && !strings.HasPrefix(rest, "<!") &&
		!strings.HasPrefix(rest, "</")
}

// spaced keeps the words around a line break or a paragraph apart, in text that is mixed with markup.
func spaced(name, text string) string {
	if slices.Contains([]string{"br", "p", "div", "li", "blockquote"}, strings.ToLower(name)) {
		return "\n" + text + "\n"
	}
	return text
}
