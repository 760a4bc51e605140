package record

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

func decode(f Fields, key, value string) *pipeline.Message {
	m := &pipeline.Message{Key: []byte(key), Payload: []byte(value)}
	_ = f.Decode(m, false, func() string { return "position" })
	return m
}

func with(change func(*Fields)) Fields {
	f := Defaults()
	change(&f)
	return f
}

func TestRecordsBecomePosts(t *testing.T) {
	debezium := with(func(f *Fields) {
		f.ID = "payload.after.id"
		f.Text = []string{"payload.after.title", "payload.after.body"}
	})
	for name, c := range map[string]struct {
		fields      Fields
		value, want string
	}{
		"a long number keeps its digits": {
			fields: Defaults(), value: `{"id":1790000000000000123,"text":"hi"}`, want: "1790000000000000123|hi|[]|",
		},
		"the key is not the id": {fields: Defaults(), value: `{"text":"hi"}`, want: "position|hi|[]|"},
		"the key is the id when asked": {
			fields: with(func(f *Fields) { f.ID = KeyID }), value: `{"id":1,"text":"hi"}`, want: `{"k":7}|hi|[]|`,
		},
		"a field of the key": {
			fields: with(func(f *Fields) { f.ID = "@key.k" }), value: `{"text":"hi"}`, want: "7|hi|[]|",
		},
		"an envelope with two texts": {
			fields: debezium, value: `{"payload":{"after":{"id":5,"title":"T","body":"B"}}}`, want: "5|T\n\nB|[]|",
		},
		"an envelope's delete is blank": {fields: debezium, value: `{"payload":{"after":null}}`, want: "||[]|"},
		"JSON inside a string": {
			fields: debezium, value: `{"payload":{"after":"{\"id\":5,\"body\":\"B\"}"}}`, want: "5|B|[]|",
		},
		"a name with dots": {
			fields: debezium, value: `{"payload.after.body":"B"}`, want: "position|B|[]|",
		},
		"the last of two names": {
			fields: Defaults(), value: `{"id":1,"text":"calm","te\u0078t":"rude"}`, want: "1|rude|[]|",
		},
		"another case": {
			fields: Defaults(), value: "\ufeff" + `{"ID":1,"Text":"hi","imageUrl":"u"}`, want: "1|hi|[u]|",
		},
		"images alone": {
			fields: Defaults(), value: `{"id":1,"image_url":["a",{"url":"b"},null]}`, want: "1||[a b]|",
		},
		"Python's NaN": {
			fields: Defaults(), value: `{"id":1,"text":"NaN","x":NaN}`, want: "1|NaN|[]|",
		},
		"a lone surrogate in an id": {
			fields: Defaults(), value: `{"id":"a\ud800","text":"hi"}`, want: `a\ud800|hi|[]|`,
		},
		"Debezium's placeholder in arrays": {
			fields: with(func(f *Fields) { f.Keep = []string{"uuids", "byteas", "n"} }),
			value: `{"id":1,"text":"hi","uuids":["b68a35a7-17ad-35b3-af2a-ae46edb4545a"],` +
				`"byteas":["X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="],"n":1}`,
			want: `1|hi|[]|{"n":1}`,
		},
		"kept fields": {
			fields: with(func(f *Fields) { f.Keep = []string{"user.id", "tags", "absent"} }),
			value:  `{"id":1,"text":"hi","user":{"id":1790000000000000123},"tags":["a"]}`,
			want:   `1|hi|[]|{"user.id":1790000000000000123,"tags":["a"]}`,
		},
	} {
		m := decode(c.fields, `{"k":7}`, c.value)
		if got := fmt.Sprintf("%s|%s|%v|%s", m.ID, m.Text, m.Images, m.Metadata); got != c.want || m.Problem != nil {
			t.Errorf("%s: got %q, %v; want %q", name, got, m.Problem, c.want)
		}
	}
}

