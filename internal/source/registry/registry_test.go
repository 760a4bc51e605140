package registry

import (
	"errors"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	guidFrame = "\x01\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\xff"
	// maxLong is the largest 64-bit integer in Avro, and instant is 2024-03-25T14:30:00Z in milliseconds.
	maxLong = "\xfe\xff\xff\xff\xff\xff\xff\xff\xff\x01"
	instant = "\x80\x99\xa5\xe0\xce\x63"
)

func frame(id byte) string { return "\x00\x00\x00\x00" + string([]byte{id}) }

func serve(t testing.TB) (*Client, *sandbox.Registry) {
	r := &sandbox.Registry{Authorization: "Bearer secret"}
	author := []sandbox.SchemaReference{{Name: "a.Author", Subject: "author", Version: 1}}
	common := []sandbox.SchemaReference{{Name: "c/common.proto", Subject: "c/common.proto", Version: 2}}
	for path, schema := range map[string]sandbox.Schema{
		"/subjects/author/versions/1": {Text: `{"type":"record","name":"Author","namespace":"a",
			"fields":[{"name":"name","type":"string"}]}`},
		"/schemas/ids/1": {References: author, Text: `{"type":"record","name":"Post","fields":[
			{"name":"id","type":"long"}, {"name":"text","type":["null","string"]},
			{"name":"created_at","type":{"type":"long","logicalType":"timestamp-millis"}},
			{"name":"author","type":["null","a.Author"]}]}`},
		"/schemas/ids/2": {Text: `"string"`},
		"/schemas/ids/3": {Text: `{"type":"record","name":"Post","fields":[{"name":"text","type":"bytes"},
			{"name":"price","type":{"type":"bytes","logicalType":"decimal","precision":4,"scale":2}},
			{"name":"tags","type":{"type":"array","items":{"type":"enum","name":"T","symbols":["A","B"]}}},
			{"name":"next","type":["null","Post"]}]}`},
		"/subjects/c/common.proto/versions/2": {Type: "PROTOBUF",
			Text: `syntax = "proto3"; package c; message Author { string name = 1; }`},
		"/schemas/ids/4": {Type: "PROTOBUF", References: common, Text: `syntax = "proto3";
			import "c/common.proto"; import "google/protobuf/timestamp.proto";
			import "google/protobuf/wrappers.proto"; import "confluent/type/decimal.proto";
			message First { uint64 id = 1; string text = 2; }
			message Outer {
				map<string, string> labels = 1;
				message Post {
					google.protobuf.StringValue text = 1; google.protobuf.Timestamp at = 2; c.Author author = 3;
					confluent.type.Decimal price = 4;
				}
			}
			message Printed {
				repeated LabelsEntry labels = 1;
				message LabelsEntry { option map_entry = true; string key = 1; string value = 2; }
			}`},
		"/schemas/ids/5": {Type: "JSON", Text: `{"type":"object"}`},
		"/schemas/ids/7": {Text: `{"type":"array","items":"null"}`},
		"/schemas/ids/6": {Text: `{"type":"unheard of"}`},
		"/schemas/guids/00112233-4455-6677-8899-aabbccddeeff": {Text: `"long"`},
	} {
		r.Put(path, schema)
	}
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	client, err := New(Config{URL: server.URL + "/", Token: "secret"})
	if err != nil {
		t.Fatal(err)
	}
	return client, r
}

var (
	avroPost   = frame(1) + maxLong + "\x02\x04hi" + instant + "\x02\x06Ann"
	nestedPost = "\x0a\x04\x0a\x02hi\x12\x02\x08\x3c\x1a\x05\x0a\x03Ann\x22\x05\x0a\x01\x7b\x18\x02"
	nestedJSON = `{"text":"hi","at":"1970-01-01T00:01:00Z","author":{"name":"Ann"},"price":1.23}`
)

var readable = map[string]string{
	avroPost: `{"author":{"name":"Ann"},"created_at":"2024-03-25T14:30:00Z",` +
		`"id":9223372036854775807,"text":"hi"}`,
	frame(1) + "\x02\x00\x00\x00": `{"author":null,"created_at":"1970-01-01T00:00:00Z",` +
		`"id":1,"text":null}`,
	frame(2) + "\x06a\"b":                       `a"b`,
	frame(3) + "\x04hi\x02\x7b\x02\x02\x00\x00": `{"next":null,"price":1.23,"tags":["B"],"text":"hi"}`,

	frame(4) + "\x00": `{"id":0,"text":""}`,
	frame(4) + "\x00\x08\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01": `{"id":18446744073709551615,"text":""}`,

	frame(4) + "\x04\x02\x00" + nestedPost:          nestedJSON,
	frame(4) + "\x04\x02\x02" + nestedPost:          nestedJSON,
	frame(4) + "\x02\x02\x0a\x06\x0a\x01k\x12\x01v": `{"labels":{"k":"v"}}`,
	frame(4) + "\x02\x04\x0a\x06\x0a\x01k\x12\x01v": `{"labels":{"k":"v"}}`,

	frame(5) + `{"text":"hi"}`:    `{"text":"hi"}`,
	guidFrame + maxLong:           `9223372036854775807`,
	`{"text":"plain"}`:            `{"text":"plain"}`,
	"\x01ACTION waves at you\x01": "\x01ACTION waves at you\x01",
}

