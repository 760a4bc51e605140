package kafka

import (
	"slices"
	"testing"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

func TestOnlyARecordWithContentClearsTheGuard(t *testing.T) {
	fields := record.Defaults()
	fields.Where = []string{"kind=post"}
	decoded := func(value string) []*pipeline.Message {
		m := &pipeline.Message{Payload: []byte(value)}
		if err := fields.Decode(m, false, func() string { return "position" }); err != nil {
			t.Fatal(err)
		}
		return []*pipeline.Message{m}
	}
	unreadable := slices.Repeat(decoded(`{"kind":"post","body":"a"}`), 100)
	for first, stops := range map[string]bool{
		`{"kind":"like"}`: true, `{"kind":"post","id":1,"__deleted":"true"}`: true, " ": true,
		`{"kind":"post","text":"a"}`: false,
	} {
		g := guard{limit: 100, topics: map[string]*suspicion{}}
		pass, err := g.filter("a", slices.Concat(decoded(first), unreadable))
		if (err != nil) != stops || stops && len(pass) != 1 {
			t.Errorf("after %q, %d records pass with the error %v", first, len(pass), err)
		}
	}
}
