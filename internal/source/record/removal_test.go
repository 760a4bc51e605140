package record

import (
	"testing"

	"github.com/modpipe/modpipe/pipeline"
)

func TestOnlyConnectsNullIsATombstone(t *testing.T) {
	keyed := with(func(f *Fields) { f.ID = KeyID })
	for value, want := range map[string]bool{
		`null`: true, `{"schema":{"type":"struct"},"payload":null}`: true,
		`"null"`: false, `{}`: false, `{"payload":null}`: false, `{"text":"hi","payload":null}`: false,
		`{"schema":{},"text":null}`: false, `{"schema":{},"payload":null,"text":"hi"}`: false,
	} {
		if m := decode(keyed, "7", value); m.Deleted != want || m.ID != "7" {
			t.Errorf("%s: deleted is %v, for the id %q", value, m.Deleted, m.ID)
		}
	}
	if m := decode(Defaults(), "7", "null"); m.Deleted || m.Problem == nil {
		t.Errorf("without ids from the key, null gives %+v", m)
	}
	m := &pipeline.Message{Key: []byte("7"), Payload: []byte("null")}
	if err := keyed.Decode(m, true, nil); err != nil || m.Deleted || m.Text != "null" {
		t.Errorf("as plain text, null gives %+v, %v", m, err)
	}
}
