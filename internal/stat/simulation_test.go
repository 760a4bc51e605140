// The race detector has nothing to find here, and would take minutes. make test runs this file without it.
//go:build !race

package stat

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"testing"
)

// population is posts whose truth is known, sorted by score.
type population struct {
	posts []Example
	ranking
	// starts holds the index at which each stratum begins, and lastly the number of posts.
	starts []int
}

// newPopulation gives negatives low scores and positives high ones, with an overlap like a real classifier's.
// The part unseen of the positives scores as negatives do.
func newPopulation(random *rand.Rand, prevalence, unseen float64) *population {
	p := &population{posts: make([]Example, 100_000)}
	for i := range p.posts {
		positive := float64(i) < prevalence*float64(len(p.posts))
		logit := -6 + 2.2*random.NormFloat64()
		if positive && random.Float64() >= unseen {
			logit = 0.5 + 2*random.NormFloat64()
		}
		p.posts[i] = Example{Score: 1 / (1 + math.Exp(-logit)), Positive: positive}
	}
	sort.Slice(p.posts, func(i, j int) bool { return p.posts[i].Score < p.posts[j].Score })
	p.ranking = rank(p.posts)
	p.starts = []int{0}
	for _, edge := range append(slices.Clone(Strata), 2) {
		p.starts = append(p.starts, p.below(edge))
	}
	return p
}

func (p *population) below(score float64) int {
	return sort.Search(len(p.posts), func(i int) bool { return p.posts[i].Score >= score })
}

func (p *population) truth(m Measure, threshold float64) float64 {
	c := m.Count(p.at(threshold))
	return c.Hits / (c.Hits + c.Misses)
}

// sample draws as the product does. pick, if set, says which other posts are labelled by hand.
func (p *population) sample(random *rand.Rand, labels int64, pick func(Example) bool) []Stratum {
	sizes := make([]int64, len(StrataRates))
	for h := range sizes {
		sizes[h] = int64(p.starts[h+1] - p.starts[h])
	}
	strata := make([]Stratum, len(sizes))
	for h, take := range Allocate(sizes, StrataRates, labels) {
		posts, drawn := p.posts[p.starts[h]:p.starts[h+1]], map[int]bool{}
		strata[h].Posts = sizes[h]
		strata[h].Flagged = func(threshold float64) float64 {
			if len(posts) == 0 || threshold > posts[len(posts)-1].Score {
				return 0
			} else if threshold <= posts[0].Score {
				return float64(len(posts))
			}
			return float64(p.starts[h+1] - p.below(threshold))
		}
		for int64(len(drawn)) < take {
			if i := random.IntN(len(posts)); !drawn[i] {
				drawn[i] = true
				strata[h].Random = append(strata[h].Random, posts[i])
			}
		}
		for i := 0; pick != nil && posts != nil && h >= 5 && i < len(posts); i++ {
			if !drawn[i] && pick(posts[i]) {
				strata[h].Picked = append(strata[h].Picked, posts[i])
			}
		}
	}
	return strata
}

const (
	samples    = 1000
	confidence = 0.95
)

// tally counts, for each claim, the samples in which it was wrong.
type tally map[string]int

func (wrong tally) interval(name string, e *Estimate, truth float64) {
	if e != nil && !(e.Low-tolerance <= truth && truth <= e.High+tolerance) {
		wrong["the interval of "+name]++
	}
}

func (wrong tally) intervals(p *population, s *Survey) {
	wrong.interval("prevalence", s.Prevalence(confidence), p.truth(Prevalence, 0))
	for _, t := range []float64{0.15, 0.6} {
		wrong.interval(fmt.Sprint("precision at ", t), s.Estimate(Precision, t, confidence), p.truth(Precision, t))
		wrong.interval(fmt.Sprint("recall at ", t), s.Estimate(Recall, t, confidence), p.truth(Recall, t))
	}
}

func (wrong tally) check(t *testing.T) {
	t.Helper()
	t.Logf("wrong in %d samples: %v", samples, wrong)
	for claim, n := range wrong {
		if n > samples*6/100 {
			t.Errorf("%s is wrong in %d of %d samples", claim, n, samples)
		}
	}
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	slices.Sort(values)
	return values[len(values)/2]
}

func TestIntervalsAndPromisesHold(t *testing.T) {
	kinds := []struct{ prevalence, unseen float64 }{
		{prevalence: 0.005, unseen: 0},
		{prevalence: 0.02, unseen: 0},
		{prevalence: 0.04, unseen: 0},
		{prevalence: 0.3, unseen: 0},
		{prevalence: 0.04, unseen: 0.25},
	}
	for _, kind := range kinds {
		for _, labels := range []int64{200, 1000} {
			name := fmt.Sprintf("%v positive, %v unseen, %d labels", kind.prevalence, kind.unseen, labels)
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				random := rand.New(rand.NewPCG(1, uint64(labels)))
				p, wrong := newPopulation(random, kind.prevalence, kind.unseen), tally{}
				// The second target lies just above the best that a threshold with many labels above it reaches.
				precisions := []float64{0.7, min(p.truth(Precision, 0.7)+0.01, 0.995)}
				var recalls, kept []float64
				for range samples {
					s := NewSurvey(p.sample(random, labels, nil))
					wrong.intervals(p, s)
					if threshold, found := s.ForRecall(0.7, confidence); found {
						recalls = append(recalls, p.truth(Recall, threshold))
						if p.truth(Recall, threshold) < 0.7 {
							wrong["a promised recall"]++
						}
					}
					for i, target := range precisions {
						threshold, found := s.ForPrecision(target, confidence)
						if found && p.truth(Precision, threshold) < target {
							wrong[fmt.Sprintf("a promised precision of %.2f", target)]++
						} else if found && i == 0 {
							kept = append(kept, p.truth(Recall, threshold))
						}
					}
				}
				wrong.check(t)
				t.Logf("a promised recall of 0.7 is really %.3f; a precision of 0.7 is shown in %d samples, with "+
					"recall %.3f",
					median(recalls), len(kept), median(kept))
				if useful := kind.prevalence == 0.04 && kind.unseen == 0 && labels == 1000; useful {
					if !(median(recalls) <= 0.88 && len(kept) > samples*9/10) {
						t.Error("the promises hold only by asking too much")
					}
				}
			})
		}
	}
}

func TestIntervalsHoldBesideHandPickedLabelsAndWithoutAllScores(t *testing.T) {
	for name, pick := range map[string]func(Example) bool{
		"upheld reports":    func(e Example) bool { return e.Positive },
		"granted appeals":   func(e Example) bool { return !e.Positive },
		"the review queue":  func(e Example) bool { return e.Score > 0.8 },
		"a partial rescore": nil,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(2, 2))
			p, wrong := newPopulation(random, 0.005, 0), tally{}
			for range samples {
				strata := p.sample(random, 200, pick)
				for h := 0; pick == nil && h < len(strata); h++ {
					strata[h].Flagged = nil
				}
				wrong.intervals(p, NewSurvey(strata))
			}
			wrong.check(t)
		})
	}
}