func TestUnreadableRecordsSayWhy(t *testing.T) {
	nested := func(depth int) string {
		return `{"text":"hi","x":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
	}
	for value, want := range map[string]string{
		`hello`: "invalid_json: the record is not valid JSON",
		`[1]`:   "invalid_json: the record is an array",
		`{"body":"x","user":{"id":1}}`: `missing_text: the record has no field "text": ` +
			`set --text-field to one of those it has: "body", "user.id"`,
		`{"text":{"en":"x"}}`:        `invalid_field: the text field "text" is an object`,
		`{"text":"x","image_url":5}`: "invalid_field: the image field",
		`{"id":[1],"text":"x"}`:      "invalid_id: ",
		"\x00\x00\x00\x00\x07{}":     "schema_registry: ",
		nested(101):                  "json_too_deep: ",
	} {
		if p := decode(Defaults(), "", value).Problem; p == nil || !strings.HasPrefix(p.Reason+": "+p.Detail, want) {
			t.Errorf("%.40q: got %v, want %q", value, p, want)
		}
	}
	for _, value := range []string{nested(100), `{"text":"` + strings.Repeat("[", 500) + `"}`} {
		if p := decode(Defaults(), "", value).Problem; p != nil {
			t.Errorf("%.40q: %v", value, p)
		}
	}
}

func TestTimesInTheUsualSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-03-25T14:30:00Z": {"2024-03-25T15:30:00+01:00", "2024-03-25 14:30:00", "2024-03-25 14:30",
			"2024-03-25T14:30:00", "2024-03-25 16:30:00+02",
			"2024-03-25 14:30:00.000 UTC", "2024-03-25 09:30:00 -0500", "2024/03/25 14:30", "25/03/2024 14:30",
			"3/25/2024 2:30 PM", "3/25/24 2:30:00\u202fpm",
			"25.03.2024, 14:30", "Mon, 25 Mar 2024 14:30:00 GMT", "Mon Mar 25 14:30:00 +0000 2024",
			"March 25th, 2024 at 10:30 a.m. EDT", "25-Mar-24 14:30",
			"Mon Mar 25 2024 15:30:00 GMT+0100 (Central European Standard Time)", "2024-03-25 14:30:00 +0000 UTC",
			"20240325T143000Z", "20240325143000",
			"1711377000", "1711377000.0", "1711377000000", "1711377000000000", "1711377000000000000",
			"45376.604166666664", "2024年3月25日 14:30"},
		"2024-03-25T00:00:00Z": {"2024-03-25", "20240325", "25 March 2024", "45376", "3/25/2024 12:00 AM"},
		"2024-08-03T00:00:00Z": {"Saturday, August 3, 2024", "3 Aug 2024"},
		"2024-08-03T14:30:00Z": {"3 August 2024 14:30", "Sat Aug 3 14:30:00 2024"},
		"2030-03-17T17:46:40Z": {"1900000000"},
		"0001-01-01T00:00:00Z": {"", " ", "NULL", "NaT"},
	} {
		for _, s := range spellings {
			if got, err := ParseTime(s, ""); err != nil || got.UTC().Format(time.RFC3339Nano) != want {
				t.Errorf("%q: got %v, %v; want %s", s, got, err, want)
			}
		}
	}
	for _, s := range []string{
		"yesterday", "2024-02-30", "12", "2024-03-25 14:30 IST", "2024-03-25 25:00", "1e400", "14:30",
		"infinity", "9223372036854775807", "9223372036825200000", "-9223372036854775808",
	} {
		if got, err := ParseTime(s, ""); err == nil {
			t.Errorf("%q was read as %v", s, got)
		}
	}
}

func TestDayAndMonthAreNeverGuessed(t *testing.T) {
	_, err := ParseTime("01/02/2024", "")
	dayFirst, _ := ParseTime("01/02/2024", DayFirst)
	monthFirst, _ := ParseTime("01/02/2024", MonthFirst)
	if !errors.Is(err, ErrAmbiguousDate) || dayFirst.Month() != time.February || monthFirst.Month() != time.January {
		t.Errorf("%v, %v, %v", err, dayFirst, monthFirst)
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{
		`{"id":1,"text":"a","a":{"b":[1,"\ud800"]},"created_at":"1/2/24 3:04 pm"}`,
		`{"a":"{\"b\":1e999}","text":["x"]}`, `{"image_url":"[\"u\"]"}`, "\x00",
	} {
		f.Add(seed)
	}
	fields := with(func(f *Fields) { f.Keep = []string{"a", "a.b", "a.b.0"} })
	f.Fuzz(func(t *testing.T, value string) {
		m := decode(fields, "", value)
		if m.Metadata != nil && !json.Valid(m.Metadata) {
			t.Errorf("the metadata is not JSON: %s", m.Metadata)
		}
		if HasContent(m) && m.ID == "" ||
			m.Problem != nil && (m.Problem.Reason == "" || len(m.Problem.Detail) > 20_000) {
			t.Errorf("%+v", m)
		}
		var object map[string]json.RawMessage
		var text string
		if json.Unmarshal([]byte(value), &object) == nil && json.Unmarshal(object["text"], &text) == nil &&
			m.Problem == nil && !strings.Contains(text, "\ufffd") && m.Text != text {
			t.Errorf("the text is %q, and encoding/json reads %q", m.Text, text)
		}
	})
}

func TestNamesMatchAcrossCaseAndSpacing(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"image_url", "Image URL"}: true, {"ID", "i_d"}: true, {"_id", "id"}: true, {"CAFÉ", "café"}: true,
		{"id", "image_url"}: false, {"text", "texts"}: false, {"a@", "a`"}: false, {"", ""}: false,
	} {
		if SameName(pair[0], pair[1]) != want || SameName(pair[1], pair[0]) != want {
			t.Errorf("%q: want %v", pair, want)
		}
	}
}
