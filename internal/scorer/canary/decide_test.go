package canary

import (
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/scorer/quota"
)

// model returns what it adds to the log odds of one of the stand-in's scores.
type model func(category string, score float64) float64

func shiftOf(by float64) model { return func(string, float64) float64 { return by } }

func only(category string, from, by float64) model {
	return func(c string, score float64) float64 {
		if score < from || category != "" && c != category {
			return 0
		}
		return by
	}
}

// simulation runs checks against the stand-in's scores, with seeded jitter on the odds of all of them.
type simulation struct {
	t      *testing.T
	random *rand.Rand
	noise  float64
	keys   []string
	memory memory
	// old answers unless upgraded says otherwise. That is told the number of the request, and a coin tossed for it.
	old, next          model
	upgraded           split
	requests, readings int
	postsFirst         bool
}

type split func(s *simulation, key string, heads bool) bool

func everywhere(*simulation, string, bool) bool { return true }
func nowhere(*simulation, string, bool) bool    { return false }

var splits = map[string]split{
	"by request": func(_ *simulation, _ string, heads bool) bool { return heads },
	"in turn":    func(s *simulation, _ string, _ bool) bool { return s.requests%2 == 0 },
	"by input":   func(s *simulation, _ string, _ bool) bool { return s.random.IntN(2) == 0 },
	"by text":    func(_ *simulation, key string, _ bool) bool { return crc32.ChecksumIEEE([]byte(key))%2 == 0 },
}

func simulate(t *testing.T, seed uint64, noise float64) *simulation {
	t.Helper()
	s := &simulation{
		t: t, random: rand.New(rand.NewPCG(seed, 1)), noise: noise, keys: slices.Clone(texts),
		memory: memory{Canaries: map[string]history{}}, old: shiftOf(0), upgraded: nowhere,
	}
	for _, category := range sandbox.Categories {
		s.keys = append(s.keys, "post "+sandbox.Marker(category))
	}
	s.expect("the first check", 1, 0)
	return s
}

// read sends the fixed texts in one request and the posts in another. As in a check, their order alternates.
func (s *simulation) read(keys []string) (reading, error) {
	s.readings++
	s.postsFirst = !s.postsFirst
	r := reading{}
	for _, posts := range []bool{s.postsFirst, !s.postsFirst} {
		request := slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
			return strings.HasPrefix(key, "post ") != posts
		})
		s.requests += min(len(request), 1)
		heads := s.random.IntN(2) == 0
		for _, key := range request {
			answering := s.old
			if s.upgraded(s, key, heads) {
				answering = s.next
			}
			r[key] = make(scores, len(sandbox.Categories))
			for i, score := range sandbox.Scores(key) {
				category := sandbox.Categories[i]
				factor := math.Exp(answering(category, score)) * (1 + s.noise*(2*s.random.Float64()-1))
				r[key][category] = 1 / (1 + (1-score)/score/factor)
			}
		}
	}
	return r, nil
}

func (s *simulation) expect(what string, checks, revisions int) {
	s.t.Helper()
	got := 0
	for range checks {
		s.postsFirst = true
		first, _ := s.read(s.keys)
		if opened, _ := s.memory.decide(first, s.read); opened {
			got++
		}
	}
	if got != revisions {
		s.t.Fatalf("%s: %d revisions, want %d", what, got, revisions)
	}
}

func (s *simulation) expectRollout(what string, want bool) {
	s.t.Helper()
	if s.memory.Rollout != want {
		s.t.Fatalf("%s: rollout is %v", what, s.memory.Rollout)
	}
}

func TestAThousandChecksWithJitterRaiseNoAlarm(t *testing.T) {
	for seed, noise := range []float64{0.05, 0.11, 0.25} {
		s := simulate(t, uint64(seed), noise)
		s.expect("jitter", 1000, 0)
		s.expectRollout("jitter", false)
		if s.readings > 1010 {
			t.Errorf("jitter of %v took %d readings", noise, s.readings)
		}
	}
}

func TestAChangeOpensOneRevisionAtOnceAndSoDoesItsRollback(t *testing.T) {
	for name, c := range map[string]struct {
		next  model
		noise float64
	}{
		"all scores":                        {next: shiftOf(0.8), noise: 0.25},
		"a small step on a steady endpoint": {next: shiftOf(0.3), noise: 0},
		"one category":                      {next: only("sexual/minors", 0, 1), noise: 0.25},
		"high scores":                       {next: only("", 0.9, -1), noise: 0.25},
		"high scores of one category":       {next: only("self-harm/intent", 0.9, -1.3), noise: 0.25},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(10) {
				s := simulate(t, seed, c.noise)
				s.next = c.next
				s.upgraded = everywhere
				s.expect("the change", 1, 1)
				s.expectRollout("the change", false)
				s.expect("after the change", 10, 0)
				s.upgraded = nowhere
				s.expect("the rollback", 1, 1)
				s.expect("after the rollback", 10, 0)
				s.expectRollout("after the rollback", false)
			}
		})
	}
}

func TestARolloutIsOneRevision(t *testing.T) {
	changes := map[string]model{"all": shiftOf(1), "one category": only("hate", 0, 1.5), "high": only("", 0.9, -1.5)}
	for how, upgraded := range splits {
		for what, next := range changes {
			t.Run(fmt.Sprint(how, ", ", what), func(t *testing.T) {
				s := simulate(t, 1, 0.25)
				s.next = next
				s.upgraded = upgraded
				s.expect("the rollout", 300, 1)
				if s.readings > 340 {
					t.Errorf("300 checks took %d readings", s.readings)
				}
				s.expectRollout("the rollout", true)
				s.upgraded = everywhere
				s.expect("its end", 2*lasting, 0)
				s.expectRollout("its end", false)
				s.next = shiftOf(-2)
				s.expect("a later change", 1, 1)
			})
		}
	}
}

func TestARolloutCanEndInARollbackOrInAThirdModel(t *testing.T) {
	for how, upgraded := range splits {
		t.Run(how, func(t *testing.T) {
			for _, last := range []model{shiftOf(0), shiftOf(3)} {
				s := simulate(t, 2, 0.25)
				s.next = shiftOf(1)
				s.upgraded = upgraded
				s.expect("the rollout", 30, 1)
				s.next = last
				s.upgraded = everywhere
				s.expect("its end", 3*lasting, 1)
				s.expectRollout("its end", false)
			}
		})
	}
}

func TestTheCanariesFitAHundredthOfEachTier(t *testing.T) {
	for tier, every := range map[string]time.Duration{"free": 67 * time.Minute, "1": time.Hour, "5": time.Hour} {
		limits, err := quota.Tier(tier)
		if took := limits.Steady(Cost(32)); err != nil || 110*took > every {
			t.Errorf("tier %s: a reading takes %v of quota (%v)", tier, took, err)
		}
	}
}
