package analysis

import (
	"math"
	"slices"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// The sizes of a shift, in rising order.
const (
	noShift       = "none"
	moderateShift = "moderate"
	largeShift    = "large"
)

func largerShift(a, b string) string {
	if order := []string{noShift, moderateShift, largeShift}; slices.Index(order, a) < slices.Index(order, b) {
		return b
	}
	return a
}

func shiftOfPSI(psi float64) string {
	switch {
	case psi < 0.1:
		return noShift
	case psi < 0.25:
		return moderateShift
	default:
		return largeShift
	}
}

// TailRate is what one threshold flags on the two sides of a Drift.
type TailRate struct {
	// Threshold is null for the model's own flag.
	Threshold *float64 `json:"threshold"`
	From      float64  `json:"from"`
	To        float64  `json:"to"`
	// The intervals are there if the rates come from a sample.
	FromInterval *stat.Interval `json:"from_interval,omitempty"`
	ToInterval   *stat.Interval `json:"to_interval,omitempty"`
	// Shift is "large" if the rate halved or doubled, and "moderate" if it moved by a factor of 1.25. It is "none" if
	// chance could explain the move.
	Shift string `json:"shift"`
}

// tailChance is how unlikely a move must be to count. It is small, since a report makes dozens of such tests.
const tailChance = 0.001

// side is the sampled results of one side of a Drift. posts is how many they stand for, or 0 if they are all.
type side struct {
	db.ScoreTable
	posts int64
}

func (s side) interval(flagged, scored int) *stat.Interval {
	return population{posts: s.posts}.interval(int64(flagged), int64(scored), defaultConfidence)
}

// flagsAt returns 1, 0, or -1 for unknown, for each post in a category. A nil threshold is the model's own flag.
func (s side) flagsAt(category int, threshold *float64) []int8 {
	if threshold == nil {
		return s.Flags[category]
	}
	flags := make([]int8, s.Posts)
	for i, score := range s.Scores[category] {
		if math.IsNaN(score) {
			flags[i] = -1
		} else if score >= *threshold {
			flags[i] = 1
		}
	}
	return flags
}

func countFlags(flags []int8) (flagged, known int) {
	for _, flag := range flags {
		flagged += bit(flag == 1)
		known += bit(flag >= 0)
	}
	return flagged, known
}

// countFlips compares the flags of the same posts.
func countFlips(before, after []int8) *Flips {
	f := &Flips{}
	for i, was := range before {
		f.NewlyFlagged += bit(was == 0 && after[i] == 1)
		f.NewlyCleared += bit(was == 1 && after[i] == 0)
	}
	return f
}

// tail compares a category's flag rates at the model's own flag and at the thresholds.
func (d *Drift) tail(category int, thresholds []float64) []TailRate {
	all := []*float64{nil}
	for _, threshold := range slices.Compact(slices.Sorted(slices.Values(thresholds))) {
		all = append(all, &threshold)
	}
	rates := []TailRate{}
	for _, threshold := range all {
		before, after := d.before.flagsAt(category, threshold), d.after.flagsAt(category, threshold)
		was, of := countFlags(before)
		is, among := countFlags(after)
		if of == 0 || among == 0 {
			continue
		}
		r := TailRate{
			Threshold: threshold, From: float64(was) / float64(of), To: float64(is) / float64(among), Shift: noShift,
			FromInterval: d.before.interval(was, of), ToInterval: d.after.interval(is, among),
		}
		chance := stat.Lopsided(was, is, float64(of)/float64(of+among))
		if d.Paired {
			flips := countFlips(before, after)
			chance = stat.Lopsided(flips.NewlyCleared, flips.NewlyFlagged, 0.5)
		}
		switch factor := max(r.From, r.To) / min(r.From, r.To); {
		case chance > tailChance:
		case factor >= 2:
			r.Shift = largeShift
		case factor >= 1.25:
			r.Shift = moderateShift
		}
		rates = append(rates, r)
	}
	return rates
}
