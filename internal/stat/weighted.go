package stat

import (
	"math"
	"sort"
)

// Total estimates a number of posts from a sample that took each post by itself, with a known chance. Each of the
// Rows adds its weight w, the inverse of that chance, to Posts, and w (w - 1) to Variance.
type Total struct {
	Rows            int64
	Posts, Variance float64
}

// Plus returns the total of both sets of rows.
func (t Total) Plus(other Total) Total {
	return Total{Rows: t.Rows + other.Rows, Posts: t.Posts + other.Posts, Variance: t.Variance + other.Variance}
}

// Estimate returns the total with Fay and Feuer's gamma interval, for at most all posts. heaviest is the largest
// weight that a post of this kind can have, which allows for a kind that the sample has missed.
func (t Total) Estimate(all, heaviest, confidence float64) Estimate {
	z := Z(confidence)
	seen := float64(t.Rows)
	// The rows themselves are certain. Only the posts beyond them are estimated.
	unseen := max(t.Posts-seen, 0)
	low := seen + gammaQuantile(unseen, t.Variance, -z)
	high := seen + gammaQuantile(unseen+heaviest-1, t.Variance+heaviest*(heaviest-1), z)
	return *around(min(t.Posts, all), min(math.Floor(low), all), min(math.Ceil(high), all))
}

// gammaQuantile is Wilson and Hilferty's approximation, for the gamma distribution with that mean and variance.
func gammaQuantile(mean, variance, z float64) float64 {
	if mean == 0 {
		return 0
	}
	c := min(variance/(9*mean*mean), 0.5)
	return mean * math.Pow(max(1-c+z*math.Sqrt(c), 0), 3)
}

// Rest returns the estimate for the others among all posts.
func (e Estimate) Rest(all float64) Estimate {
	return Estimate{Value: all - e.Value, Interval: Interval{Low: all - e.High, High: all - e.Low}}
}

// Per returns the estimate as a part of all posts.
func (e Estimate) Per(all float64) Estimate {
	return Estimate{Value: e.Value / all, Interval: Interval{Low: e.Low / all, High: e.High / all}}
}

// Weighted is the scores of such a sample, which stands for a known number of posts.
type Weighted struct {
	Scores Distribution
	posts  float64
	// above[i] is the total of the scores from place i on.
	above []Total
	// heaviest returns the largest weight that a post with at least some score can have.
	heaviest func(score float64) float64
}

// NewWeighted takes scores in rising order, each with its weight.
func NewWeighted(scores, weights []float64, posts int64, heaviest func(score float64) float64) *Weighted {
	w := &Weighted{Scores: scores, posts: float64(posts), above: make([]Total, len(scores)+1), heaviest: heaviest}
	for i := len(scores) - 1; i >= 0; i-- {
		w.above[i] = w.above[i+1].Plus(Total{Rows: 1, Posts: weights[i], Variance: weights[i] * (weights[i] - 1)})
	}
	return w
}

// AtOrAbove estimates the posts that reach a threshold. It works from the smaller side, since the sum is known.
func (w *Weighted) AtOrAbove(threshold, confidence float64) Estimate {
	all, above := w.above[0], w.above[w.Scores.Below(threshold)]
	if 2*above.Posts <= all.Posts {
		return above.Estimate(w.posts, w.heaviest(threshold), confidence)
	}
	below := Total{Rows: all.Rows - above.Rows, Posts: all.Posts - above.Posts, Variance: all.Variance - above.Variance}
	return below.Estimate(w.posts, w.heaviest(0), confidence).Rest(w.posts)
}

// Lowest returns the lowest of the scores at which a part of the estimate, such as its upper end, is at most so many
// posts. It returns nil if there is none.
func (w *Weighted) Lowest(posts, confidence float64, part func(Estimate) float64) *float64 {
	i := sort.Search(len(w.Scores), func(i int) bool { return part(w.AtOrAbove(w.Scores[i], confidence)) <= posts })
	if i == len(w.Scores) {
		return nil
	}
	return new(w.Scores[i])
}

// Scaled turns a histogram of the Scores into one of the posts.
func (w *Weighted) Scaled(bins []Bin) []Bin {
	start := 0
	for i, bin := range bins {
		end := start + int(bin.Count)
		bins[i].Count = int64(math.Round((w.above[start].Posts - w.above[end].Posts) * w.posts / w.above[0].Posts))
		start = end
	}
	return bins
}
