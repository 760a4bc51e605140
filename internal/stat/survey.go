package stat

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// Example is a labelled post.
type Example struct {
	Score    float64
	Positive bool
}

// ScoresOf returns the examples' scores.
func ScoresOf(examples []Example) Distribution {
	scores := rank(examples).scores
	slices.Reverse(scores)
	return scores
}

// Stratum is a set of posts from which some were drawn at random to be labelled.
type Stratum struct {
	Posts int64
	// Random holds the drawn labels, and Picked the others among the posts.
	Random, Picked []Example
	// Flagged counts the posts at or above a threshold. It is nil if not all their scores are known.
	Flagged func(threshold float64) float64
}

// Survey is what a set of labels says about a population of posts.
type Survey struct {
	strata []stratum
	// plain is set if the labels are taken as independent draws of equal weight.
	plain bool
	// thresholds holds the labels' distinct scores, the highest first.
	thresholds []float64
	// boost multiplies the labels, to foresee what more of them would show.
	boost float64
}

type stratum struct {
	posts          float64
	random, picked ranking
	flagged        func(threshold float64) float64
}

// ranking holds examples by falling score. positives[i] counts the positive ones among the first i.
type ranking struct {
	scores    []float64
	positives []int
}

func rank(examples []Example) ranking {
	examples = slices.Clone(examples)
	slices.SortFunc(examples, func(a, b Example) int { return cmp.Compare(b.Score, a.Score) })
	r := ranking{scores: make([]float64, len(examples)), positives: make([]int, len(examples)+1)}
	for i, e := range examples {
		r.scores[i], r.positives[i+1] = e.Score, r.positives[i]
		if e.Positive {
			r.positives[i+1]++
		}
	}
	return r
}

// Counts are the numbers of labels on each side of a threshold.
type Counts struct {
	TruePositives  int `json:"true_positives"`
	FalsePositives int `json:"false_positives"`
	FalseNegatives int `json:"false_negatives"`
	TrueNegatives  int `json:"true_negatives"`
}

// CountAt sorts examples by a threshold.
func CountAt(examples []Example, threshold float64) Counts { return rank(examples).at(threshold) }

// above counts the examples at or above a threshold.
func (r ranking) above(threshold float64) int {
	return sort.Search(len(r.scores), func(i int) bool { return r.scores[i] < threshold })
}

func (r ranking) at(threshold float64) Counts {
	flagged := r.above(threshold)
	c := Counts{TruePositives: r.positives[flagged]}
	c.FalsePositives = flagged - c.TruePositives
	c.FalseNegatives = r.positives[len(r.scores)] - c.TruePositives
	c.TrueNegatives = len(r.scores) - flagged - c.FalseNegatives
	return c
}

// NewSurvey returns the survey of a stratified sample.
func NewSurvey(strata []Stratum) *Survey {
	s := &Survey{boost: 1}
	for _, given := range strata {
		kept := stratum{random: rank(given.Random), picked: rank(given.Picked), flagged: given.Flagged}
		kept.posts = float64(max(given.Posts, int64(len(given.Random)+len(given.Picked))))
		s.strata = append(s.strata, kept)
		s.thresholds = append(append(s.thresholds, kept.random.scores...), kept.picked.scores...)
	}
	slices.Sort(s.thresholds)
	s.thresholds = slices.Compact(s.thresholds)
	slices.Reverse(s.thresholds)
	return s
}

// PlainSurvey takes the examples as independent draws of equal weight. Its intervals are Wilson's.
func PlainSurvey(examples []Example) *Survey {
	s := NewSurvey([]Stratum{{Random: examples}})
	s.plain = true
	return s
}

// Measure says which posts are the hits of a share, and which its misses.
type Measure struct{ hits, misses func(Counts) int }

// The measures of a threshold. Prevalence does not depend on it.
var (
	Precision = Measure{
		hits:   func(c Counts) int { return c.TruePositives },
		misses: func(c Counts) int { return c.FalsePositives },
	}
	Recall = Measure{
		hits:   func(c Counts) int { return c.TruePositives },
		misses: func(c Counts) int { return c.FalseNegatives },
	}
	Prevalence = Measure{
		hits:   func(c Counts) int { return c.TruePositives + c.FalseNegatives },
		misses: func(c Counts) int { return c.FalsePositives + c.TrueNegatives },
	}
)

// Count applies the measure to some labels.
func (m Measure) Count(c Counts) Count {
	labels := c.TruePositives + c.FalsePositives + c.FalseNegatives + c.TrueNegatives
	return Count{Labels: float64(labels), Hits: float64(m.hits(c)), Misses: float64(m.misses(c))}
}

// Group applies the measure to the random labels of some posts. mayFlag and mayPass say whether any of the posts can
// be flagged, and whether any can pass.
func (m Measure) Group(posts float64, random Counts, mayFlag, mayPass bool) Group {
	var possible Counts
	if mayFlag {
		possible.TruePositives, possible.FalsePositives = 1, 1
	}
	if mayPass {
		possible.FalseNegatives, possible.TrueNegatives = 1, 1
	}
	return Group{Posts: posts, Random: m.Count(random), NoHits: m.hits(possible) == 0,
		NoMisses: m.misses(possible) == 0}
}

