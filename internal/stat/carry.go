package stat

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"
)

// Pair is a post's score under an old model and under a new one.
type Pair struct{ Old, New float64 }

// Lopsided returns the chance that a + b events, each of the first kind with the chance share, are split at least as
// unevenly as this in either direction.
func Lopsided(a, b int, share float64) float64 {
	atMost := func(k, others int, p float64) float64 {
		if others == 0 {
			return 1
		}
		return mathext.RegIncBeta(float64(others), float64(k+1), 1-p)
	}
	return min(2*atMost(a, b, share), 2*atMost(b, a, 1-share), 1)
}

// CarryRange returns the range that holds the new model's threshold at which it flags as many of all posts as the old
// model does at threshold. The pairs are a simple random sample. A threshold is ruled out if the posts that only the
// new model flags, and those that only the old one does, are too unequal in number (McNemar's exact test).
func CarryRange(pairs []Pair, threshold, confidence float64) Interval {
	pairs = slices.Clone(pairs)
	slices.SortFunc(pairs, func(a, b Pair) int { return cmp.Compare(b.New, a.New) })
	var onlyOld, onlyNew int
	for _, p := range pairs {
		if p.Old >= threshold {
			onlyOld++
		}
	}
	likely := Interval{High: 1}
	for i, p := range pairs {
		ruledOut := func() bool { return Lopsided(onlyOld, onlyNew, 0.5) < 1-confidence }
		// The counts so far are those of every threshold between this score and the one before.
		if newScore := i == 0 || p.New < pairs[i-1].New; newScore && onlyOld > onlyNew && ruledOut() {
			likely.High = math.Nextafter(p.New, 2)
		} else if newScore && onlyNew > onlyOld && ruledOut() {
			likely.Low = pairs[i-1].New
			break
		}
		if p.Old >= threshold {
			onlyOld--
		} else {
			onlyNew++
		}
	}
	likely.High = min(likely.High, 1)
	return likely
}

// CarryRangeApart is CarryRange for independent samples of the two models' scores.
func CarryRangeApart(before, after Distribution, threshold, confidence float64) Interval {
	flagged := len(before) - before.Below(threshold)
	share := float64(len(before)) / float64(len(before)+len(after))
	likely := Interval{High: 1}
	for above := range after {
		score := after[len(after)-1-above]
		if above > 0 && score == after[len(after)-above] || Lopsided(flagged, above, share) >= 1-confidence {
			continue
		}
		if float64(above)/float64(len(after)) > before.Rate(threshold) {
			likely.Low = after[len(after)-above]
			break
		}
		likely.High = min(math.Nextafter(score, 2), 1)
	}
	return likely
}
