package stat

import (
	"math"

	"gonum.org/v1/gonum/mathext"
)

// Interval is a confidence interval.
type Interval struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// Estimate is a figure with its interval.
type Estimate struct {
	Value float64
	Interval
}

// Split returns the two parts for a report. Both are nil if there is no estimate.
func (e *Estimate) Split() (*float64, *Interval) {
	if e == nil {
		return nil, nil
	}
	return &e.Value, &e.Interval
}

// Count is a number of labels, and how many of them are hits and misses. A label can be neither.
type Count struct{ Labels, Hits, Misses float64 }

func (c Count) swapped() Count { return Count{Labels: c.Labels, Hits: c.Misses, Misses: c.Hits} }

// Group is a set of posts, each of which had the same chance of being labelled at random.
type Group struct {
	Posts  float64
	Random Count
	// Picked holds the other labels among the posts. They say nothing about the rest, so they only set limits.
	Picked Count
	// NoHits and NoMisses are set if the group can hold no such post, whatever its labels are.
	NoHits, NoMisses bool
}

func (g Group) swapped() Group {
	return Group{
		Posts: g.Posts, Random: g.Random.swapped(), Picked: g.Picked.swapped(), NoHits: g.NoMisses, NoMisses: g.NoHits,
	}
}

// unlabelled counts the posts about which nothing is known.
func (g Group) unlabelled() float64 { return max(g.Posts-g.Random.Labels-g.Picked.Labels, 0) }

// weight is how many posts outside the sample each random label speaks for.
func (g Group) weight() float64 { return (g.Posts - g.Random.Labels) / g.Random.Labels }

// Share estimates hits / (hits + misses) among all the groups' posts. It returns nil if the labels hold neither.
func Share(groups []Group, confidence float64) *Estimate {
	tail := (1 - confidence) / 2
	hits, misses := expectedHits(groups), expectedHits(swap(groups))
	if hits+misses == 0 {
		return nil
	}
	return around(hits/(hits+misses), lowestShare(groups, tail), 1-lowestShare(swap(groups), tail))
}

// Proportion is Share for so many hits in a simple random sample of the posts.
func Proportion(hits, sample, posts int64, confidence float64) *Estimate {
	counted := Count{Labels: float64(sample), Hits: float64(hits), Misses: float64(sample - hits)}
	return Share([]Group{{Posts: float64(posts), Random: counted}}, confidence)
}

func around(value, low, high float64) *Estimate {
	return &Estimate{Value: value, Interval: Interval{Low: min(low, value), High: max(high, value)}}
}

func swap(groups []Group) []Group {
	swapped := make([]Group, len(groups))
	for i, g := range groups {
		swapped[i] = g.swapped()
	}
	return swapped
}

// possibleHits returns the fewest and the most hits that the labels leave possible.
func possibleHits(groups []Group) (fewest, most float64) {
	for _, g := range groups {
		fewest += g.Random.Hits + g.Picked.Hits
		if !g.NoHits {
			most += g.unlabelled()
		}
	}
	return fewest, fewest + most
}

func withinPossible(hits float64, groups []Group) float64 {
	fewest, most := possibleHits(groups)
	return min(max(hits, fewest), most)
}

// expectedHits scales each group's random labels up to its posts. The picked hits are among those that this estimates,
// so they are not added: they move the total only where they prove it wrong.
func expectedHits(groups []Group) (hits float64) {
	for _, g := range groups {
		if g.unlabelled() == 0 || g.Random.Labels == 0 {
			hits += g.Random.Hits + g.Picked.Hits
		} else {
			hits += g.Random.Hits * g.Posts / g.Random.Labels
		}
	}
	return withinPossible(hits, groups)
}

