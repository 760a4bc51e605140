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

func drawExamples(t *rapid.T) []Example {
	weights := rapid.SampledFrom([][]float64{{1}, {1, 2.5, 1000}}).Draw(t, "weights")
	examples := []Example{{Score: 0.3, Positive: true, Weight: 1}, {Score: 0.2, Weight: 1}}
	for range rapid.IntRange(0, 40).Draw(t, "size") {
		examples = append(examples, Example{
			Score: tied.Draw(t, "score"), Positive: rapid.Bool().Draw(t, "label"),
			Weight: rapid.SampledFrom(weights).Draw(t, "weight"),
		})
	}
	return examples
}

// bruteForce applies the definitions to one threshold.
func bruteForce(examples []Example, threshold float64) (precision, recall float64) {
	var hit, flagged, positive float64
	for _, e := range examples {
		if e.Score >= threshold {
			flagged += e.Weight
		}
		if e.Positive {
			positive += e.Weight
		}
		if e.Positive && e.Score >= threshold {
			hit += e.Weight
		}
	}
	return hit / flagged, hit / positive
}

func TestAreasMatchTheirDefinitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		examples := drawExamples(t)
		var precisions, positives, wins, pairs float64
		for _, p := range examples {
			if !p.Positive {
				continue
			}
			precision, _ := bruteForce(examples, p.Score)
			precisions, positives = precisions+p.Weight*precision, positives+p.Weight
			for _, n := range examples {
				if !n.Positive {
					wins += p.Weight * n.Weight * float64(cmp.Compare(p.Score, n.Score)+1) / 2
					pairs += p.Weight * n.Weight
				}
			}
		}
		averagePrecision, rocAUC := NewCurve(examples).Areas()
		near(t, "average precision", averagePrecision, precisions/positives)
		near(t, "ROC AUC", rocAUC, wins/pairs)
	})
}

func TestTargetsMatchASearchOfAllThresholds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		examples, goal := drawExamples(t), rapid.SampledFrom([]float64{0, 0.25, 0.5, 0.8, 1}).Draw(t, "goal")
		curve := NewCurve(examples)
		for name, c := range map[string]struct {
			choose func() (float64, bool)
			merit  func(threshold, precision, recall float64) (float64, bool)
		}{
			"F1": {
				func() (float64, bool) { return curve.BestF1(0) },
				func(_, p, r float64) (float64, bool) { return f1(p, r), true },
			},
			"precision": {
				func() (float64, bool) { return curve.MostRecall(goal, 0) },
				func(_, p, r float64) (float64, bool) { return r, p >= goal-1e-12 },
			},
			"recall": {
				func() (float64, bool) { return curve.Highest(goal, 0) },
				func(threshold, _, r float64) (float64, bool) { return threshold, r >= goal-1e-12 },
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
				report := curve.Confusion(got, 0)
				near(t, "precision", *report.Precision, precision)
				near(t, "recall", *report.Recall, recall)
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

	// One flagged positive, and one missed positive that stands for nine.
	// The recall is 1/10, on an effective sample of 100/82.
	c := NewCurve([]Example{
		{Score: 0.9, Positive: true, Weight: 1}, {Score: 0.1, Positive: true, Weight: 9}, {Score: 0.9, Weight: 3},
	})
	got := c.Confusion(0.9, Z(0.95))
	near(t, "precision", *got.Precision, 0.25)
	near(t, "recall", *got.Recall, 0.1)
	near(t, "recall's upper bound", got.RecallInterval.High, wilson(0.1, 100.0/82, Z(0.95)).High)
	nothing := c.Confusion(0.91, 0)
	if nothing.Precision != nil || *nothing.Recall != 0 || nothing.FalseNegatives != 2 {
		t.Errorf("above every Score: %+v", nothing)
	}

	// Half of the posts move from the lowest five deciles into the highest.
	var before, after Distribution
	for i := range 1000 {
		before, after = append(before, float64(i)), append(after, float64(i+500))
	}
	near(t, "KS", KS(before, after), 0.5)
	near(t, "PSI", PSI(before, after), 5*(1e-4-0.1)*math.Log(1e-4/0.1)+0.5*math.Log(6))
	near(t, "PSI of equals", PSI(before, before)+PSI(Distribution{1, 1}, Distribution{1}), 0)
	if MostFlags(1000, 0.05, 0) != 50 || MostFlags(1000, 0.05, Z(0.95)) != 36 ||
		MostFlags(10, 1, 0) != 10 || MostFlags(10, 0.05, 0) != 0 {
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
			inside := slices.DeleteFunc(slices.Clone(a), func(x float64) bool {
				return x < bin.Low || x >= bin.High && bin.High < 1
			})
			near(t, "a bin's count", float64(bin.Count), float64(len(inside)))
		}
	})
}

func TestASampleIsSharedEvenly(t *testing.T) {
	for size, want := range map[int64][]int64{20: {8, 3, 0, 9}, 4: {2, 1, 0, 1}, 5000: {1000, 3, 0, 50}} {
		got := Allocate([]int64{1000, 3, 0, 50}, size)
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
			t.Errorf("%d: got %v, want %v", size, got, want)
		}
	}
}
