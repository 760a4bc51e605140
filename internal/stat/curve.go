// Package stat holds the statistics, as pure functions that can be read and simulated without a database.
//
// A Distribution is a set of scores, with its quantiles, histograms and distances from another. A Curve is a set of
// labelled Examples, from which a threshold is chosen and its Confusion is measured. Allocate plans a sample.
// The rule everywhere is that a post is flagged if score >= threshold.
package stat

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// tolerance keeps rounding from deciding whether a target is met.
const tolerance = 1e-12

// Example is a labelled post. It stands for Weight posts.
type Example struct {
	Score    float64
	Positive bool
	Weight   float64
}

// cell is a number of labelled posts, their total weight, and the total of their squared weights.
type cell struct {
	n              int
	weight, square float64
}

func (c cell) plus(d cell) cell { return cell{c.n + d.n, c.weight + d.weight, c.square + d.square} }

func (c cell) minus(d cell) cell {
	if c.n == d.n {
		return cell{} // exactly, whatever rounding left
	}
	return cell{c.n - d.n, c.weight - d.weight, c.square - d.square}
}

// tally holds the positive and the negative examples among some.
type tally struct{ positive, negative cell }

func (t *tally) add(e Example) {
	c := cell{n: 1, weight: e.Weight, square: e.Weight * e.Weight}
	if e.Positive {
		t.positive = t.positive.plus(c)
	} else {
		t.negative = t.negative.plus(c)
	}
}

// Interval is a confidence interval.
type Interval struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// Confusion is how a rule does on the labelled posts. The counts are of labels; the rates are weighted,
// and null where nothing defines them.
type Confusion struct {
	TruePositives     int       `json:"true_positives"`
	FalsePositives    int       `json:"false_positives"`
	FalseNegatives    int       `json:"false_negatives"`
	TrueNegatives     int       `json:"true_negatives"`
	Precision         *float64  `json:"precision"`
	Recall            *float64  `json:"recall"`
	F1                *float64  `json:"f1"`
	PrecisionInterval *Interval `json:"precision_interval"`
	RecallInterval    *Interval `json:"recall_interval"`
}

// Confusion measures a threshold. z is the normal quantile of the intervals.
func (c Curve) Confusion(threshold, z float64) Confusion {
	flagged, all := c.at(threshold), c.all()
	m := Confusion{TruePositives: flagged.positive.n, FalsePositives: flagged.negative.n,
		FalseNegatives: all.positive.n - flagged.positive.n, TrueNegatives: all.negative.n - flagged.negative.n}
	if m.TruePositives+m.FalsePositives > 0 {
		p, interval := proportion(flagged.positive, flagged.negative, z)
		m.Precision, m.PrecisionInterval = &p, &interval
	}
	if all.positive.n > 0 {
		r, interval := proportion(flagged.positive, all.positive.minus(flagged.positive), z)
		m.Recall, m.RecallInterval = &r, &interval
	}
	if m.Precision != nil && m.Recall != nil {
		m.F1 = new(f1(*m.Precision, *m.Recall))
	}
	return m
}

// proportion returns the weighted share of hits with its Wilson interval. Unequal weights shrink
// the sample to Kish's effective size.
func proportion(hits, misses cell, z float64) (float64, Interval) {
	all := hits.plus(misses)
	p := hits.weight / all.weight
	return p, wilson(p, all.weight*all.weight/all.square, z)
}

func wilson(p, n, z float64) Interval {
	centre, spread := p+z*z/(2*n), z*math.Sqrt(p*(1-p)/n+z*z/(4*n*n))
	return Interval{max((centre-spread)/(1+z*z/n), 0), min((centre+spread)/(1+z*z/n), 1)}
}

// Z returns the normal quantile for a two-sided interval.
func Z(confidence float64) float64 { return math.Sqrt2 * math.Erfinv(confidence) }

func f1(precision, recall float64) float64 {
	if precision+recall == 0 {
		return 0
	}
	return 2 * precision * recall / (precision + recall)
}

// Curve has a step for each distinct score, the highest first, with all the examples at or above it.
type Curve []step

type step struct {
	threshold float64
	tally
}

