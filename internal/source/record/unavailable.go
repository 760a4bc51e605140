package record

import (
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/pipeline"
)

// Unavailable is what Debezium sends in place of a long value that an update did not change.
const Unavailable = "__debezium_unavailable_value"

// unavailableForms are the placeholder in a column of text, of bytea in each binary mode, of hstore, and in
// an array of uuid.
var unavailableForms = []string{
	Unavailable,
	base64.StdEncoding.EncodeToString([]byte(Unavailable)),
	hex.EncodeToString([]byte(Unavailable)),
	`{"` + Unavailable + `":"` + Unavailable + `"}`,
	"b68a35a7-17ad-35b3-af2a-ae46edb4545a", // Debezium derives this name-based UUID from the placeholder.
}

func isUnavailable(s string) bool { return slices.Contains(unavailableForms, s) }

// unavailable reports whether a whole value is the placeholder. An array of numbers spells it byte by byte.
func unavailable(v gjson.Result) bool {
	switch {
	case v.IsObject():
		return v.Get(Unavailable).Str == Unavailable
	case v.IsArray():
		elements := v.Array()
		spells := func(element gjson.Result, b byte) bool { return element.Num == float64(b) }
		return len(elements) == 1 && unavailable(elements[0]) || slices.EqualFunc(elements, []byte(Unavailable), spells)
	default:
		return isUnavailable(v.Str) || v.Str == `["`+Unavailable+`"]` // A table's cell holds a list as JSON.
	}
}

// available returns the strings that are no placeholder, and marks m as partial if any is.
func available(m *pipeline.Message, list []string) []string {
	rest := slices.DeleteFunc(list, isUnavailable)
	m.Partial = m.Partial || len(rest) < len(list)
	return rest
}

// withoutUnavailable returns v without the placeholders inside it.
func withoutUnavailable(v gjson.Result) gjson.Result {
	inside := func(form string) bool { return strings.Contains(v.Raw, form) }
	if v.Type != gjson.JSON || !slices.ContainsFunc(unavailableForms, inside) {
		return v
	}
	var rest []string
	v.ForEach(func(key, value gjson.Result) bool {
		switch {
		case unavailable(value):
		case v.IsObject():
			rest = append(rest, key.Raw+":"+withoutUnavailable(value).Raw)
		default:
			rest = append(rest, withoutUnavailable(value).Raw)
		}
		return true
	})
	if v.IsObject() {
		return gjson.Parse("{" + strings.Join(rest, ",") + "}")
	}
	return gjson.Parse("[" + strings.Join(rest, ",") + "]")
}

// DropUnavailable takes the placeholders out of a message whose fields were joined without regard to them, as
// earlier releases stored it.
func DropUnavailable(m *pipeline.Message) {
	m.Text = strings.Join(available(m, strings.Split(m.Text, "\n\n")), "\n\n")
	m.Images = available(m, m.Images)
	if len(m.Metadata) > 0 {
		m.Metadata = []byte(withoutUnavailable(gjson.ParseBytes(m.Metadata)).Raw)
	}
}
