package record

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/pipeline"
)

// Values of Fields.ID that name no field.
const (
	// KeyID takes the Kafka key. "@key.a.b" takes a field of a key that is JSON.
	KeyID = "@key"
	// PositionID gives every record the id of its position.
	PositionID = "@position"
)

// Fields says where a record keeps the parts of a post. Each is a dotted path or a column's name.
type Fields struct {
	ID, Time          string
	Text, Image, Keep []string
	DateOrder         DateOrder
	// Where holds the conditions that a record must meet. HTML says that the text is markup.
	Where []string `json:",omitempty"`
	HTML  bool     `json:",omitempty"`
	// Given, if set, reports whether the user set a flag, even to its default.
	Given func(flag string) bool `json:"-"`
}

// Defaults returns the fields that apply when no flag is given.
func Defaults() Fields {
	return Fields{ID: "id", Time: "created_at", Text: []string{"text"}, Image: []string{"image_url"}}
}

// Keyed reports whether ids come from the Kafka key.
func (f Fields) Keyed() bool { return f.ID == KeyID || strings.HasPrefix(f.ID, KeyID+".") }

// Fill sets m's id, text, images, metadata and time from row and m.Key, or else m.Problem. The id stays
// empty if the record has none. A time that cannot be read is returned as an error, but leaves a usable post.
// A record that Where rules out leaves m blank and without an id, so it is skipped and replaces no post.
// One that is marked as deleted leaves m blank with its id.
func (f Fields) Fill(m *pipeline.Message, row Row) (timeErr error) {
	if !Selects(f.Where, row) {
		return nil
	}
	m.ID, m.Problem = f.ReadID(row, m.Key)
	if m.Problem != nil || markedDeleted(row) {
		return nil
	}
	m.Problem = f.fillContent(m, row)
	if m.Problem != nil {
		return nil
	}
	m.Metadata = f.metadata(row)
	if value, _ := row.Get(f.Time); value.Type != gjson.Null {
		t, err := ParseTime(Scalar(value), f.DateOrder)
		if !t.IsZero() {
			m.CreatedAt = t
		}
		return err
	}
	return nil
}

// Scalar returns a string's content, "" for null, and anything else as it was written, so a number keeps its digits.
func Scalar(v gjson.Result) string {
	if v = unwrap(v); v.Type == gjson.String || v.Type == gjson.Null {
		return v.Str
	}
	return v.Raw
}

// TextKey holds the text of an XML element that has attributes or children too.
const TextKey = "#text"

// wrappers are the members under which MongoDB's exports, and XML, put a plain value.
var wrappers = []string{"$oid", "$uuid", "$date", "$numberLong", "$numberInt", "$numberDecimal", TextKey}

func unwrap(v gjson.Result) gjson.Result {
	if v.IsObject() {
		for _, member := range members(v) {
			if slices.Contains(wrappers, member.Name) {
				return unwrap(member.Value)
			}
		}
	}
	return v
}

// ReadID returns the record's id, or "" if it has none.
func (f Fields) ReadID(row Row, key []byte) (string, *pipeline.Problem) {
	path := f.ID
	switch {
	case path == PositionID:
		return "", nil
	case path == KeyID:
		return string(key), nil
	case f.Keyed() && Framed(key) != nil:
		return "", NeedsRegistry("key")
	case f.Keyed():
		row, _ = Parse(key)
		path = path[len(KeyID)+1:]
	}
	value, _ := row.Get(path)
	value = unwrap(value)
	switch {
	case value.Type == gjson.JSON || value.IsBool():
		return "", &pipeline.Problem{Reason: "invalid_id",
			Detail: fmt.Sprintf("the id field %q is %s: point --id-field at a string or a number", f.ID, kind(value))}
	case strings.Contains(value.Str, "\ufffd") && strings.Contains(strings.ToLower(value.Raw), `\ud`):
		// Lone surrogates all decode to U+FFFD. Kept as written, different ids stay different.
		return value.Raw[1 : len(value.Raw)-1], nil
	case strings.TrimSpace(Scalar(value)) == "":
		return "", nil
	default:
		return Scalar(value), nil
	}
}

func (f Fields) fillContent(m *pipeline.Message, row Row) *pipeline.Problem {
	anyText := false
	for _, path := range f.Text {
		value, found := row.Get(path)
		if unavailable(value) {
			m.Partial = true
			continue
		}
		texts, ok := stringsOf(value, false)
		if !ok {
			return &pipeline.Problem{Reason: "invalid_field",
				Detail: fmt.Sprintf("the text field %q is %s: point --text-field at a string; the record has %s", path,
					kind(value), row.Paths())}
		}
		anyText = anyText || found
		for _, text := range available(m, texts) {
			if f.HTML {
				text = FromHTML(text)
			}
			if m.Text != "" && text != "" {
				m.Text += "\n\n"
			}
			m.Text += text
		}
	}
	for _, path := range f.Image {
		value, _ := row.Get(path)
		if isJSONList(value.Str) {
			value = gjson.Parse(value.Str)
		}
		if unavailable(value) {
			m.Partial = true
			continue
		}
		images, ok := stringsOf(value, true)
		if !ok {
			return &pipeline.Problem{Reason: "invalid_field",
				Detail: fmt.Sprintf("the image field %q is %s: "+
					"point --image-field at a URL, a data URI or a list of them", path, kind(value))}
		}
		for _, image := range available(m, images) {
			image = strings.TrimSpace(image)
			if image != "" {
				m.Images = append(m.Images, image)
			}
		}
	}
	if !anyText && !m.Partial && len(m.Images) == 0 {
		return &pipeline.Problem{Reason: "missing_text",
			Detail: fmt.Sprintf("the record has no field %q: set --text-field to one of those it has: %s",
				strings.Join(f.Text, ","), row.Paths())}
	}
	return nil
}

// stringsOf reads null, a string, or a list of them, and leaves out empty ones.
// With urls, {"url": ...} counts as its URL.
func stringsOf(v gjson.Result, urls bool) (list []string, ok bool) {
	if v.Type == gjson.String && v.Str != "" {
		return []string{v.Str}, true
	}
	for _, element := range v.Array() {
		if url := element.Get("url"); urls && element.IsObject() && url.Exists() {
			element = url
		}
		element = unwrap(element)
		if element.Type != gjson.String && element.Type != gjson.Null {
			return nil, false
		}
		if element.Str != "" {
			list = append(list, element.Str)
		}
	}
	return list, true
}

// metadata returns the kept fields as one object, keyed by their paths.
func (f Fields) metadata(row Row) []byte {
	var kept Row
	for _, path := range f.Keep {
		if value, found := row.Get(path); found {
			kept = append(kept, Field{Name: path, Value: value})
		}
	}
	return kept.Metadata()
}

// Absent reports whether a trimmed cell is one of the ways in which exports write "no value".
func Absent(cell string) bool {
	return slices.Contains([]string{"", "null", "none", "nan", "nat", "na", "n/a", "#n/a", `\n`, "-"},
		strings.ToLower(cell))
}

// Lacking returns the fields that row lacks, apart from the default ones, which no record needs.
func (f Fields) Lacking(row Row) []string {
	defaults := Defaults()
	paths := slices.Concat([]string{f.ID, f.Time}, f.Text, f.Image, f.Keep, f.WherePaths())
	return slices.DeleteFunc(paths, func(path string) bool {
		_, found := row.Get(path)
		return found || path == "" || path[0] == '@' ||
			slices.Contains([]string{defaults.ID, defaults.Time, defaults.Text[0], defaults.Image[0]}, path)
	})
}