func TestFramedValuesBecomeJSON(t *testing.T) {
	client, _ := serve(t)
	for data, want := range readable {
		if got, err := client.read(t.Context(), "value", []byte(data)); err != nil || string(got.Value) != want {
			t.Errorf("%q gives %s, %v; want %s", data, got.Value, err, want)
		}
	}
}

func decode(t testing.TB, client *Client, idField, key string, value []byte) (*pipeline.Message, error) {
	fields := record.Defaults()
	fields.ID = idField
	m := &pipeline.Message{Key: []byte(key), Payload: value}
	_, err := client.Decode(t.Context(), m, fields, false, func() string { return "position" })
	return m, err
}

func TestWhatItsSchemaCannotDecodeIsAProblem(t *testing.T) {
	client, _ := serve(t)
	for data, want := range map[string]string{
		avroPost[:20]:                         "do not fit",
		avroPost + "more":                     "do not fit",
		frame(4):                              "do not fit",
		frame(4) + "\x02\x12":                 "do not fit",
		frame(4) + "\x00\x10\x01":             "do not fit",
		frame(4) + "\x00\x48\x01":             "do not fit",
		frame(7) + "\xfe\xff\xff\xff\x0f\x00": "do not fit",
		frame(3) + strings.Repeat("\x00\x02\x00\x00\x02", 200_000): "do not fit",
		frame(6) + "\x00":                   "the schema itself",
		frame(99) + "\x00":                  "does not have it",
		"\x01" + guidFrame[2:] + "\x00\x00": "does not have it",
	} {
		m, err := decode(t, client, "@key", frame(2)+"\x0442", []byte(data))
		if err != nil || m.Problem == nil || !strings.Contains(m.Problem.Detail, want) || m.ID != "42" {
			t.Errorf("%.40q gives %q, %v, %v; want %s", data, m.ID, m.Problem, err, want)
		}
	}
}

func TestKeysGiveIDsAndKeepTheirBytes(t *testing.T) {
	client, _ := serve(t)
	m, err := decode(t, client, "@key.id", avroPost, nil)
	if err != nil || !m.Deleted || m.ID != "9223372036854775807" || string(m.Key) != avroPost {
		t.Errorf("a tombstone gives %+v, %v", m, err)
	}
	m, err = decode(t, client, "@key", "7", []byte(frame(2)+"\x00"))
	if err != nil || m.Deleted {
		t.Errorf("an empty string gives %+v, %v", m, err)
	}
	m, err = decode(t, client, "id", frame(99)+"not needed", []byte(avroPost))
	if err != nil || m.Problem != nil || m.Text != "hi" || string(m.Payload) != avroPost {
		t.Errorf("an unused key gives %+v, %v", m, err)
	}
}

func TestAnOutageIsNoProblemOfTheRecord(t *testing.T) {
	client, server := serve(t)
	for _, status := range []int32{200, 401, 403, 404, 429, 500, 503} {
		server.Fault.Store(status)
		for _, data := range []string{avroPost, guidFrame + maxLong} {
			m, err := decode(t, client, "id", "", []byte(data))
			if !errors.Is(err, ErrUnavailable) || m.Problem != nil {
				t.Errorf("status %d gives %v, %v", status, m.Problem, err)
			}
		}
	}
	for _, status := range []int32{0, 503} {
		server.Fault.Store(status)
		if m, err := decode(t, client, "id", "", []byte(avroPost)); err != nil || m.Text != "hi" {
			t.Errorf("a schema that was fetched gives %+v, %v", m, err)
		}
	}
}

func FuzzFramed(f *testing.F) {
	client, _ := serve(f)
	for data := range readable {
		if data[0] == 0 {
			f.Add(data[4]-1, []byte(data[5:]))
		}
	}
	f.Fuzz(func(t *testing.T, choice byte, body []byte) {
		s, err := client.schema(t.Context(), schemaID{number: uint32(choice%4 + 1)})
		if err != nil {
			t.Fatal(err)
		}
		if json, err := s.toJSON(body); err == nil && !gjson.ValidBytes(json) {
			t.Errorf("%q is not JSON", json)
		}
	})
}
