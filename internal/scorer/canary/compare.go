package canary

import (
	"cmp"
	"math"
	"slices"
)

// Distances are in log odds, unless they are said to be in scores.
const (
	// A score has moved if its odds changed by more than a factor of 1.8. Jitter of 25% on both readings stays
	// within 1.67.
	logitMove = 0.6
	// A smaller change is a move if it is over bigMove in scores, and over jitterFactor times the endpoint's jitter.
	bigMove      = 0.05
	jitterFactor = 10
	// A score is visible from this value, where thresholds begin to matter. One such score that moves by over
	// loneMove is a shift, and so are two that move at all.
	visible  = 0.05
	loneMove = 0.75
	// Tiny scores make a shift if movedShare of all scores move, or at least minMoves that are half of one
	// category's or of one canary's.
	movedShare = 0.1
	minMoves   = 6
)

// scores holds one canary's score in each category.
type scores = map[string]float64

// reading holds the canaries' scores. A fixed text's key is the text, and a post's comes from postKey.
type reading map[string]scores

// jitter says how much an endpoint's middle scores vary from call to call. It is 0 until they have been seen to.
type jitter float64

// measureJitter takes the closest two of each middle score's three values. Two of three come from the same model
// even if two models answer, so neither a change nor a rollout passes for jitter.
func measureJitter(baseline, first, second reading) jitter {
	widest := 0.0
	for key, before := range baseline {
		for category, a := range before {
			b, inFirst := first[key][category]
			c, inSecond := second[key][category]
			if inFirst && inSecond && a > visible && a < 1-visible {
				widest = max(widest, min(distance(a, b), distance(a, c), distance(b, c)))
			}
		}
	}
	return jitter(widest)
}

// direction returns 1 if a score has moved up, -1 if it has moved down, and otherwise 0.
func (j jitter) direction(old, now float64) int {
	d := distance(old, now)
	if d > logitMove || math.Abs(now-old) > bigMove && d > jitterFactor*float64(j) {
		return cmp.Compare(now, old)
	}
	return 0
}

// moves counts the scores of one canary that moved, came or went.
func (j jitter) moves(before, now scores) int {
	count := max(len(now)-len(before), 0)
	for category, old := range before {
		if score, ok := now[category]; !ok || j.direction(old, score) != 0 {
			count++
		}
	}
	return count
}

// commonMove returns the least distance by which a score moved in all the answers, or 0 unless they all agree.
func (j jitter) commonMove(category string, old float64, answers []scores) float64 {
	least := math.Inf(1)
	for _, answer := range answers {
		now, ok := answer[category]
		way := j.direction(old, now)
		if !ok || way == 0 || way != j.direction(old, answers[0][category]) {
			return 0
		}
		least = min(least, distance(old, now))
	}
	return least
}

// shifted reports whether all the readings differ from the baseline, in the same scores and directions.
// A category that came or went in all of them is a shift too.
func (j jitter) shifted(baseline reading, readings ...reading) bool {
	var all tally
	byCategory := map[string]tally{}
	visibleMoves := 0
	for key, before := range baseline {
		var answers []scores
		for _, r := range readings {
			answers = append(answers, r[key])
		}
		if slices.ContainsFunc(answers, func(s scores) bool { return s == nil }) {
			continue
		}
		if !slices.ContainsFunc(answers, func(s scores) bool { return len(s) == len(before) }) {
			return true
		}
		var own tally
		for category, old := range before {
			move := j.commonMove(category, old, answers)
			all = all.with(move)
			own = own.with(move)
			byCategory[category] = byCategory[category].with(move)
			if move > 0 && max(old, answers[0][category]) >= visible {
				visibleMoves++
				if move > loneMove || visibleMoves == 2 {
					return true
				}
			}
		}
		if own.half() {
			return true
		}
	}
	for _, category := range byCategory {
		if category.half() {
			return true
		}
	}
	return all.moved > 0 && float64(all.moved) >= movedShare*float64(all.compared)
}

// tally counts a group of scores.
type tally struct{ compared, moved int }

func (t tally) with(move float64) tally {
	t.compared++
	if move > 0 {
		t.moved++
	}
	return t
}

func (t tally) half() bool { return t.moved >= minMoves && 2*t.moved >= t.compared }

func distance(a, b float64) float64 { return math.Abs(logit(a) - logit(b)) }

func logit(p float64) float64 {
	p = min(max(p, 1e-9), 1-1e-3) // Scores near 1 are coarse.
	return math.Log(p / (1 - p))
}
