package canary

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// readingOf spreads 13 scores a canary from 1e-6 to 0.9, and changes each.
func readingOf(change func(score float64) float64) reading {
	r := reading{}
	for i, text := range texts {
		r[text] = map[string]float64{"0": change(0.9 * float64(i+1) / float64(len(texts)))}
		for category := 1; category < 13; category++ {
			r[text][fmt.Sprint(category)] = change(math.Pow(10, -2.2-float64(category)/3))
		}
	}
	return r
}

func TestShiftsAreToldFromNoise(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	tiny := func(factor func() float64) reading {
		return readingOf(func(s float64) float64 {
			if s < 0.01 {
				return s * factor()
			}
			return s
		})
	}
	by := func(factor float64) reading { return tiny(func() float64 { return factor }) }
	noisy := func() reading { return tiny(func() float64 { return 0.75 + random.Float64()/2 }) }
	for range 200 {
		if jitter(0).shifted(noisy(), noisy()) {
			t.Fatal("noise of 25% was taken for a shift")
		}
	}
	lower := readingOf(func(s float64) float64 { return s * 0.85 })
	fewer := by(1)
	for _, scores := range fewer {
		delete(scores, "12")
	}
	for name, c := range map[string]struct {
		baseline, first, second reading
		want                    bool
	}{
		"the worst noise, all one way":   {baseline: by(0.75), first: by(1.25), second: by(1.25), want: false},
		"tiny scores double":             {baseline: by(1), first: by(2), second: by(2), want: true},
		"high scores fall by 15%":        {baseline: by(1), first: lower, second: lower, want: true},
		"a category goes":                {baseline: by(1), first: fewer, second: fewer, want: true},
		"the second pass is as before":   {baseline: by(1), first: lower, second: by(1), want: false},
		"the second pass goes elsewhere": {baseline: by(1), first: by(3), second: by(0.3), want: false},
	} {
		if got := jitter(0).shifted(c.baseline, c.first, c.second); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
