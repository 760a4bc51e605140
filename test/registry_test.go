package test

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/modpipe/modpipe/internal/sandbox"
)

const (
	avroFrame     = "\x00\x00\x00\x00\x01"
	avroKeyFrame  = "\x00\x00\x00\x00\x02"
	protobufFrame = "\x00\x00\x00\x00\x03\x00"
	guidFrame     = "\x01\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\xff"
)

// startRegistry serves the schemas of the frames above with TLS and a password, and returns the flags for it.
func (s *stack) startRegistry() (*sandbox.Registry, []string) {
	r := &sandbox.Registry{Authorization: "Basic dXNlcjpzZWNyZXQ="}
	post := sandbox.Schema{Text: `{"type":"record","name":"Post","fields":[{"name":"text","type":["null","string"]}]}`}
	r.Put("/schemas/ids/1", post)
	r.Put("/schemas/guids/00112233-4455-6677-8899-aabbccddeeff", post)
	r.Put("/schemas/ids/2", sandbox.Schema{Text: `"long"`})
	r.Put("/schemas/ids/3", sandbox.Schema{Type: "PROTOBUF", Text: `syntax = "proto3"; message P { string text = 1; }`})
	server := httptest.NewTLSServer(r)
	s.t.Cleanup(server.Close)
	s.write("registry.pem",
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	s.env = append(s.env, "MODPIPE_SCHEMA_REGISTRY_USERNAME=user", "MODPIPE_SCHEMA_REGISTRY_PASSWORD=secret",
		"MODPIPE_ID_FIELD=@key")
	return r, []string{"--schema-registry", server.URL, "--schema-registry-ca", "registry.pem"}
}

func (s *stack) produceWithHeaders(key string, value []byte, headers ...kgo.RecordHeader) {
	r := &kgo.Record{Topic: s.topic, Key: []byte(key), Value: value, Headers: headers}
	check(s.t, s.client.ProduceSync(s.t.Context(), r).FirstErr())
}

// produceFramed writes the posts 1 to 4, each in another way.
func (s *stack) produceFramed() {
	s.produceWithHeaders("1", []byte(`{"text":"plain"}`))
	s.produceWithHeaders(avroKeyFrame+"\x04", []byte(protobufFrame+"\x0a\x05proto"))
	s.produceWithHeaders("3", []byte("\x02\x08guid"),
		kgo.RecordHeader{Key: "__value_schema_id", Value: []byte(guidFrame)})
	s.produceWithHeaders(avroKeyFrame+"\x08", []byte(avroFrame+"\x02\x08avro"))
}

const idsAndTexts = "select string_agg(id || text, ' ' order by id) from modpipe.results"

func TestARegistryOutageMakesNoDeadLetter(t *testing.T) {
	s := newStack(t).withBroker(1)
	registry, flags := s.startRegistry()
	s.produceFramed()
	s.start("run", flags[0], flags[1]).fails(1, "--schema-registry-ca")
	doctor := s.run(append([]string{"doctor", "--json"}, flags...)...)
	contains(t, doctor, `posts/0/3 is Avro with schema 1: id \"4\", 4 characters of text`)

	registry.Fault.Store(http.StatusServiceUnavailable)
	worker := s.start(append([]string{"run"}, flags...)...)
	worker.await("records wait for the Schema Registry")
	s.awaitCount("results", 1)
	registry.Fault.Store(0)
	s.awaitCommitted()
	s.want("1plain 2proto 3guid 4avro", idsAndTexts)
	equal(t, "dead letters", s.count("dead_letters"), 0)

	s.produceWithHeaders(avroKeyFrame+"\x08", nil)
	s.produceWithHeaders("5", []byte(avroFrame+"\x02\x7ecut"))
	s.awaitCommitted()
	worker.stop()
	s.want("1plain 2proto 3guid", idsAndTexts)
	s.want("(5,schema_error)", "select (id, reason) from modpipe.dead_letters")
}

func TestRetryRecoversWhatWasReadWithoutARegistry(t *testing.T) {
	s := newStack(t).withBroker(1)
	registry, flags := s.startRegistry()
	s.produceFramed()
	s.work()
	s.run("dead-letters", "retry", "--format", "text")
	retry := append([]string{"dead-letters", "retry"}, flags...)
	registry.Fault.Store(http.StatusBadGateway)
	s.start(retry...).fails(1, "Schema Registry is not available")
	equal(t, "dead letters", s.count("dead_letters where reason = 'schema_registry'"), 3)

	registry.Fault.Store(0)
	s.run(retry...)
	s.want("1plain 2proto 3guid 4avro", idsAndTexts)
	equal(t, "dead letters", s.count("dead_letters"), 0)
}

func TestAVerdictCarriesItsRecordsTrace(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("traced", 1, nil)
	parent := kgo.RecordHeader{Key: "traceparent",
		Value: []byte("00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")}
	state := kgo.RecordHeader{Key: "tracestate", Value: []byte("vendor=1")}
	s.produceWithHeaders("a", []byte(`{"text":"one"}`), parent, kgo.RecordHeader{Key: "other"}, state)
	s.produceWithHeaders("b", []byte(`{"text":"two"}`))
	s.produceWithHeaders("c", nil, parent, kgo.RecordHeader{Key: "tracestate", Value: make([]byte, 2000)})
	s.work("--id-field", "@key", "--output-topic", "traced")

	want := map[string][]kgo.RecordHeader{"a": {parent, state}, "c": {parent}}
	verdicts := s.consume("traced")
	equal(t, "verdicts", len(verdicts), 3)
	for _, v := range verdicts {
		equal(t, "headers of "+string(v.Key), fmt.Sprintf("%s", v.Headers), fmt.Sprintf("%s", want[string(v.Key)]))
	}
}
