package pipeline

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// rig is an engine's surroundings. Tests run it in a synctest bubble, where waiting takes no time.
type rig struct {
	t *testing.T
	// fault, if set, may fail or delay a request.
	fault func(inputs []Input) error
	feed  chan []*Message

	mu       sync.Mutex
	model    string
	sinkErr  error
	requests [][]Input
	outcomes map[string]*Outcome
	acked    int
	cache    map[Key]*Result
}

func newRig(t *testing.T) *rig {
	return &rig{
		t:        t,
		model:    "m",
		feed:     make(chan []*Message, 100),
		outcomes: map[string]*Outcome{},
		cache:    map[Key]*Result{},
	}
}

func scoreOf(content string) float64 { return float64(crc32.ChecksumIEEE([]byte(content))) / (1 << 33) }

func (r *rig) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *rig) Read(ctx context.Context) ([]*Message, error) {
	select {
	case messages, ok := <-r.feed:
		if !ok {
			return nil, io.EOF
		}
		return messages, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *rig) Score(_ context.Context, inputs []Input) (results []Result, err error) {
	r.locked(func() { r.requests = append(r.requests, inputs) })
	time.Sleep(10 * time.Millisecond)
	if r.fault != nil {
		if err := r.fault(inputs); err != nil {
			return nil, err
		}
	}
	r.locked(func() {
		for _, in := range inputs {
			s := Score{Category: "hate", Value: scoreOf(in.Text + in.Image), Assessed: true, Flag: FlagFalse}
			if strings.Contains(in.Text, "MARKER") {
				s.Value = 0.9
				s.Flag = FlagTrue
			}
			results = append(results, Result{Model: r.model, Flagged: s.Flag == FlagTrue, Scores: []Score{s}})
		}
	})
	return results, nil
}

func (r *rig) Write(_ context.Context, outcomes []*Outcome) (err error) {
	r.locked(func() {
		for _, o := range outcomes {
			if err = r.sinkErr; err == nil {
				r.outcomes[o.Message.Position] = o
			}
		}
	})
	return err
}

func (r *rig) Get(_ context.Context, _ []Key) (known map[Key]*Result, _ error) {
	r.locked(func() { known = maps.Clone(r.cache) })
	return known, nil
}

func (r *rig) Put(_ context.Context, results map[Key]*Result) error {
	r.locked(func() { maps.Copy(r.cache, results) })
	return nil
}

// send names each message by its ID, or else its text, and checks that it is durable when acknowledged.
func (r *rig) send(messages ...*Message) {
	for _, m := range messages {
		if m.ID == "" {
			m.ID = m.Text
		}
		m.Position = m.ID
		m.Ack = func(*Outcome) {
			r.locked(func() {
				r.acked++
				if r.outcomes[m.Position] == nil {
					r.t.Errorf("%.40s was acknowledged before it was written", m.Position)
				}
			})
		}
	}
	r.feed <- messages
}

func posts(prefix string, n int) []*Message {
	messages := make([]*Message, n)
	for i := range messages {
		messages[i] = &Message{Text: fmt.Sprint(prefix, i)}
	}
	return messages
}

func (r *rig) engine(cfg Config) *Engine {
	cfg.Scorer, cfg.Sink = r, r
	return New(cfg)
}

// start runs the engine until the returned function closes the feed.
func (r *rig) start(e *Engine) (finish func() Stats) {
	ended := make(chan error)
	go func() { ended <- e.Run(r.t.Context(), r) }()
	return func() Stats {
		r.t.Helper()
		close(r.feed)
		if err := <-ended; err != nil {
			r.t.Fatal(err)
		}
		for _, o := range r.outcomes {
			if o.Status == Scored && o.Chunks == 1 && len(o.Message.Images) == 0 &&
				o.Result.Scores[0].Value != scoreOf(o.Message.Text) {
				r.t.Errorf("%s has another text's score", o.Message.ID)
			}
		}
		return e.Stats()
	}
}

func (r *rig) run(cfg Config, messages ...*Message) Stats {
	r.t.Helper()
	r.send(messages...)
	return r.start(r.engine(cfg))()
}

func failOn(marker string, fault Fault) func([]Input) error {
	return func(inputs []Input) error {
		for _, in := range inputs {
			if strings.Contains(in.Text+in.Image, marker) {
				return &Error{Fault: fault, Message: "failed"}
			}
		}
		return nil
	}
}

func bubble(t *testing.T, name string, test func(t *testing.T, r *rig)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, newRig(t)) }) })
}
