package stat

import (
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// Distribution is scores in rising order.
type Distribution []float64

// NewDistribution leaves out NaN, which stands for a missing score.
func NewDistribution(scores []float64) Distribution {
	d := slices.DeleteFunc(slices.Clone(scores), math.IsNaN)
	slices.Sort(d)
	return d
}

// Below counts the scores under x.
func (d Distribution) Below(x float64) int { return sort.SearchFloat64s(d, x) }

// Rate returns the part of the scores at or above a threshold.
func (d Distribution) Rate(threshold float64) float64 {
	return float64(len(d)-d.Below(threshold)) / float64(len(d))
}

// quantile returns the lowest score that at least the part q does not exceed, as percentile_disc does.
func (d Distribution) quantile(q float64) float64 {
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

// Quantiles needs at least one score.
func (d Distribution) Quantiles() Quantiles {
	return Quantiles{
		P50: d.quantile(0.5), P90: d.quantile(0.9), P99: d.quantile(0.99), P999: d.quantile(0.999), Max: d.quantile(1),
	}
}

// Bin counts the scores from Low up to High. The last bin holds 1 too.
type Bin struct {
	Low   float64 `json:"low"`
	High  float64 `json:"high"`
	Count int64   `json:"count"`
}

// Histogram has four bins for each power of ten from 1e-7 up, and one for all below: most scores are tiny.
func (d Distribution) Histogram() []Bin {
	const decades, each = 7, 4
	return d.bins(decades*each+1, func(i int) float64 {
		return math.Pow10(i/each-decades) * math.Pow(10, float64(i%each)/each)
	})
}

// LinearHistogram shows the range in which thresholds lie.
func (d Distribution) LinearHistogram() []Bin {
	const n = 50
	return d.bins(n, func(i int) float64 { return float64(i+1) / n })
}

func (d Distribution) bins(n int, upperEdge func(i int) float64) []Bin {
	bins := make([]Bin, n)
	low, counted := 0.0, 0
	for i := range bins {
		high := upperEdge(i)
		upTo := d.Below(high)
		if i == len(bins)-1 {
			upTo = len(d)
		}
		bins[i] = Bin{Low: low, High: high, Count: int64(upTo - counted)}
		low, counted = high, upTo
	}
	return bins
}

// ThresholdFor returns the score whose flag rate is nearest to rate.
func (d Distribution) ThresholdFor(rate float64) float64 {
	threshold := d[min(max(len(d)-int(math.Round(rate*float64(len(d)))), 0), len(d)-1)]
	// Ties flag more than was asked, so the next higher score may be nearer.
	i := d.Below(math.Nextafter(threshold, math.Inf(1)))
	if i < len(d) && math.Abs(d.Rate(d[i])-rate) < math.Abs(d.Rate(threshold)-rate) {
		return d[i]
	}
	return threshold
}

// Under returns the highest score under x, or -1 if there is none.
func (d Distribution) Under(x float64) float64 {
	if i := d.Below(x); i > 0 {
		return d[i-1]
	}
	return -1
}

// Shortest cuts digits off a threshold for as long as it stays above the next lower score, so it flags the same posts.
func Shortest(threshold, nextLower float64) float64 {
	digits, exponent, _ := strings.Cut(strconv.FormatFloat(threshold, 'e', -1, 64), "e")
	for n := 1; n < len(digits); n++ {
		if cut, err := strconv.ParseFloat(digits[:n]+"e"+exponent, 64); err == nil && cut > nextLower {
			return cut
		}
	}
	return threshold
}

// KS returns the Kolmogorov-Smirnov statistic: the widest gap between the flag rates at any one threshold.
func KS(a, b Distribution) (widest float64) {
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

// PSI returns the population stability index over a's deciles. An empty bin counts as 0.01% of the posts.
func PSI(a, b Distribution) (index float64) {
	var shareA, shareB float64
	for decile := 1; decile <= 10; decile++ {
		edge := math.Inf(1)
		if decile < 10 {
			edge = math.Nextafter(a.quantile(float64(decile)/10), math.Inf(1))
		}
		upToA, upToB := 1-a.Rate(edge), 1-b.Rate(edge)
		p, q := max(upToA-shareA, 1e-4), max(upToB-shareB, 1e-4)
		index += (q - p) * math.Log(q/p)
		shareA, shareB = upToA, upToB
	}
	return index
}
