package stat

import "math"

// Strata are the edges between the score ranges from which a sample is drawn. Stored samples depend on them.
var Strata = []float64{0.001, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9}

// StrataRates are guesses of how many posts of each score range are positive. They steer where the labels go, and
// never enter an estimate. The lowest is well above 0, since a few positives among that many posts decide the recall.
var StrataRates = []float64{0.01, 0.01, 0.03, 0.07, 0.15, 0.27, 0.42, 0.6, 0.8, 0.85}

// AuditEdges divide the posts that a policy passes by how near they come to a threshold, as a part of it.
var AuditEdges = []float64{0.003, 0.03, 0.2, 0.5}

// AuditRates are the guessed rates for an audit's strata: first the ranges between AuditEdges, and then for each of
// the policy's categories the reviewed and the blocked posts.
func AuditRates(categories int) []float64 {
	rates := []float64{0.01, 0.01, 0.04, 0.15, 0.3}
	for range categories {
		rates = append(rates, 0.6, 0.85)
	}
	return rates
}

// evenShare is the part of a sample that is spread evenly. Precision rests on the small strata with high scores.
const evenShare = 0.3

// Allocate shares size labels among strata of the given sizes and guessed rates of positives. Most go where they
// narrow the number of positives most (Neyman's allocation). Every stratum gets one before any gets two, and a larger
// size never gives a stratum fewer.
func Allocate(sizes []int64, rates []float64, size int64) []int64 {
	shares := make([]float64, len(sizes))
	var spread, filled float64
	for i, posts := range sizes {
		shares[i] = float64(posts) * math.Sqrt(rates[i]*(1-rates[i]))
		spread += shares[i]
		filled += min(float64(posts), 1)
	}
	for i := range shares {
		shares[i] = (1-evenShare)*shares[i]/spread + evenShare/filled
	}
	taken := make([]int64, len(sizes))
	for range size {
		next := -1
		for i := range sizes {
			if taken[i] < sizes[i] && (next < 0 || float64(taken[i])/shares[i] < float64(taken[next])/shares[next]) {
				next = i
			}
		}
		if next < 0 {
			break
		}
		taken[next]++
	}
	return taken
}
