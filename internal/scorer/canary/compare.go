package canary

import (
	"cmp"
	"math"
	"slices"
)

// A score has moved if it changed by more than bigMove, or its odds by more than a factor of 1.8.
// Noise of 25% on both readings of a tiny score stays within 1.67.
const (
	bigMove   = 0.05
	logitMove = 0.6
	// A shift takes bigMoves big moves, or moves in movedShare of all scores.
	bigMoves   = 2
	movedShare = 0.1
)

// reading holds the canaries' scores, by text and category.
type reading map[string]map[string]float64

// shifted reports whether all the readings differ from the baseline, in the same scores and directions.
// A category that came or went in all of them is a shift too.
func shifted(baseline reading, readings ...reading) bool {
	compared := 0
	moved := 0
	big := 0
	for text, before := range baseline {
		if slices.ContainsFunc(readings, func(r reading) bool { return r[text] == nil }) {
			continue
		}
		if !slices.ContainsFunc(readings, func(r reading) bool { return len(r[text]) == len(before) }) {
			return true
		}
		for category, old := range before {
			step, bigStep := 0, 0
			for _, r := range readings {
				now, ok := r[text][category]
				if direction := cmp.Compare(now, old); ok && math.Abs(now-old) > bigMove {
					step += direction
					bigStep += direction
				} else if ok && math.Abs(logit(now)-logit(old)) > logitMove {
					step += direction
				}
			}
			compared++
			if step == len(readings) || step == -len(readings) {
				moved++
			}
			if bigStep == len(readings) || bigStep == -len(readings) {
				big++
			}
		}
	}
	return big >= bigMoves || moved > 0 && float64(moved) >= movedShare*float64(compared)
}

func logit(p float64) float64 {
	p = min(max(p, 1e-9), 1-1e-3) // Scores near 1 are coarse.
	return math.Log(p / (1 - p))
}
