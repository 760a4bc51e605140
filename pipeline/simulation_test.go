package pipeline

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/time/rate"
)

// poisons are the ways in which a service fails on one input every time, by the marker word in that input.
var poisons = map[string]Error{
	"<400>":        {Fault: Rejected, Status: 400},
	"<403>":        {Fault: Denied, Status: 403},
	"<413>":        {Fault: TooLarge, Status: 429},
	"<429>":        {Fault: Throttled, Status: 429, RetryAfter: 2 * time.Second},
	"<429 bare>":   {Fault: Throttled, Status: 429},
	"<429 costly>": {Fault: Throttled, Status: 429, TokenLimit: 10_000, TokensRequested: 90_000},
	"<500>":        {Fault: Unavailable, Status: 500},
	"<reset>":      {Fault: Unreachable},
}

// service is an endpoint with a quota, outages, random failures, slow replies and poisons.
type service struct {
	*rig
	random *rand.Rand
	start  time.Time
	// quota is the server's own token bucket. It says how long to wait unless it is terse.
	quota *rate.Limiter
	terse bool
	// flaky is the chance of a random failure, and slowest bounds the time of a reply.
	flaky   float64
	slowest time.Duration
	outages []outage
	// trace holds a line for each request. giveUp ends a run that makes far too many.
	trace  []string
	giveUp func()
}

// outage fails all requests above a size for a time.
type outage struct {
	from, to time.Duration
	fault    Fault
	above    int
}

func (s *service) answer(inputs []Input) (err error) {
	var delay time.Duration
	s.locked(func() {
		delay, err = time.Duration(s.random.Int64N(int64(s.slowest))), s.decide(inputs)
		first := inputs[0].Text + inputs[0].Image
		s.trace = append(s.trace,
			fmt.Sprint(time.Since(s.start), len(inputs), " ", first[max(len(first)-14, 0):], ": ", err))
		if len(s.trace) > 20_000 {
			s.giveUp()
		}
	})
	time.Sleep(delay)
	return err
}

func (s *service) decide(inputs []Input) error {
	tokens := 0
	for _, in := range inputs {
		tokens += in.Tokens
	}
	for _, o := range s.outages {
		if now := time.Since(s.start); o.from <= now && now < o.to && tokens > o.above {
			return &Error{Fault: o.fault, Message: "outage"}
		}
	}
	if s.random.Float64() < s.flaky {
		return &Error{Fault: []Fault{Unavailable, Throttled}[s.random.IntN(2)], Message: "flaky"}
	}
	if !s.quota.AllowN(time.Now(), tokens) {
		refusal := &Error{Fault: Throttled, Message: "over the quota"}
		if !s.terse {
			missing := float64(tokens) - s.quota.Tokens()
			refusal.RetryAfter = time.Duration(missing/float64(s.quota.Limit())*float64(time.Second)) + time.Millisecond
		}
		return refusal
	}
	for _, in := range inputs {
		content := in.Text + in.Image
		if poison, ok := poisons[content[max(strings.IndexByte(content, '<'), 0):]]; ok {
			return &poison
		}
	}
	return nil
}

func newService(r *rig, random *rand.Rand) *service {
	pick := func(values ...float64) float64 { return values[random.IntN(len(values))] }
	s := &service{
		rig: r, random: random, start: time.Now(), terse: random.IntN(2) == 0, flaky: pick(0, 0, 0.05, 0.3),
		quota:   rate.NewLimiter(rate.Limit(pick(1e9, 5000, 1000, 200)), 10_000),
		slowest: time.Duration(pick(1e6, 3e8, 2e10)),
	}
	// The outages lie apart, since two that follow each other within one probe would look like a poison.
	for from := time.Duration(0); len(s.outages) < 3 && random.IntN(4) > 0; from += time.Hour {
		o := outage{from: from + time.Duration(pick(0.03, 1, 20)*float64(time.Second))}
		o.to = o.from + time.Duration(pick(0.1, 3, 900)*float64(time.Second))
		o.fault = []Fault{Unavailable, Unreachable, Throttled, Throttled, Denied, Rejected}[random.IntN(6)]
		if o.fault == Throttled {
			o.above = int(pick(0, 10)) // With 10, the short probe fits and no post does.
		}
		s.outages = append(s.outages, o)
	}
	r.fault = s.answer
	return s
}

// mixedPosts returns texts of all sizes and a few images. Some of both are poisoned.
func mixedPosts(random *rand.Rand) (messages []*Message, poisoned map[string]bool) {
	markers := []string{"<400>", "<403>", "<413>", "<429>", "<429 bare>", "<429 costly>", "<500>", "<reset>"}
	share := []float64{0, 0.01, 0.05}[random.IntN(3)]
	poisoned = map[string]bool{}
	for i := range 1 + random.IntN(150) {
		m := &Message{ID: fmt.Sprint(i)}
		content := fmt.Sprint(i, strings.Repeat(" calm words", []int{5, 5, 20, 150}[random.IntN(4)]))
		if random.Float64() < share {
			content += markers[random.IntN(len(markers))]
			poisoned[m.ID] = true
		}
		if m.Text = content; random.IntN(40) == 0 {
			m.Text, m.Images = "", []string{content}
		}
		messages = append(messages, m)
	}
	return messages, poisoned
}

func TestEveryGoodPostIsStoredWhateverFails(t *testing.T) {
	for seed := range uint64(400) {
		bubble(t, fmt.Sprint("seed ", seed), func(t *testing.T, r *rig) {
			random := rand.New(rand.NewPCG(seed, 14))
			messages, poisoned := mixedPosts(random)
			e := r.engine(Config{Concurrency: 1 + random.IntN(2)*7, BatchSize: []int{1, 8, 32}[random.IntN(3)]})
			// An engine that has had no answer may end at an outage, to tell its operator.
			if _, err := e.Check(t.Context()); err != nil {
				t.Fatal(err)
			}
			s := newService(r, random)
			r.send(messages...)
			close(r.feed)
			ctx, cancel := context.WithTimeout(t.Context(), 24*time.Hour)
			defer cancel()
			s.giveUp = cancel
			if err := e.Run(ctx, r); err != nil {
				t.Fatalf("the run did not end (%v): %+v\n%s", err, e.Stats(),
					strings.Join(s.trace[len(s.trace)-25:], "\n"))
			}
			for _, m := range messages {
				o := r.outcomes[m.ID]
				if poisoned[m.ID] != (o.Status == Dead) {
					t.Errorf("the post %s ended as %s (%+v)", m.ID, o.Status, o.Problem)
				} else if o.Status == Scored && o.Result.Scores[0].Value != scoreOf(m.Text+strings.Join(m.Images, "")) {
					t.Errorf("the post %s has another's score", m.ID)
				}
			}
		})
	}
}
