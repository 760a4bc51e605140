package stat

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/mathext"
)

// tolerance keeps rounding from deciding whether a target is met.
const tolerance = 1e-12

// The functions below take a confidence of 0 to go by the estimates. With a higher one they go by the lower end of the
// interval of that level, and what they promise is wrong with a chance of at most 1 - confidence.

// BestF1 returns the highest threshold among those with the best F1.
func (s *Survey) BestF1(confidence float64) (threshold float64) {
	best := -1.0
	for _, t := range s.thresholds {
		if f1 := F1(s.reach(Precision, t, confidence), s.reach(Recall, t, confidence)); f1 > best+tolerance {
			threshold, best = t, f1
		}
	}
	return threshold
}

func (s *Survey) reach(m Measure, threshold, confidence float64) float64 {
	if confidence == 0 {
		return s.value(m, threshold)
	}
	return s.lowest(m, threshold, (1-confidence)/2)
}

// ForRecall returns the highest threshold that reaches a recall. True recall only falls as the threshold rises, so
// choosing among thresholds costs no confidence.
func (s *Survey) ForRecall(target, confidence float64) (threshold float64, found bool) {
	i := sort.Search(len(s.thresholds), func(i int) bool {
		return s.reach(Recall, s.thresholds[i], confidence) >= target-tolerance
	})
	if i == len(s.thresholds) {
		return 0, false
	}
	return s.thresholds[i], true
}

// ForPrecision returns the threshold with the most recall among those that reach a precision.
func (s *Survey) ForPrecision(target, confidence float64) (threshold float64, found bool) {
	best := -1.0
	consider := func(t float64) {
		if recall := s.value(Recall, t); recall > best+tolerance {
			threshold, best = t, recall
		}
	}
	if confidence == 0 {
		for _, t := range s.thresholds {
			if s.value(Precision, t) >= target-tolerance {
				consider(t)
			}
		}
		return threshold, best >= 0
	}
	// Among hundreds of thresholds, one would pass by luck. So they are tested in a fixed order, downwards, until the
	// first failure (Learn then Test, Angelopoulos and others). Few labels lie above the highest thresholds, and one
	// negative there would end the test, so it has several starts, which share the risk.
	tail := (1 - confidence) / precisionStarts
	steps, starts := s.sequence(target, tail)
	tested := 0
	for _, start := range starts {
		for tested = max(tested, start); tested < len(steps); tested++ {
			if s.lowest(Precision, steps[tested], tail) < target-tolerance {
				break
			}
			consider(steps[tested])
		}
	}
	return threshold, best >= 0
}

const (
	precisionStarts = 4
	// stepGrowth is the factor by which the labels above the threshold grow from one test to the next.
	stepGrowth = 1.04
)

// sequence returns the thresholds to test, and the places among them at which to start. Both depend on the scores
// alone, not on what the labels say. The first start has just enough labels above it to pass. Each later one has a
// fixed multiple of the one before, and the last has at most half of all labels.
func (s *Survey) sequence(target, tail float64) (steps []float64, starts []int) {
	labelsAbove := func(i int) (labels float64) {
		for _, h := range s.strata {
			labels += s.boost*float64(h.random.above(s.thresholds[i])) + float64(h.picked.above(s.thresholds[i]))
		}
		return labels
	}
	last := len(s.thresholds) - 1
	all := labelsAbove(last)
	nextStart := min(max(1.5*math.Log(tail)/math.Log(min(target, 0.99)), 20), all/2)
	factor := max(math.Pow(all/2/nextStart, 1.0/precisionStarts), 1.5)
	for i, wanted := -1, nextStart; i < last; wanted = labelsAbove(i) * stepGrowth {
		for i++; i < last && labelsAbove(i) < wanted; {
			i++
		}
		if labelsAbove(i) >= nextStart && len(starts) < precisionStarts {
			starts = append(starts, len(steps))
			nextStart *= factor
		}
		steps = append(steps, s.thresholds[i])
	}
	return steps, starts
}

// PrecisionRange returns where the lowest threshold with a precision lies: from the lowest one whose interval reaches
// it, up to the lowest one that surely does.
func (s *Survey) PrecisionRange(target, confidence float64) Interval {
	likely := Interval{High: 1}
	for _, t := range s.thresholds {
		if precision := s.Estimate(Precision, t, confidence); precision.Low >= target {
			likely = Interval{Low: t, High: t}
		} else if precision.High >= target {
			likely.Low = t
		}
	}
	return likely
}

// BestPrecision returns the highest estimate, and the highest upper bound, at the thresholds with so many labels above
// them. With fewer labels in all, it takes the lowest threshold.
func (s *Survey) BestPrecision(labels int, confidence float64) (best Estimate) {
	for i, t := range s.thresholds {
		above := 0
		for _, h := range s.strata {
			above += h.random.above(t) + h.picked.above(t)
		}
		if above >= labels || i == len(s.thresholds)-1 {
			precision := s.Estimate(Precision, t, confidence)
			best.Value, best.High = max(best.Value, precision.Value), max(best.High, precision.High)
		}
	}
	return best
}

// LikelyHits returns the range in which the hits among n random posts lie, if the rate among all posts is known.
func LikelyHits(rate float64, n int64, confidence float64) (fewest, most int64) {
	atMost := func(k int) float64 { return mathext.RegIncBeta(float64(n)-float64(k), float64(k+1), 1-rate) }
	quantile := func(p float64) int64 {
		return int64(sort.Search(int(n), func(k int) bool { return atMost(k) >= p }))
	}
	return quantile((1 - confidence) / 2), quantile((1 + confidence) / 2)
}

// LabelsFactor returns about how many times the random labels it would take for enough to hold, if the new ones fell
// as the present ones do. It returns 0 if even a hundred times would not do.
func (s *Survey) LabelsFactor(enough func(*Survey) bool) float64 {
	for _, factor := range []float64{1.5, 2, 3, 4, 6, 8, 10, 15, 20, 30, 50, 100} {
		larger := *s
		larger.boost = factor
		if enough(&larger) {
			return factor
		}
	}
	return 0
}

// MostFlags returns how many of n posts may be flagged within a rate; with z above 0, by the rate's upper bound.
func MostFlags(n int64, rate, z float64) int64 {
	return int64(sort.Search(int(n), func(k int) bool {
		return wilson(float64(k+1)/float64(n), float64(n), z).High > rate+tolerance
	}))
}
