package stat

import (
	"cmp"
	"flag"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // -rapid.seed on the command line overrides it
	m.Run()
}

func near(t rapid.TB, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) < 1e-4) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// tied draws from few values, so that ties are common.
var tied = rapid.SampledFrom([]float64{0, 1e-9, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1})

// weighted is an example that stands for so many posts.
type weighted struct {
	Example
	weight float64
}

// drawSurvey returns a stratum for each weight.
func drawSurvey(t *rapid.T) (*Survey, []weighted) {
	var strata []Stratum
	var all []weighted
	for _, weight := range rapid.SampledFrom([][]float64{{1}, {1, 3, 1000}}).Draw(t, "weights") {
		examples := []Example{{Score: 0.3, Positive: true}, {Score: 0.2}}
		for range rapid.IntRange(0, 15).Draw(t, "size") {
			examples = append(examples, Example{Score: tied.Draw(t, "score"), Positive: rapid.Bool().Draw(t, "label")})
		}
		strata = append(strata, Stratum{Posts: int64(weight) * int64(len(examples)), Random: examples})
		for _, e := range examples {
			all = append(all, weighted{Example: e, weight: weight})
		}
	}
	return NewSurvey(strata), all
}

// bruteForce applies the definitions to one threshold.
func bruteForce(examples []weighted, threshold float64) (precision, recall float64) {
	var hit, flagged, positive float64
	for _, e := range examples {
		if e.Score >= threshold {
			flagged += e.weight
		}
		if e.Positive {
			positive += e.weight
		}
		if e.Positive && e.Score >= threshold {
			hit += e.weight
		}
	}
	return hit / flagged, hit / positive
}

func TestAreasMatchTheirDefinitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		survey, examples := drawSurvey(t)
		var precisions, positives, wins, pairs float64
		for _, p := range examples {
			if !p.Positive {
				continue
			}
			precision, _ := bruteForce(examples, p.Score)
			precisions, positives = precisions+p.weight*precision, positives+p.weight
			for _, n := range examples {
				if !n.Positive {
					wins += p.weight * n.weight * float64(cmp.Compare(p.Score, n.Score)+1) / 2
					pairs += p.weight * n.weight
				}
			}
		}
		averagePrecision, rocAUC := survey.Areas()
		near(t, "average precision", averagePrecision, precisions/positives)
		near(t, "ROC AUC", rocAUC, wins/pairs)
	})
}

func TestTargetsMatchASearchOfAllThresholds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		survey, examples := drawSurvey(t)
		goal := rapid.SampledFrom([]float64{0, 0.25, 0.5, 0.8, 1}).Draw(t, "goal")
		for name, c := range map[string]struct {
			choose func() (float64, bool)
			merit  func(threshold, precision, recall float64) (float64, bool)
		}{
			"F1": {
				choose: func() (float64, bool) { return survey.BestF1(0), true },
				merit:  func(_, p, r float64) (float64, bool) { return F1(p, r), true },
			},
			"precision": {
				choose: func() (float64, bool) { return survey.ForPrecision(goal, 0) },
				merit:  func(_, p, r float64) (float64, bool) { return r, p >= goal-1e-12 },
			},
			"recall": {
				choose: func() (float64, bool) { return survey.ForRecall(goal, 0) },
				merit:  func(threshold, _, r float64) (float64, bool) { return threshold, r >= goal-1e-12 },
			},
		} {
			want, best := -1.0, -1.0
			for _, e := range examples {
				precision, recall := bruteForce(examples, e.Score)
				merit, ok := c.merit(e.Score, precision, recall)
				if ok && (merit > best+1e-12 || merit > best-1e-12 && e.Score > want) {
					want, best = e.Score, merit
				}
			}
			got, found := c.choose()
			if found != (want >= 0) || found && got != want {
				t.Fatalf("%s: got %v (%t), want %v", name, got, found, want)
			}
			if found {
				precision, recall := bruteForce(examples, got)
				near(t, "precision", survey.Estimate(Precision, got, 0.95).Value, precision)
				near(t, "recall", survey.Estimate(Recall, got, 0.95).Value, recall)
			}
		}
	})
}

