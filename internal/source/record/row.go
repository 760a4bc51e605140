// Package record turns a JSON object or a table's row into a message, by the field flags.
//
// A Row is one parsed record, and Fields says which of its fields hold a post's id, text, images and time.
package record

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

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
	return NeedsRegistry("value")
}

// FramedReason marks the dead letters that were read without the Schema Registry which they need.
const FramedReason = "schema_registry"

// NeedsRegistry returns the problem of a framed part of a record, which is "key" or "value".
func NeedsRegistry(part string) *pipeline.Problem {
	return &pipeline.Problem{Reason: FramedReason,
		Detail: "the " + part + " is in Schema Registry framing (Avro, Protobuf or JSON Schema): " +
			"pass --schema-registry"}
}

func members(object gjson.Result) Row {
	row := make(Row, 0, 4)
	object.ForEach(func(key, value gjson.Result) bool {
		row = append(row, Field{Name: key.Str, Value: value})
		return true
	})
	return row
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

// List returns a single value as it is, and several as a JSON list.
func List(values []gjson.Result) gjson.Result {
	if len(values) == 1 {
		return values[0]
	}
	elements := make([]string, len(values))
	for i, value := range values {
		elements[i] = Raw(value)
	}
	return gjson.Parse("[" + strings.Join(elements, ",") + "]")
}

func quote(s string) string {
	data, _ := json.Marshal(s) // A string always marshals.
	return string(data)
}

// Metadata returns the row as an object without Debezium's placeholders, or nil if no field is left.
func (r Row) Metadata() []byte {
	var kept Row
	for _, f := range r {
		if !unavailable(f.Value) {
			kept = append(kept, Field{Name: f.Name, Value: withoutUnavailable(f.Value)})
		}
	}
	if kept == nil {
		return nil
	}
	return kept.JSON()
}
