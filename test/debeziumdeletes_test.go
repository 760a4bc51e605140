package test

import (
	"strings"
	"testing"
)

// These values have the shapes that Debezium 3.7 gives them through Connect's JSON converter, with fewer fields.
const (
	debeziumSource  = `"source":{"connector":"postgresql","table":"posts"},"transaction":null`
	insertedRow     = `{"id":3,"title":"Title","body":"A body."}`
	rewrittenDelete = `{"id":3,"title":null,"body":"The column's default.","__deleted":"true"}`
	insertEvent     = `{"before":null,"after":` + insertedRow + `,` + debeziumSource + `,"op":"c"}`
	deleteEvent     = `{"before":{"id":3,"title":null,"body":null},"after":null,` + debeziumSource + `,"op":"d"}`
	truncateEvent   = `{"before":null,"after":null,` + debeziumSource + `,"op":"t"}`
)

func withSchema(payload string) string {
	return `{"schema":{"type":"struct","fields":[],"optional":true},"payload":` + payload + `}`
}

func TestDebeziumRemovalsOfEveryForm(t *testing.T) {
	t.Parallel()
	const erased, hidden, kept = "(0,0)", "(0,1)", "(1,1)"
	for name, c := range map[string]struct {
		id, text string
		// values are the records of one key. An empty one is a tombstone.
		values        []string
		want, warning string
	}{
		"a tombstone": {id: "@key.id", text: "after.body", values: []string{insertEvent, deleteEvent, ""},
			want: erased},
		"no tombstone": {id: "@key.id", text: "after.body", values: []string{insertEvent, deleteEvent}, want: hidden},
		"null":         {id: "@key.id", text: "body", values: []string{insertedRow, "null"}, want: erased},
		"a null payload": {id: "@key.id", text: "payload.body",
			values: []string{withSchema(insertedRow), withSchema("null")}, want: erased},
		"rewritten": {id: "id", text: "body", values: []string{insertedRow, rewrittenDelete}, want: hidden},
		"rewritten with a schema": {id: "@key.id", text: "payload.body",
			values: []string{withSchema(insertedRow), withSchema(rewrittenDelete)}, want: hidden},
		"a user's own column": {id: "id", text: "body",
			values: []string{`{"id":3,"body":"A body.","deleted":"true","__deleted":"false"}`}, want: kept},
		"an id from the value": {id: "after.id", text: "after.body",
			values: []string{insertEvent, deleteEvent, ""}, want: kept, warning: "a delete names no post"},
		"an id from the value, and no tombstone": {id: "payload.after.id", text: "payload.after.body",
			values: []string{withSchema(insertEvent), withSchema(deleteEvent)}, want: kept, warning: "names no post"},
		"an id that the key lacks": {id: "@key.payload.id", text: "after.body",
			values: []string{insertEvent}, want: kept, warning: "key lacks the id"},
		"TRUNCATE": {id: "after.id", text: "after.body",
			values: []string{insertEvent, truncateEvent}, want: kept, warning: "was truncated"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t).withBroker(1)
			worker := s.start("run", "--id-field", c.id, "--text-field", c.text)
			s.produceKeyed(`{"id":3}`, c.values[0])
			s.awaitCount("results", 1)
			for _, value := range c.values[1:] {
				s.produceKeyed(`{"id":3}`, value)
			}
			s.awaitCommitted()
			worker.stop()
			s.want(c.want, `select ((select count(*) from modpipe.results),
				(select count(*) from modpipe.result_history where text = 'A body.'))`)
			equal(t, "dead letters", s.count("dead_letters"), 0)
			log := worker.stderr.String()
			contains(t, log, c.warning)
			equal(t, "warnings", strings.Count(log, "level=WARN"), min(len(c.warning), 1))
		})
	}
}
