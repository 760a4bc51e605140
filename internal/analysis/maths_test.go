package analysis

import (
	"cmp"
	"flag"
	"math"
	"slices"
	"strings"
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

func drawExamples(t *rapid.T) []example {
	weights := rapid.SampledFrom([][]float64{{1}, {1, 2.5, 1000}}).Draw(t, "weights")
	examples := []example{{score: 0.3, positive: true, weight: 1}, {score: 0.2, weight: 1}}
	for range rapid.IntRange(0, 40).Draw(t, "size") {
		examples = append(examples, example{score: tied.Draw(t, "score"), positive: rapid.Bool().Draw(t, "label"), weight: rapid.SampledFrom(weights).Draw(t, "weight")})
	}
	return examples
}

// bruteForce applies the definitions to one threshold.
func bruteForce(examples []example, threshold float64) (precision, recall float64) {
	var hit, flagged, positive float64
	for _, e := range examples {
		if e.score >= threshold {
			flagged += e.weight
		}
		if e.positive {
			positive += e.weight
		}
		if e.positive && e.score >= threshold {
			hit += e.weight
		}
	}
	return hit / flagged, hit / positive
}

func TestAreasMatchTheirDefinitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		examples := drawExamples(t)
		var precisions, positives, wins, pairs float64
		for _, p := range examples {
			if !p.positive {
				continue
			}
			precision, _ := bruteForce(examples, p.score)
			precisions, positives = precisions+p.weight*precision, positives+p.weight
			for _, n := range examples {
				if !n.positive {
					wins, pairs = wins+p.weight*n.weight*float64(cmp.Compare(p.score, n.score)+1)/2, pairs+p.weight*n.weight
				}
			}
		}
		averagePrecision, rocAUC := newCurve(examples).areas()
		near(t, "average precision", averagePrecision, precisions/positives)
		near(t, "ROC AUC", rocAUC, wins/pairs)
	})
}

func TestTargetsMatchASearchOfAllThresholds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		examples, goal := drawExamples(t), rapid.SampledFrom([]float64{0, 0.25, 0.5, 0.8, 1}).Draw(t, "goal")
		labels := &labelSet{curve: newCurve(examples)}
		for name, c := range map[string]struct {
			target Target
			merit  func(threshold, precision, recall float64) (float64, bool)
		}{
			"F1":        {Target{}, func(_, p, r float64) (float64, bool) { return f1(p, r), true }},
			"precision": {Target{MinPrecision: &goal}, func(_, p, r float64) (float64, bool) { return r, p >= goal-1e-12 }},
			"recall":    {Target{MinRecall: &goal}, func(threshold, _, r float64) (float64, bool) { return threshold, r >= goal-1e-12 }},
		} {
			want, best := -1.0, -1.0
			for _, e := range examples {
				precision, recall := bruteForce(examples, e.score)
				if merit, ok := c.merit(e.score, precision, recall); ok && (merit > best+1e-12 || merit > best-1e-12 && e.score > want) {
					want, best = e.score, merit
				}
			}
			got, reason := labels.choose(c.target)
			if *cmp.Or(got, new(-1.0)) != want || (got == nil) == (reason == "") {
				t.Fatalf("%s: got %v (%s), want %v", name, *cmp.Or(got, new(-1.0)), reason, want)
			}
			if got != nil {
				precision, recall := bruteForce(examples, *got)
				report := labels.report(Subject{}, c.target, got, "")
				near(t, "precision", *report.Precision, precision)
				near(t, "recall", *report.Recall, recall)
			}
		}
	})
}

func TestWorkedExamples(t *testing.T) {
	// 8 of 10 has the Wilson interval 0.4902 to 0.9433 at 95%.
	interval := wilson(0.8, 10, zOf(0.95))
	near(t, "z", zOf(0.95), 1.96)
	near(t, "low", interval.Low, 0.4902)
	near(t, "high", interval.High, 0.9433)

	// One flagged positive, and one missed positive that stands for nine: recall is 1/10, on an effective sample of 100/82.
	c := newCurve([]example{{score: 0.9, positive: true, weight: 1}, {score: 0.1, positive: true, weight: 9}, {score: 0.9, weight: 3}})
	got := confusion(c.at(0.9), c.all(), zOf(0.95))
	near(t, "precision", *got.Precision, 0.25)
	near(t, "recall", *got.Recall, 0.1)
	near(t, "recall's upper bound", got.RecallInterval.High, wilson(0.1, 100.0/82, zOf(0.95)).High)
	if nothing := confusion(c.at(0.91), c.all(), 0); nothing.Precision != nil || *nothing.Recall != 0 || nothing.FalseNegatives != 2 {
		t.Errorf("above every score: %+v", nothing)
	}

	// Half of the posts move from the lowest five deciles into the highest.
	var before, after distribution
	for i := range 1000 {
		before, after = append(before, float64(i)), append(after, float64(i+500))
	}
	near(t, "KS", ks(before, after), 0.5)
	near(t, "PSI", psi(before, after), 5*(1e-4-0.1)*math.Log(1e-4/0.1)+0.5*math.Log(6))
	near(t, "PSI of equals", psi(before, before)+psi(distribution{1, 1}, distribution{1}), 0)
	if mostFlags(1000, 0.05, 0) != 50 || mostFlags(1000, 0.05, zOf(0.95)) != 36 || mostFlags(10, 1, 0) != 10 || mostFlags(10, 0.05, 0) != 0 {
		t.Error("a flag rate allows the wrong number of flags")
	}
}

func TestOneClassGivesNoThreshold(t *testing.T) {
	for _, examples := range [][]example{nil, {{score: 0.5, weight: 1}}, {{score: 0.5, positive: true, weight: 1}}} {
		labels := &labelSet{curve: newCurve(examples)}
		threshold, reason := labels.choose(Target{})
		if report := labels.report(Subject{}, Target{}, threshold, reason); report.Reachable || report.ROCAUC != nil || !strings.HasPrefix(reason, "too few labels") {
			t.Errorf("%+v", report)
		}
	}
}

func TestDistributionsMatchTheirDefinitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := newDistribution(rapid.SliceOfN(tied, 1, 40).Draw(t, "a")), newDistribution(append(rapid.SliceOfN(tied, 1, 40).Draw(t, "b"), math.NaN()))
		widest, goal, nearest := 0.0, rapid.Float64Range(0, 1).Draw(t, "rate"), 1.0
		for _, x := range slices.Concat(a, b) {
			widest = max(widest, math.Abs(a.rate(x)-b.rate(x)))
		}
		for _, x := range a {
			nearest = min(nearest, math.Abs(a.rate(x)-goal))
		}
		near(t, "KS", ks(a, b), widest)
		near(t, "distance from the rate", math.Abs(a.rate(a.thresholdFor(goal))-goal), nearest)
		for _, bin := range slices.Concat(a.histogram(), a.linearHistogram()) {
			inside := slices.DeleteFunc(slices.Clone(a), func(x float64) bool { return x < bin.Low || x >= bin.High && bin.High < 1 })
			near(t, "a bin's count", float64(bin.Count), float64(len(inside)))
		}
	})
}

func TestASampleIsSharedEvenly(t *testing.T) {
	for size, want := range map[int64][]int64{20: {8, 3, 0, 9}, 4: {2, 1, 0, 1}, 5000: {1000, 3, 0, 50}} {
		got := allocate([]int64{1000, 3, 0, 50}, size)
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
			t.Errorf("%d: got %v, want %v", size, got, want)
		}
	}
}
