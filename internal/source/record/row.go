// Package record turns a JSON object or a table's row into a message, by the field flags.
//
// A Row is one parsed record, and Fields says which of its fields hold a post's id, text, images and time.
package record

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/pipeline"
)

const maxDepth = 100

// Row is a record's top-level fields, in order.
type Row []Field

// Field is a column's cell or an object's member.
type Field struct {
	Name  string
	Value gjson.Result
}

// Cell returns the field for a table's cell.
func Cell(name, text string) Field {
	return Field{Name: name, Value: gjson.Result{Type: gjson.String, Str: text}}
}

// Parse reads a JSON object.
func Parse(data []byte) (Row, *pipeline.Problem) {
	if problem := Framed(data); problem != nil {
		return nil, problem
	}
	text := string(bytes.TrimPrefix(data, []byte("\ufeff")))
	if tooDeep(text) {
		return nil, &pipeline.Problem{Reason: "json_too_deep",
			Detail: fmt.Sprintf("the JSON is nested deeper than %d levels: flatten it", maxDepth)}
	}
	if !gjson.Valid(text) {
		text = nullNonNumbers(text)
		if !gjson.Valid(text) {
			return nil, &pipeline.Problem{Reason: "invalid_json",
				Detail: "the record is not valid JSON: mend its producer, or pass --format text if it is plain text"}
		}
	}
	object := gjson.Parse(text)
	if !object.IsObject() {
		return nil, &pipeline.Problem{Reason: "invalid_json",
			Detail: "the record is " + kind(object) + `, not a JSON object such as {"id": "1", "text": "..."}`}
	}
	return members(object), nil
}

// Framed returns a problem if data starts as a Schema Registry serializer starts it: a zero byte and a schema's id.
func Framed(data []byte) *pipeline.Problem {
	if len(data) <= 5 || data[0] != 0 || data[1] != 0 {
		return nil
	}
	return &pipeline.Problem{Reason: "schema_registry",
		Detail: "the value is in Schema Registry framing (Avro, Protobuf or JSON Schema), which is not supported: " +
			"produce plain JSON"}
}

func members(object gjson.Result) Row {
	row := make(Row, 0, 4)
	object.ForEach(func(key, value gjson.Result) bool {
		row = append(row, Field{Name: key.Str, Value: value})
		return true
	})
	return row
}

// Get follows a dotted path. A name that holds dots itself goes first, and one that is spelled exactly
// goes before one that differs in case or spacing. Of two equal names the last counts, as in most
// JSON parsers. A null on the way gives null.
func (r Row) Get(path string) (value gjson.Result, found bool) {
	value, found = r.member(path)
	if found {
		return value, true
	}
	for i := range len(path) {
		if path[i] != '.' {
			continue
		}
		if parent, ok := r.member(path[:i]); ok {
			value, found = descend(parent, path[i+1:])
			if found {
				return value, true
			}
		}
	}
	return gjson.Result{}, false
}

func descend(parent gjson.Result, path string) (gjson.Result, bool) {
	switch {
	case parent.Type == gjson.Null:
		return parent, true
	case parent.IsObject():
		return members(parent).Get(path)
	case parent.IsArray():
		var row Row
		for i, element := range parent.Array() {
			row = append(row, Field{Name: strconv.Itoa(i), Value: element})
		}
		return row.Get(path)
	case parent.Type == gjson.String: // A cell or a string may itself hold JSON.
		row, _ := Parse([]byte(parent.Str))
		return row.Get(path)
	default:
		return gjson.Result{}, false
	}
}

func (r Row) member(name string) (gjson.Result, bool) {
	for i := len(r) - 1; i >= 0; i-- {
		if r[i].Name == name {
			return r[i].Value, true
		}
	}
	for _, f := range r {
		if SameName(f.Name, name) {
			return f.Value, true
		}
	}
	return gjson.Result{}, false
}

// SameName reports whether two names differ only in case, spaces, hyphens and underscores.
func SameName(a, b string) bool {
	if a == "" || b == "" {
		return false
	}
	// Most names differ in their first letters, and this runs for every absent field of every record.
	for i := range min(len(a), len(b)) {
		x, y := a[i]|0x20, b[i]|0x20
		if x < 'a' || x > 'z' || y < 'a' || y > 'z' {
			break
		}
		if x != y {
			return false
		}
	}
	return fold(a) == fold(b)
}

func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == '\ufeff' || r == '\u200b' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// Paths lists the first of the row's fields as dotted paths, for messages.
func (r Row) Paths() string {
	const most = 30
	var paths []string
	var walk func(prefix string, row Row)
	walk = func(prefix string, row Row) {
		for _, f := range row {
			switch {
			case len(paths) > most:
			case f.Value.IsObject() && strings.Count(prefix, ".") < 3 && prefix+f.Name != "schema":
				walk(prefix+f.Name+".", members(f.Value))
			case f.Name != "":
				paths = append(paths, fmt.Sprintf("%.60q", prefix+f.Name))
			}
		}
	}
	walk("", r)
	if len(paths) > most {
		paths[most] = "..."
	}
	if len(paths) == 0 {
		return "none"
	}
	return strings.Join(paths, ", ")
}

func tooDeep(text string) bool {
	if strings.Count(text, "{")+strings.Count(text, "[") <= maxDepth {
		return false
	}
	depth := 0
	quoted := false
	for i := 0; i < len(text) && depth <= maxDepth; i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return depth > maxDepth
}

var stringOrNonNumber = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|NaN|-?Infinity`)

// nullNonNumbers mends the NaN and Infinity that Python writes.
func nullNonNumbers(text string) string {
	return stringOrNonNumber.ReplaceAllStringFunc(text, func(token string) string {
		if token[0] == '"' {
			return token
		}
		return "null"
	})
}

func kind(v gjson.Result) string {
	switch {
	case v.IsObject():
		return "an object"
	case v.IsArray():
		return "an array"
	case v.IsBool():
		return "a boolean"
	case v.Type == gjson.Null:
		return "null"
	default:
		return "a " + strings.ToLower(v.Type.String())
	}
}

// JSON returns the row as an object.
func (r Row) JSON() []byte {
	object := []byte{'{'}
	for i, f := range r {
		if i > 0 {
			object = append(object, ',')
		}
		object = append(append(append(object, quote(f.Name)...), ':'), Raw(f.Value)...)
	}
	return append(object, '}')
}

// Raw returns a value as JSON.
func Raw(v gjson.Result) string {
	if v.Raw == "" { // A table's cell has no JSON form.
		return quote(v.Str)
	}
	return v.Raw
}