// NewCurve sorts a copy of the examples.
func NewCurve(examples []Example) Curve {
	examples = slices.Clone(examples)
	slices.SortFunc(examples, func(a, b Example) int { return cmp.Compare(b.Score, a.Score) })
	var c Curve
	var flagged tally
	for i, e := range examples {
		flagged.add(e)
		if i+1 == len(examples) || examples[i+1].Score != e.Score {
			c = append(c, step{e.Score, flagged})
		}
	}
	return c
}

func (c Curve) all() tally { return c.at(math.Inf(-1)) }

// at returns the examples with score >= threshold.
func (c Curve) at(threshold float64) tally {
	if n := sort.Search(len(c), func(i int) bool { return c[i].threshold < threshold }); n > 0 {
		return c[n-1].tally
	}
	return tally{}
}

// Counts returns the numbers of positive and negative examples.
func (c Curve) Counts() (positives, negatives int) { return c.all().positive.n, c.all().negative.n }

// Lowest returns the lowest score, or nil if there is no example.
func (c Curve) Lowest() *float64 {
	if len(c) == 0 {
		return nil
	}
	return &c[len(c)-1].threshold
}

// BothClasses reports whether there are positive and negative examples, without which no threshold can be chosen.
func (c Curve) BothClasses() bool { return c.all().positive.n > 0 && c.all().negative.n > 0 }

// Areas returns the stepwise average precision and the ROC AUC, in which a tie counts half. It needs both classes.
func (c Curve) Areas() (averagePrecision, rocAUC float64) {
	all := c.all()
	var before tally
	for _, s := range c {
		tp, fp := s.positive.weight, s.negative.weight
		averagePrecision += (tp - before.positive.weight) * tp / (tp + fp)
		rocAUC += (fp - before.negative.weight) * (tp + before.positive.weight) / 2
		before = s.tally
	}
	return averagePrecision / all.positive.weight, rocAUC / (all.positive.weight * all.negative.weight)
}

// rates returns a step's precision and recall; with z above 0, their lower bounds.
func (s step) rates(all tally, z float64) (precision, recall float64) {
	_, p := proportion(s.positive, s.negative, z)
	_, r := proportion(s.positive, all.positive.minus(s.positive), z)
	return p.Low, r.Low
}

// best returns the highest threshold among those that merit rates best. A merit below 0 rules a threshold out.
func (c Curve) best(z float64, merit func(precision, recall float64) float64) (threshold float64, found bool) {
	all, top := c.all(), 0.0
	for _, s := range c {
		if m := merit(s.rates(all, z)); m >= 0 && (!found || m > top+tolerance) {
			threshold, top, found = s.threshold, m, true
		}
	}
	return threshold, found
}

// BestF1 returns the threshold with the best F1.
func (c Curve) BestF1(z float64) (float64, bool) { return c.best(z, f1) }

// Point is a point of the precision-recall curve.
type Point struct {
	Threshold float64 `json:"threshold"`
	Precision float64 `json:"precision"`
	Recall    float64 `json:"recall"`
}

// Points returns a point for each distinct score, the highest first. With z above 0, the rates are lower bounds.
func (c Curve) Points(z float64) []Point {
	points, all := make([]Point, len(c)), c.all()
	for i, s := range c {
		points[i].Threshold = s.threshold
		points[i].Precision, points[i].Recall = s.rates(all, z)
	}
	return points
}

// MostRecall returns the threshold with the most recall among those that reach a precision.
func (c Curve) MostRecall(minPrecision, z float64) (float64, bool) {
	return c.best(z, func(precision, recall float64) float64 {
		if precision < minPrecision-tolerance {
			return -1
		}
		return recall
	})
}

// Highest returns the highest threshold that reaches a recall.
func (c Curve) Highest(minRecall, z float64) (float64, bool) {
	return c.best(z, func(_, recall float64) float64 { return min(recall-minRecall+tolerance, 0) })
}

// MostFlags returns how many of n posts may be flagged within a rate; with z above 0, by the rate's upper bound.
func MostFlags(n int64, rate, z float64) int64 {
	return int64(sort.Search(int(n), func(k int) bool {
		return wilson(float64(k+1)/float64(n), float64(n), z).High > rate+tolerance
	}))
}
