package pipeline

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"
)

func TestBadInputs(t *testing.T) {
	for fault, reason := range map[Fault]string{
		Rejected:    "rejected",
		TooLarge:    "rejected",
		Unavailable: "api_error",
		Confirmed:   "rejected",
	} {
		bubble(t, "only the bad input dies as "+reason, func(t *testing.T, r *rig) {
			r.fault = failOn("p77", fault)
			stats := r.run(Config{}, posts("p", 200)...)
			if o := r.outcomes["p77"]; stats.Scored != 199 || stats.Dead != 1 ||
				o.Problem.Reason != reason || stats.Requests > 55 {
				t.Errorf("%+v %+v", stats, o)
			}
		})
	}
	bubble(t, "a failed image leaves the post incomplete, not clean", func(t *testing.T, r *rig) {
		r.fault = failOn("broken", Rejected)
		r.run(Config{}, &Message{ID: "both", Text: "calm", Images: []string{"broken"}},
			&Message{ID: "alone", Images: []string{"broken"}},
			&Message{ID: "flagged", Text: "MARKER", Images: []string{"broken"}})
		if o := r.outcomes["both"]; o.Status != Incomplete || o.Flagged() != FlagUnknown ||
			o.Result.Scores[0].Value != scoreOf("calm") {
			t.Errorf("%+v", o)
		}
		if r.outcomes["alone"].Status != Dead || r.outcomes["flagged"].Flagged() != FlagTrue {
			t.Errorf("%+v %+v", r.outcomes["alone"], r.outcomes["flagged"])
		}
	})
	bubble(t, "an image that always fails is given up, but not while all images do", func(t *testing.T, r *rig) {
		start := time.Now()
		r.fault = func(inputs []Input) error {
			if image := inputs[0].Image; image == "cursed" || image != "" && time.Since(start) < time.Hour {
				return errors.New("down")
			}
			return nil
		}
		r.run(Config{}, &Message{ID: "good", Images: []string{"u"}}, &Message{ID: "bad", Images: []string{"cursed"}})
		if r.outcomes["good"].Status != Scored || r.outcomes["bad"].Status != Dead {
			t.Errorf("%+v %+v", r.outcomes["good"], r.outcomes["bad"])
		}
	})
	bubble(t, "one post cannot spend the quota on images", func(t *testing.T, r *rig) {
		m := &Message{ID: "many", Text: "calm"}
		for i := range 10_000 {
			m.Images = append(m.Images, fmt.Sprint(i/2))
		}
		if stats := r.run(Config{}, m); stats.Requests != 1+maxImages || stats.Incomplete != 1 {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "a failed chunk fails its post", func(t *testing.T, r *rig) {
		r.fault = failOn("broken", Rejected)
		if stats := r.run(Config{}, &Message{ID: "long", Text: prose(200) + "broken"}); stats.Dead != 1 ||
			stats.Scored != 0 {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "a server's limit on arrays is learned", func(t *testing.T, r *rig) {
		r.fault = func(inputs []Input) error {
			if len(inputs) > 4 {
				return &Error{Fault: Rejected}
			}
			return nil
		}
		// Splitting every batch takes over 1,900.
		if stats := r.run(Config{}, posts("p", 4000)...); stats.Scored != 4000 || stats.Requests > 1300 {
			t.Errorf("%+v", stats)
		}
	})
}

func TestFaultsOfOthersMakeNoDeadLetters(t *testing.T) {
	for _, fault := range []Fault{Unavailable, Unreachable, Throttled, Rejected, Denied} {
		bubble(t, "an outage pauses and resumes", func(t *testing.T, r *rig) {
			var down atomic.Bool
			r.fault = func([]Input) error {
				if down.Load() {
					return &Error{Fault: fault, Message: "down"}
				}
				return nil
			}
			e := r.engine(Config{})
			finish := r.start(e)
			r.send(posts("before", 10)...)
			time.Sleep(time.Second)
			down.Store(true)
			r.send(posts("during", 1000)...)
			time.Sleep(time.Hour)
			if stats := e.Stats(); stats.Trouble == nil || stats.Requests > 1000 {
				t.Errorf("fault %d, during: %+v", fault, stats)
			}
			down.Store(false)
			if stats := finish(); stats.Scored != 1010 || stats.Dead != 0 || stats.Trouble != nil {
				t.Errorf("fault %d, after: %+v", fault, stats)
			}
		})
	}
	for _, rate := range []float64{0.1, 0.5, 0.9} {
		bubble(t, "random failures", func(t *testing.T, r *rig) {
			random := rand.New(rand.NewPCG(1, 1))
			r.fault = func([]Input) (err error) {
				r.locked(func() {
					if random.Float64() < rate {
						err = errors.New("flaky")
					}
				})
				return err
			}
			if stats := r.run(Config{BatchSize: 4, Concurrency: 1}, posts("p", 200)...); stats.Scored != 200 {
				t.Errorf("at %v: %+v", rate, stats)
			}
		})
	}
	for _, fault := range []Fault{Denied, Unreachable, Rejected} {
		bubble(t, "an engine that was never answered gives up", func(t *testing.T, r *rig) {
			r.fault = failOn("", fault)
			r.send(posts("p", 100)...)
			start := time.Now()
			if _, ok := errors.AsType[*Error](r.engine(Config{}).Run(t.Context(), r)); !ok || r.acked != 0 ||
				time.Since(start) > 3*time.Second {
				t.Errorf("fault %d: ended %v after %s with %d acknowledged", fault, ok, time.Since(start), r.acked)
			}
		})
	}
	bubble(t, "a 429's wait holds back every request", func(t *testing.T, r *rig) {
		var refused atomic.Bool
		r.fault = func([]Input) error {
			if !refused.Swap(true) {
				return &Error{Fault: Throttled, RetryAfter: time.Minute}
			}
			return nil
		}
		e := r.engine(Config{Concurrency: 1})
		r.send(posts("p", 100)...)
		finish := r.start(e)
		time.Sleep(59 * time.Second)
		if during, after := e.Stats(), finish(); during.Requests != 1 || after.Scored != 100 {
			t.Errorf("%+v %+v", during, after)
		}
	})
}