// hitsBound returns a number that the hits exceed, or with upper unset fall short of, with a chance of at most tail.
//
// This is Clopper and Pearson's bound, carried over to strata as Fay and Feuer did for rates. One imagined label of the
// unfavourable kind joins the group in which it counts most. So a large group in which no hit was drawn still widens
// the interval. A beta distribution with the resulting mean and variance gives the bound.
func hitsBound(groups []Group, tail float64, upper bool) float64 {
	var certain, open, mean, variance float64
	var heaviest Group
	var heaviestEffect float64
	for _, g := range groups {
		switch {
		case g.NoHits || g.unlabelled() == 0:
			certain += g.Random.Hits + g.Picked.Hits
		case g.Random.Labels == 0 && upper:
			certain += g.Picked.Hits + g.unlabelled()
		case g.Random.Labels == 0:
			certain += g.Picked.Hits
		default:
			rate := g.Random.Hits / g.Random.Labels
			certain += g.Random.Hits
			open += g.Posts - g.Random.Labels
			mean += g.weight() * g.Random.Hits
			variance += g.weight() * g.Posts * rate * (1 - rate)
			effect := g.weight() * rate
			if upper {
				effect = g.weight() * (1 - rate)
			}
			if effect > heaviestEffect {
				heaviest, heaviestEffect = g, effect
			}
		}
	}
	if heaviestEffect == 0 { // Every label lies at the end of the range towards which the bound points.
		return withinPossible(certain+mean, groups)
	}
	labels, hits, weight := heaviest.Random.Labels, heaviest.Random.Hits, heaviest.weight()
	before, after, quantile := hits/labels, hits/(labels+1), tail
	if upper {
		after, quantile = (hits+1)/(labels+1), 1-tail
	}
	mean += weight * labels * (after - before)
	variance += weight * heaviest.Posts * (after*(1-after)*labels/(labels+2) - before*(1-before))
	return withinPossible(certain+open*betaQuantile(mean/open, variance/(open*open), quantile), groups)
}

// betaQuantile is of the beta distribution with that mean and variance.
func betaQuantile(mean, variance, quantile float64) float64 {
	size := mean*(1-mean)/variance - 1
	if size <= 0 { // No distribution between 0 and 1 spreads more than this.
		return math.Round(quantile)
	}
	return mathext.InvRegIncBeta(mean*size, (1-mean)*size, quantile)
}

// lowestShare returns a bound that hits / (hits + misses) falls short of with a chance of at most tail. It joins the
// bounds on the two totals by the method of variance estimates recovery (Zou and Donner).
func lowestShare(groups []Group, tail float64) float64 {
	swapped := swap(groups)
	fewHits, manyMisses := hitsBound(groups, tail, false), hitsBound(swapped, tail, true)
	if fewHits == 0 {
		return 0
	}
	hits, misses := max(expectedHits(groups), fewHits), min(expectedHits(swapped), manyMisses)
	// The bound on misses / hits is the larger root of a x² - 2 b x + c.
	a := fewHits * (2*hits - fewHits)
	b := hits*misses - correlation(groups)*(hits-fewHits)*(manyMisses-misses)
	c := manyMisses * (2*misses - manyMisses)
	return 1 / (1 + (b+math.Sqrt(max(b*b-a*c, 0)))/a)
}

// correlation is that of the estimated hits with the estimated misses. It is -1 if every post is one or the other.
func correlation(groups []Group) float64 {
	var hits, misses, both float64
	for _, g := range groups {
		if g.Random.Labels == 0 || g.unlabelled() == 0 {
			continue
		}
		// Half a label of each possible kind keeps a group of one kind from looking certain.
		var hit, miss float64
		if !g.NoHits {
			hit = (g.Random.Hits + 0.5) / (g.Random.Labels + 1)
		}
		if !g.NoMisses {
			miss = (g.Random.Misses + 0.5) / (g.Random.Labels + 1)
		}
		scale := g.weight() * g.Posts
		hits += scale * hit * (1 - hit)
		misses += scale * miss * (1 - miss)
		both -= scale * hit * miss
	}
	if both == 0 {
		return 0
	}
	return both / math.Sqrt(hits*misses)
}

// wilson is the interval of a share p of n independent labels. z is the normal quantile of its level.
func wilson(p, n, z float64) Interval {
	centre := p + z*z/(2*n)
	spread := z * math.Sqrt(p*(1-p)/n+z*z/(4*n*n))
	return Interval{Low: max((centre-spread)/(1+z*z/n), 0), High: min((centre+spread)/(1+z*z/n), 1)}
}

// Z returns the normal quantile for a two-sided interval.
func Z(confidence float64) float64 { return math.Sqrt2 * math.Erfinv(confidence) }
