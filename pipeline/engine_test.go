package pipeline

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"
)

// slowLimiter grants a request a second.
type slowLimiter struct{ unlimited }

func (slowLimiter) Wait(ctx context.Context) (int, error) { return 0, sleep(ctx, time.Second) }

func TestEngine(t *testing.T) {
	bubble(t, "a lone post leaves at once", func(t *testing.T, r *rig) {
		start := time.Now()
		r.run(Config{}, posts("p", 1)...)
		if time.Since(start) != 10*time.Millisecond {
			t.Errorf("it took %s beside a request of 10ms", time.Since(start))
		}
	})
	bubble(t, "batches grow while quota is scarce", func(t *testing.T, r *rig) {
		finish := r.start(r.engine(Config{Limiter: slowLimiter{}}))
		for _, m := range posts("p", 100) {
			r.send(m)
			time.Sleep(50 * time.Millisecond)
		}
		if stats := finish(); stats.Scored != 100 || stats.Requests > 6 {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "a long text gets its worst chunk's score and place", func(t *testing.T, r *rig) {
		text := strings.Repeat("é", 3000) + " MARKER " + prose(100)
		r.run(Config{}, &Message{ID: "long", Text: text})
		o := r.outcomes["long"]
		if !o.Result.Flagged || o.Result.Scores[0].Value != 0.9 ||
			o.Result.Scores[0].Flag != FlagTrue || o.Chunks < 4 ||
			!strings.Contains(string([]rune(text)[o.WorstStart:o.WorstEnd]), "MARKER") {
			t.Errorf("%+v %+v", o, o.Result)
		}
	})
	bubble(t, "what needs no request gets none", func(t *testing.T, r *rig) {
		longID := strings.Repeat("i", 513)
		r.run(Config{}, &Message{ID: "blank", Text: " \n\u200b\u00a0"}, &Message{ID: "gone", Deleted: true},
			&Message{ID: "big", Text: strings.Repeat("x", 1<<20+1)}, &Message{ID: longID, Text: "x"})
		if len(r.requests) != 0 || r.outcomes["blank"].Status != Blank || r.outcomes["gone"].Status != Deleted ||
			r.outcomes["big"].Problem.Reason != "text_too_long" || r.outcomes[longID].Problem.Reason != "id_too_long" {
			t.Errorf("%d requests, %v", len(r.requests), r.outcomes)
		}
	})
	bubble(t, "ids that differ in a forbidden byte stay different", func(t *testing.T, r *rig) {
		r.run(Config{}, &Message{ID: "a\x00", Text: "x\x00\xff"}, &Message{ID: "a\xff", Text: "y"})
		if a, b := r.outcomes["a\x00"].Message, r.outcomes["a\xff"].Message; a.ID != `a\x00` || b.ID != `a\xff` ||
			a.Text != "x\ufffd\ufffd" {
			t.Errorf("%q %q %q", a.ID, b.ID, a.Text)
		}
	})
	bubble(t, "equal texts are sent once, and equal images each time", func(t *testing.T, r *rig) {
		messages := posts("p", 300)
		for _, m := range messages {
			m.ID = m.Text
			m.Text = m.Text[:2]
		}
		messages = append(messages, &Message{ID: "i1", Images: []string{"u"}},
			&Message{ID: "i2", Images: []string{"u"}})
		if stats := r.run(Config{Cache: r}, messages...); stats.Scored != 302 || stats.Inputs != 12 ||
			stats.CacheHits != 290 {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "a new revision retires the cache", func(t *testing.T, r *rig) {
		r.cache[hash("p0")] = &Result{Model: "m", Revision: 1}
		stats := r.run(Config{Cache: r, Revision: func(string) int { return 2 }}, posts("p", 1)...)
		if stats.Inputs != 1 || r.outcomes["p0"].Result.Revision != 2 {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "chunks of two models are never merged", func(t *testing.T, r *rig) {
		r.fault = func([]Input) error {
			r.locked(func() {
				if r.model = "new"; len(r.requests) == 1 {
					r.model = "old"
				}
			})
			return nil
		}
		stats := r.run(Config{BatchSize: 1, Concurrency: 1}, &Message{ID: "long", Text: prose(100)})
		if o := r.outcomes["long"]; o.Result.Model != "new" || int(stats.Inputs) != o.Chunks+1 {
			t.Errorf("model %s after %d inputs for %d chunks", o.Result.Model, stats.Inputs, o.Chunks)
		}
	})
	bubble(t, "a storage outage is waited out without scoring again", func(t *testing.T, r *rig) {
		r.sinkErr = errors.New("down")
		e := r.engine(Config{})
		r.send(posts("p", 3000)...)
		finish := r.start(e)
		time.Sleep(time.Hour)
		if stats := e.Stats(); stats.Trouble == nil || stats.Inputs > 3*8*32 || stats.Scored != 0 {
			t.Errorf("during the outage: %+v", stats)
		}
		r.locked(func() { r.sinkErr = nil })
		if stats := finish(); stats.Scored != 3000 || stats.Inputs != 3000 || stats.Trouble != nil {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "intake stops at a bound in messages and in bytes", func(t *testing.T, _ *rig) {
		for size, most := range map[int]int{0: maxHeldMessages + 100, 1 << 20: 100} {
			r := newRig(t)
			for i := range 100 {
				messages := posts(strings.Repeat("p", i+1), 100)
				for _, m := range messages {
					m.Payload = messages[0].Payload
					if m.Payload == nil {
						m.Payload = make([]byte, size)
					}
				}
				r.send(messages...)
			}
			e := r.engine(Config{Limiter: slowLimiter{}})
			ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
			time.AfterFunc(400*time.Millisecond, func() {
				if held := e.Stats().Held; held == 0 || held > most {
					t.Errorf("%d messages of %d bytes are held", held, size)
				}
			})
			if err := e.Run(ctx, r); !errors.Is(err, context.DeadlineExceeded) {
				t.Error(err)
			}
			cancel()
		}
	})
	bubble(t, "stopping saves all that was sent and sends no more", func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), 25*time.Millisecond)
		defer cancel()
		e := r.engine(Config{Concurrency: 2})
		r.send(posts("p", 1000)...)
		if err := e.Run(ctx, r); !errors.Is(err, context.DeadlineExceeded) ||
			e.Stats().Inputs != 3*2*32 || r.acked != 3*2*32 {
			t.Errorf("%v, %d acknowledged, %+v", err, r.acked, e.Stats())
		}
	})
}
