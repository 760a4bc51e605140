package analysis

import (
	"math"
	"slices"
	"sort"
)

// distribution is scores in rising order.
type distribution []float64

// newDistribution leaves out NaN, which stands for a missing score.
func newDistribution(scores []float64) distribution {
	d := slices.DeleteFunc(slices.Clone(scores), math.IsNaN)
	slices.Sort(d)
	return d
}

// below counts the scores under x.
func (d distribution) below(x float64) int { return sort.SearchFloat64s(d, x) }

// rate returns the part of the scores at or above a threshold.
func (d distribution) rate(threshold float64) float64 {
	return float64(len(d)-d.below(threshold)) / float64(len(d))
}

// quantile returns the lowest score that at least the part q does not exceed, as percentile_disc does.
func (d distribution) quantile(q float64) float64 {
	return d[max(int(math.Ceil(q*float64(len(d))-1e-9))-1, 0)]
}

// Quantiles are scores that the named percentage of posts does not exceed.
type Quantiles struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99_9"`
	Max  float64 `json:"max"`
}

func (d distribution) quantiles() Quantiles {
	return Quantiles{d.quantile(0.5), d.quantile(0.9), d.quantile(0.99), d.quantile(0.999), d.quantile(1)}
}

// Bin counts the scores from Low up to High. The last bin holds 1 too.
type Bin struct {
	Low   float64 `json:"low"`
	High  float64 `json:"high"`
	Count int64   `json:"count"`
}

// histogram has four bins for each power of ten from 1e-7 up, and one for all below: most scores are tiny.
func (d distribution) histogram() []Bin {
	const decades, each = 7, 4
	return d.bins(decades*each+1, func(i int) float64 { return math.Pow10(i/each-decades) * math.Pow(10, float64(i%each)/each) })
}

// linearHistogram shows the range in which thresholds lie.
func (d distribution) linearHistogram() []Bin {
	const n = 50
	return d.bins(n, func(i int) float64 { return float64(i+1) / n })
}

func (d distribution) bins(n int, upperEdge func(i int) float64) []Bin {
	bins := make([]Bin, n)
	low, counted := 0.0, 0
	for i := range bins {
		high := upperEdge(i)
		upTo := d.below(high)
		if i == len(bins)-1 {
			upTo = len(d)
		}
		bins[i], low, counted = Bin{low, high, int64(upTo - counted)}, high, upTo
	}
	return bins
}

// thresholdFor returns the score whose flag rate is nearest to rate.
func (d distribution) thresholdFor(rate float64) float64 {
	threshold := d[min(max(len(d)-int(math.Round(rate*float64(len(d)))), 0), len(d)-1)]
	// Ties flag more than was asked, so the next higher score may be nearer.
	if i := d.below(math.Nextafter(threshold, math.Inf(1))); i < len(d) && math.Abs(d.rate(d[i])-rate) < math.Abs(d.rate(threshold)-rate) {
		return d[i]
	}
	return threshold
}

// ks returns the Kolmogorov-Smirnov statistic: the widest gap between the flag rates at any one threshold.
func ks(a, b distribution) (widest float64) {
	for i, j := 0, 0; i < len(a) && j < len(b); {
		x := min(a[i], b[j])
		for i < len(a) && a[i] == x {
			i++
		}
		for j < len(b) && b[j] == x {
			j++
		}
		widest = max(widest, math.Abs(float64(i)/float64(len(a))-float64(j)/float64(len(b))))
	}
	return widest
}

// psi returns the population stability index over a's deciles. An empty bin counts as 0.01% of the posts.
func psi(a, b distribution) (index float64) {
	var shareA, shareB float64
	for decile := 1; decile <= 10; decile++ {
		edge := math.Inf(1)
		if decile < 10 {
			edge = math.Nextafter(a.quantile(float64(decile)/10), math.Inf(1))
		}
		upToA, upToB := 1-a.rate(edge), 1-b.rate(edge)
		p, q := max(upToA-shareA, 1e-4), max(upToB-shareB, 1e-4)
		index, shareA, shareB = index+(q-p)*math.Log(q/p), upToA, upToB
	}
	return index
}
