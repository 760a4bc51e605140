package pipeline

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// watchedLimiter has no limit, and notes what it is told.
type watchedLimiter struct {
	mu                sync.Mutex
	cuts, spent       []int
	paused            time.Duration
	lastRequestedCost int
}

func (*watchedLimiter) Wait(context.Context) (int, error) { return 0, nil }

func (l *watchedLimiter) Spend(tokens int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.spent = append(l.spent, tokens)
}

func (l *watchedLimiter) Throttled(err *Error, tokens int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cuts, l.lastRequestedCost = append(l.cuts, tokens), err.TokensRequested
}

func (l *watchedLimiter) Pause(d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.paused += d
}

func TestWhoseFaultA429Is(t *testing.T) {
	for _, wait := range []time.Duration{0, 5 * time.Second} {
		bubble(t, fmt.Sprint("others pass a text that always gets a wait of ", wait), func(t *testing.T, r *rig) {
			r.fault = func(inputs []Input) error {
				if failOn("77", Throttled)(inputs) != nil {
					return &Error{Fault: Throttled, RetryAfter: wait}
				}
				return nil
			}
			limiter := &watchedLimiter{}
			e := r.engine(Config{Concurrency: 1, Limiter: limiter})
			r.send(posts("p", 700)...)
			finish := r.start(e)
			time.Sleep(2*wait + 4*time.Second)
			if early, all := e.Stats(), finish(); early.Scored != 693 || all.Dead != 7 {
				t.Errorf("%+v, and at the end %+v", early, all)
			}
			if len(limiter.cuts) > 0 || limiter.paused > max(wait, time.Second) {
				t.Errorf("the fleet was slowed: %+v", limiter)
			}
		})
	}
	bubble(t, "a request that passes later lowers the limits once", func(t *testing.T, r *rig) {
		start := time.Now()
		r.fault = func([]Input) error {
			if time.Since(start) < time.Second {
				return &Error{Fault: Throttled, RetryAfter: time.Second}
			}
			return nil
		}
		limiter := &watchedLimiter{}
		if stats := r.run(Config{Limiter: limiter}, posts("p", 256)...); stats.Requests != 16 ||
			len(limiter.cuts) != 1 {
			t.Errorf("%+v %+v", stats, limiter)
		}
	})
	for _, fault := range []Fault{Throttled, Denied} {
		bubble(t, "room for nothing but a small probe blames nobody", func(t *testing.T, r *rig) {
			e, start := r.engine(Config{}), time.Now()
			r.fault = func(inputs []Input) error {
				if len(inputs[0].Text) > 40 && time.Since(start) < time.Hour {
					return &Error{Fault: fault}
				}
				return nil
			}
			_, _ = e.Check(t.Context()) // It passes, or the run below fails.
			r.send(&Message{Text: strings.Repeat("calm ", 20)})
			if stats := r.start(e)(); stats.Scored != 1 || stats.Requests > 2500 {
				t.Errorf("%+v", stats)
			}
		})
	}
	for _, fault := range []Fault{Throttled, Unavailable} {
		for _, period := range []int64{2, 3} {
			bubble(t, "failures in a rhythm blame nobody", func(t *testing.T, r *rig) {
				var requests atomic.Int64
				r.fault = func([]Input) error {
					if requests.Add(1)%period != 0 {
						return &Error{Fault: fault}
					}
					return nil
				}
				if stats := r.run(Config{Concurrency: 1}, posts("p", 1)...); stats.Scored != 1 {
					t.Errorf("%+v", stats)
				}
			})
		}
	}
}

func TestImagesAndFirewalls(t *testing.T) {
	for _, cost := range []int{900, 20_000} {
		bubble(t, fmt.Sprint("an image's cost of ", cost, " is learned"), func(t *testing.T, r *rig) {
			var refused atomic.Bool
			r.fault = func([]Input) error {
				if !refused.Swap(true) {
					return &Error{Fault: Throttled, TokenLimit: 50_000, TokensRequested: cost}
				}
				return nil
			}
			limiter := &watchedLimiter{}
			r.run(Config{Concurrency: 1, Limiter: limiter}, &Message{ID: "1", Images: []string{"a", "b"}})
			// The limiter is told that estimate and charge agree, so it does not take texts to be miscounted.
			if got := fmt.Sprint(limiter.spent, limiter.cuts, limiter.lastRequestedCost); got !=
				fmt.Sprint([]int{imageTokens, imageTokens, cost}, []int{cost}, cost) {
				t.Error(got)
			}
		})
	}
	bubble(t, "an image whose host fails is tried for a minute, and holds up nothing", func(t *testing.T, r *rig) {
		start := time.Now()
		r.fault = func(inputs []Input) error {
			if image := inputs[0].Image; image == "gone" || image == "slow" && time.Since(start) < 40*time.Second {
				return &Error{Fault: Unfetched}
			}
			return nil
		}
		e := r.engine(Config{Concurrency: 1})
		r.send(&Message{Text: "one", Images: []string{"gone"}}, &Message{Text: "two", Images: []string{"slow"}})
		r.send(posts("p", 100)...)
		finish := r.start(e)
		time.Sleep(time.Second)
		early, all := e.Stats(), finish()
		if early.Scored != 100 || all.Scored != 101 || r.outcomes["one"].Status != Incomplete || all.Requests > 14 {
			t.Errorf("%+v, and at the end %+v", early, all)
		}
	})
	bubble(t, "a 403 for one text of the first request is that text's", func(t *testing.T, r *rig) {
		r.fault = failOn("p3", Denied)
		if stats := r.run(Config{Concurrency: 1}, posts("p", 20)...); stats.Scored != 19 || stats.Dead != 1 {
			t.Errorf("%+v", stats)
		}
	})
	bubble(t, "the server's reason for failing a probe is told", func(t *testing.T, r *rig) {
		r.fault = func(inputs []Input) error {
			return &Error{Status: 500, Message: "500", Detail: "no worker is free for " + inputs[0].Text}
		}
		e := r.engine(Config{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		r.send(&Message{Text: "private words"})
		if err := e.Run(ctx, r); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatal(err)
		}
		if told := e.Stats().Trouble.Error(); !strings.Contains(told, "no worker is free") ||
			strings.Contains(told, "private") {
			t.Error(told)
		}
	})
}
