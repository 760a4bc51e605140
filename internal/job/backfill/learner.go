package backfill

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"github.com/modpipe/modpipe/internal/scorer/builtin"
)

const (
	// The learner keeps a random part of the risky posts and of the others, and of each the start of its text.
	maxRisky, maxOthers = 5_000, 15_000
	maxExampleBytes     = 1000

	learningPasses = 5
	learningRate   = 0.5
)

// learner guesses how likely a post is to be flagged. It corrects the built-in model by the job's own results.
type learner struct {
	mu            sync.Mutex
	risky, others reservoir
	correction    *builtin.Linear
	features      builtin.Features
}

// reservoir is a simple random sample of the examples that were offered.
type reservoir struct {
	examples []builtin.Example
	offered  int
}

func (r *reservoir) offer(room int, example func() builtin.Example) {
	r.offered++
	if len(r.examples) < room {
		r.examples = append(r.examples, example())
	} else if i := rand.IntN(r.offered); i < room {
		r.examples[i] = example()
	}
}

// see takes a stored post. Any category counts, and so does a score that falls short of a flag.
func (l *learner) see(text string, m mark) {
	target := m.topScore() * m.topScore()
	if m&markFlagged != 0 {
		target = 1
	}
	example := func() builtin.Example {
		start := strings.Clone(text[:min(len(text), maxExampleBytes)])
		return builtin.Example{Text: start, Target: target, Offset: builtin.Logit(start)}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if target >= 0.1 {
		l.risky.offer(maxRisky, example)
	} else {
		l.others.offer(maxOthers, example)
	}
}

// learn fits the correction to what has been seen. It must not run beside chance.
func (l *learner) learn() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.correction = builtin.Fit(slices.Concat(l.risky.examples, l.others.examples), learningPasses, learningRate, 1)
}

// chance must follow learn.
func (l *learner) chance(text string) float64 {
	l.features = builtin.Extract(l.features[:0], text)
	return builtin.Chance(builtin.Logit(text) + l.correction.Logit(l.features))
}
