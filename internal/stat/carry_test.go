package stat

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestTheRangeOfACarriedThresholdHolds(t *testing.T) {
	// The new model lowers every score, and reorders them by so much noise.
	for _, noise := range []float64{0, 1} {
		for _, rate := range []float64{0.002, 0.02} {
			random := rand.New(rand.NewPCG(3, 3))
			all := make([]Pair, 50_000)
			for i := range all {
				logit := -5 + 2*random.NormFloat64()
				all[i] = Pair{Old: 1 / (1 + math.Exp(-logit)),
					New: 1 / (1 + math.Exp(1-logit+noise*random.NormFloat64()))}
			}
			sides := func(pairs []Pair) (before, after Distribution) {
				for _, p := range pairs {
					before, after = append(before, p.Old), append(after, p.New)
				}
				return NewDistribution(before), NewDistribution(after)
			}
			before, after := sides(all)
			threshold, truth := before.ThresholdFor(rate), after.ThresholdFor(rate)
			const samples = 100
			missed, open := 0, 0
			for i := range samples {
				random.Shuffle(4000, func(a, _ int) { b := random.IntN(len(all)); all[a], all[b] = all[b], all[a] })
				likely := CarryRange(all[:2000], threshold, 0.95)
				if i%2 == 1 {
					before, _ = sides(all[:2000])
					_, after = sides(all[2000:4000])
					likely = CarryRangeApart(before, after, threshold, 0.95)
				}
				if truth < likely.Low || truth > likely.High {
					missed++
				}
				if likely.Low == 0 || likely.High == 1 && rate > 0.01 {
					open++
				}
			}
			if missed > 7 || open > 0 {
				t.Errorf("noise %v, rate %v: of %d ranges, %d miss and %d are open", noise, rate, samples, missed, open)
			}
		}
	}
}

func TestLopsidedIsTheTwoSidedBinomialTest(t *testing.T) {
	near(t, "1 against 9", Lopsided(1, 9, 0.5), 22.0/1024)
	near(t, "6 against 0", Lopsided(6, 0, 0.5), 2.0/64)
	near(t, "nothing", Lopsided(0, 0, 0.5), 1)
}