func TestWorkedExamples(t *testing.T) {
	// 8 of 10 has the Wilson interval 0.4902 to 0.9433 at 95%.
	interval := wilson(0.8, 10, Z(0.95))
	near(t, "z", Z(0.95), 1.96)
	near(t, "low", interval.Low, 0.4902)
	near(t, "high", interval.High, 0.9433)

	// From a huge population, 8 of 10 and 0 of 100 have Clopper and Pearson's intervals.
	eight, none := Proportion(8, 10, 1e9, 0.95), Proportion(0, 100, 1e9, 0.95)
	near(t, "low", eight.Low, 0.4439)
	near(t, "high", eight.High, 0.9748)
	near(t, "high with no hit", none.High, 0.0362)
	near(t, "a census", Proportion(8, 10, 10, 0.95).Low, 0.8)

	// Half of the posts move from the lowest five deciles into the highest.
	var before, after Distribution
	for i := range 1000 {
		before, after = append(before, float64(i)), append(after, float64(i+500))
	}
	near(t, "KS", KS(before, after), 0.5)
	near(t, "PSI", PSI(before, after), 5*(1e-4-0.1)*math.Log(1e-4/0.1)+0.5*math.Log(6))
	near(t, "PSI of equals", PSI(before, before)+PSI(Distribution{1, 1}, Distribution{1}), 0)
	if MostFlags(1000, 0.05, 0) != 50 || MostFlags(1000, 0.05, Z(0.95)) != 36 || MostFlags(10, 1, 0) != 10 ||
		MostFlags(10, 0.05, 0) != 0 {
		t.Error("a flag rate allows the wrong number of flags")
	}
}

func TestDistributionsMatchTheirDefinitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a := NewDistribution(rapid.SliceOfN(tied, 1, 40).Draw(t, "a"))
		b := NewDistribution(append(rapid.SliceOfN(tied, 1, 40).Draw(t, "b"), math.NaN()))
		widest, goal, nearest := 0.0, rapid.Float64Range(0, 1).Draw(t, "rate"), 1.0
		for _, x := range slices.Concat(a, b) {
			widest = max(widest, math.Abs(a.Rate(x)-b.Rate(x)))
		}
		for _, x := range a {
			nearest = min(nearest, math.Abs(a.Rate(x)-goal))
		}
		near(t, "KS", KS(a, b), widest)
		near(t, "distance from the rate", math.Abs(a.Rate(a.ThresholdFor(goal))-goal), nearest)
		for _, bin := range slices.Concat(a.Histogram(), a.LinearHistogram()) {
			inside := slices.DeleteFunc(slices.Clone(a),
				func(x float64) bool { return x < bin.Low || x >= bin.High && bin.High < 1 })
			near(t, "a bin's count", float64(bin.Count), float64(len(inside)))
		}
	})
}

func TestPickedLabelsOnlyCorrectWhatTheyDisprove(t *testing.T) {
	// The sample says that 50 of the 100 posts are hits.
	share := func(picked Count) float64 {
		return Share([]Group{{Posts: 100, Random: Count{Labels: 10, Hits: 5, Misses: 5}, Picked: picked}}, 0.95).Value
	}
	near(t, "with 40 picked hits", share(Count{Labels: 40, Hits: 40}), 0.5)
	near(t, "with 65 picked hits", share(Count{Labels: 65, Hits: 65}), 0.7)
	near(t, "with all posts labelled", share(Count{Labels: 90, Hits: 15, Misses: 75}), 0.2)
}

func TestALargerSampleHoldsTheSmaller(t *testing.T) {
	sizes, rates := []int64{1000, 3, 0, 50}, []float64{0.01, 0.1, 0.5, 0.8}
	before := make([]int64, len(sizes))
	for size := int64(3); size < 1100; size++ {
		taken, total := Allocate(sizes, rates, size), int64(0)
		for i, n := range taken {
			if n < before[i] || n > sizes[i] || n < min(sizes[i], 1) {
				t.Fatalf("a sample of %d takes %v, after %v", size, taken, before)
			}
			total += n
		}
		near(t, "the labels", float64(total), float64(min(size, 1053)))
		before = taken
	}
}

func TestTheShortestThresholdFlagsTheSamePosts(t *testing.T) {
	for _, c := range []struct{ threshold, nextLower, want float64 }{
		{threshold: 0.161876260715101, nextLower: 0.15, want: 0.16},
		{threshold: 0.161876260715101, nextLower: 0.16, want: 0.161},
		{threshold: 0.93, nextLower: -1, want: 0.9},
		{threshold: 1, nextLower: 0.5, want: 1},
		{threshold: 0, nextLower: -1, want: 0},
		{threshold: 3.27e-5, nextLower: 3e-5, want: 3.2e-5},
		{threshold: math.Nextafter(0.3, 1), nextLower: 0.3, want: math.Nextafter(0.3, 1)},
	} {
		if got := Shortest(c.threshold, c.nextLower); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