// groups returns a group for each stratum. With split, a stratum whose flagged posts can be counted gives two.
func (s *Survey) groups(m Measure, threshold float64, split bool) []Group {
	groups := make([]Group, 0, 2*len(s.strata))
	add := func(posts float64, random, picked Counts, mayFlag, mayPass bool) {
		g := m.Group(posts, random, mayFlag, mayPass)
		g.Picked = m.Count(picked)
		g.Posts = max(posts, g.Random.Labels+g.Picked.Labels)
		if s.boost > 1 && g.Random.Labels > 0 && !s.plain {
			k := min(s.boost, (g.Posts-g.Picked.Labels)/g.Random.Labels)
			g.Random = Count{Labels: k * g.Random.Labels, Hits: k * g.Random.Hits, Misses: k * g.Random.Misses}
		}
		if g.Posts > 0 {
			groups = append(groups, g)
		}
	}
	above := func(c Counts) Counts { return Counts{TruePositives: c.TruePositives, FalsePositives: c.FalsePositives} }
	below := func(c Counts) Counts { return Counts{FalseNegatives: c.FalseNegatives, TrueNegatives: c.TrueNegatives} }
	for _, h := range s.strata {
		random, picked := h.random.at(threshold), h.picked.at(threshold)
		if !split || h.flagged == nil {
			add(h.posts, random, picked, true, true)
			continue
		}
		flagged := h.flagged(threshold)
		add(flagged, above(random), above(picked), true, false)
		add(h.posts-flagged, below(random), below(picked), false, true)
	}
	return groups
}

// totals estimates the hits and the misses among all posts. Each random label stands for an equal part of its stratum.
func (s *Survey) totals(m Measure, threshold float64) (hits, misses float64) {
	whole, split := s.groups(m, threshold, false), s.groups(m, threshold, true)
	return withinPossible(expectedHits(whole), split), withinPossible(expectedHits(swap(whole)), swap(split))
}

// value is NaN if the labels hold neither a hit nor a miss.
func (s *Survey) value(m Measure, threshold float64) float64 {
	hits, misses := s.totals(m, threshold)
	return hits / (hits + misses)
}

// lowest returns a bound that the measure falls short of with a chance of at most tail.
func (s *Survey) lowest(m Measure, threshold, tail float64) float64 {
	hits, misses := s.totals(m, threshold)
	if hits == 0 {
		return 0
	}
	value := hits / (hits + misses)
	if s.plain {
		return wilson(value, s.boost*(hits+misses), Z(1-2*tail)).Low
	}
	return min(lowestShare(s.groups(m, threshold, true), tail), value)
}

// Estimate measures a threshold. It returns nil if the labels do not define the measure.
func (s *Survey) Estimate(m Measure, threshold, confidence float64) *Estimate {
	value, tail := s.value(m, threshold), (1-confidence)/2
	if math.IsNaN(value) {
		return nil
	}
	opposite := Measure{hits: m.misses, misses: m.hits}
	low, high := s.lowest(m, threshold, tail), 1-s.lowest(opposite, threshold, tail)
	return around(value, low, high)
}

// Prevalence estimates the share of all posts that are positive.
func (s *Survey) Prevalence(confidence float64) *Estimate {
	return s.Estimate(Prevalence, math.Inf(-1), confidence)
}

// FlagRate estimates the share of all posts at or above a threshold.
func (s *Survey) FlagRate(threshold float64) float64 {
	var flagged, posts float64
	for _, g := range s.groups(Precision, threshold, true) {
		posts += g.Posts
		if g.Random.Labels > 0 {
			flagged += g.Posts * (g.Random.Hits + g.Random.Misses) / g.Random.Labels
		} else if !g.NoHits {
			flagged += g.Posts
		}
	}
	return flagged / posts
}

// Point is a point of the precision-recall curve.
type Point struct {
	Threshold float64 `json:"threshold"`
	Precision float64 `json:"precision"`
	Recall    float64 `json:"recall"`
}

// Curve returns a point for each distinct score, the highest first. It needs a positive label.
func (s *Survey) Curve() []Point {
	points := make([]Point, len(s.thresholds))
	for i, t := range s.thresholds {
		points[i] = Point{Threshold: t, Precision: s.value(Precision, t), Recall: s.value(Recall, t)}
	}
	return points
}

// Labels counts the survey's positive and negative labels.
func (s *Survey) Labels() (positives, negatives int) {
	for _, h := range s.strata {
		for _, r := range []ranking{h.random, h.picked} {
			positives += r.at(math.Inf(-1)).TruePositives
			negatives += r.at(math.Inf(-1)).FalsePositives
		}
	}
	return positives, negatives
}

// RandomLabels counts the labels that were drawn.
func (s *Survey) RandomLabels() (n int) {
	for _, h := range s.strata {
		n += len(h.random.scores)
	}
	return n
}

// BothClasses reports whether there are positive and negative labels, without which no threshold can be chosen.
func (s *Survey) BothClasses() bool {
	positives, negatives := s.totals(Prevalence, math.Inf(-1))
	return positives > 0 && negatives > 0
}

// Areas returns the stepwise average precision and the ROC AUC, in which a tie counts half. It needs both classes.
func (s *Survey) Areas() (averagePrecision, rocAUC float64) {
	var positives, negatives float64
	for _, t := range s.thresholds {
		tp, fp := s.totals(Precision, t)
		averagePrecision += (tp - positives) * tp / (tp + fp)
		rocAUC += (fp - negatives) * (tp + positives) / 2
		positives, negatives = tp, fp
	}
	return averagePrecision / positives, rocAUC / (positives * negatives)
}

// F1 is the harmonic mean of precision and recall.
func F1(precision, recall float64) float64 {
	if precision+recall == 0 {
		return 0
	}
	return 2 * precision * recall / (precision + recall)
}
