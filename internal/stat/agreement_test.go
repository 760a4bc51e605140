package stat

import (
	"math"
	"testing"
)

// unitsOf takes a row for each observer, with a dot for a missing value.
func unitsOf(observers ...string) [][]rune {
	units := make([][]rune, len(observers[0]))
	for _, row := range observers {
		for i, value := range row {
			if value != '.' {
				units[i] = append(units[i], value)
			}
		}
	}
	return units
}

func TestAlphaMatchesWorkedExamples(t *testing.T) {
	for _, c := range []struct {
		observers []string
		want      float64
	}{
		// This is the example with missing values in Krippendorff, "Computing Krippendorff's Alpha-Reliability", 2011.
		{observers: []string{"123321412...", "1233224125.3", ".3332342251.", "12332441251."}, want: 0.743},
		{observers: []string{"0100000010", "1110010000"}, want: 1 - 19.0*4/(6*14)},
		{observers: []string{"0101", "010."}, want: 1},
		{observers: []string{"01", "10"}, want: -0.5},
	} {
		if got, defined := Alpha(unitsOf(c.observers...)); !defined || math.Abs(got-c.want) > 0.0005 {
			t.Errorf("alpha of %q is %v (defined: %v), want %v", c.observers, got, defined, c.want)
		}
	}
}

func TestAlphaNeedsPairsAndVariety(t *testing.T) {
	for _, observers := range [][]string{{""}, {"0101"}, {"01..", "..01"}, {"001", "00."}} {
		if got, defined := Alpha(unitsOf(observers...)); defined {
			t.Errorf("alpha of %q is %v, want it undefined", observers, got)
		}
	}
}
