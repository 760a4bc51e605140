package stat

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestWeightedIntervalsHold(t *testing.T) {
	const posts, rounds = 20_000, 400
	r := rand.New(rand.NewPCG(1, 2))
	all := make([]float64, posts)
	for i := range all {
		all[i] = math.Exp(-14 * math.Pow(r.Float64(), 0.65))
	}
	scores := NewDistribution(all)
	heaviest := func(score float64) float64 { return 1 / (0.3 * min(1, 2*max(score, 1.0/128))) }
	missed := map[float64]int{1e-5: 0, 0.001: 0, 0.05: 0, 0.5: 0, 0.97: 0}
	for range rounds {
		var taken, weights []float64
		for _, score := range scores {
			if r.Float64() < 1/heaviest(score) {
				taken, weights = append(taken, score), append(weights, heaviest(score))
			}
		}
		w := NewWeighted(taken, weights, posts, heaviest)
		for threshold := range missed {
			e, exact := w.AtOrAbove(threshold, 0.95), float64(posts-scores.Below(threshold))
			if exact < e.Low || exact > e.High {
				missed[threshold]++
			}
		}
	}
	for threshold, misses := range missed {
		if misses > rounds*7/100 {
			t.Errorf("at %v, the 95%% interval missed in %d of %d samples", threshold, misses, rounds)
		}
	}
}

func TestATotalOfCertainRowsIsExact(t *testing.T) {
	if e := (Total{Rows: 7, Posts: 7}).Estimate(100, 1, 0.95); e.Low != 7 || e.High != 7 {
		t.Errorf("got %+v, want 7 to 7", e)
	}
}
