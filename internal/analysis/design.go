package analysis

import (
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// This file works out which labels are a random sample of which posts. docs/recalibration.md gives the reasons.

// complete reports whether nine in ten of the labels that a sample asked for are there, by whatever way they came.
func complete(r db.Response) bool { return len(r.Answers)+r.Later >= 9*r.Missing }

// uptake is for a drawn post that someone picked by hand at judgedAt, before the sample's reviewers had come to it. It
// returns the part of the sample's other open posts that they have labelled since. The post may count as random only
// with that chance, or picked posts would be too common among the random ones.
func uptake(r db.Response, judgedAt time.Time) float64 {
	if complete(r) {
		return 1
	}
	before, _ := slices.BinarySearchFunc(r.Answers, judgedAt, time.Time.Compare)
	since := len(r.Answers) - before
	return float64(since) / float64(since+r.Missing)
}

// begun reports whether a sample has labels that count as random.
func begun(d db.Draw) bool { return len(d.Answers) > 0 || complete(d.Response) && d.Labelled() > 0 }

// segment is the posts that have the same strata in some samples, with their labels.
type segment struct {
	// draws holds the places of those samples in the design.
	draws  []int
	cells  []db.Cell
	labels []db.LabelledPost
}

func (b segment) posts() (n int64) {
	for _, c := range b.cells {
		n += c.Posts
	}
	return n
}

// design is the samples of a category, the newest first.
type design []db.Draw

// settled reports whether someone chose to label a post before any sample could draw it. No sample then has to speak
// for that post, and it stands for itself alone.
func (d design) settled(l db.LabelledPost) bool {
	for i, draw := range d {
		if l.Strata[i] != db.Outside && !l.JudgedAt.Before(draw.DrawnAt) {
			return false
		}
	}
	return !l.DrawnBlind
}

// random reports whether one of a segment's samples has made a label a random one.
func (d design) random(b segment, l db.LabelledPost) bool {
	return !d.settled(l) && slices.ContainsFunc(b.draws, func(i int) bool {
		drawn, answered := slices.Contains(l.DrawnBy, d[i].ID), slices.Contains(l.Answers, d[i].ID)
		return answered || drawn && l.Lot < uptake(d[i].Response, l.JudgedAt)
	})
}

func (d design) countRandom(b segment) (n int) {
	for _, l := range b.labels {
		if d.random(b, l) {
			n++
		}
	}
	return n
}

// split divides a segment by its strata in the sample at place i. The posts outside that sample come first.
func (b segment) split(i int) []segment {
	parts := map[int]segment{}
	for _, c := range b.cells {
		part := parts[c.Strata[i]]
		part.cells = append(part.cells, c)
		parts[c.Strata[i]] = part
	}
	for _, l := range b.labels {
		if part, ok := parts[l.Strata[i]]; ok {
			part.labels = append(part.labels, l)
			parts[l.Strata[i]] = part
		}
	}
	var segments []segment
	for _, stratum := range slices.Sorted(maps.Keys(parts)) {
		part := parts[stratum]
		part.draws = slices.Clone(b.draws)
		if stratum != db.Outside {
			part.draws = append(part.draws, i)
		}
		segments = append(segments, part)
	}
	return segments
}

// roughness is in proportion to the variance of an estimate from the segments. A segment without a random label counts
// as having a hundredth of one, which makes all but a tiny one a bad choice.
func (d design) roughness(segments ...segment) (sum float64) {
	for _, b := range segments {
		posts := float64(b.posts())
		sum += posts * posts / max(float64(d.countRandom(b)), 0.01)
	}
	return sum
}

// partition gives each post to the newest sample that it was drawn from. An older sample divides a stratum further
// if its labels then make the estimate better. The segment without draws, if there is one, is the posts outside all.
func (d design) partition(all segment) []segment {
	segments := []segment{all}
	for i, draw := range d {
		if !begun(draw) {
			continue
		}
		var next []segment
		for _, b := range segments {
			if parts := b.split(i); len(b.draws) == 0 || d.roughness(parts...) < d.roughness(b) {
				next = append(next, parts...)
			} else {
				next = append(next, b)
			}
		}
		segments = next
	}
	return segments
}

// scale says what counts as a post's score: the model's score, or its own flag as 0 or 1.
type scale struct {
	// example returns false for a post that has no such score.
	example func(db.LabelledPost) (stat.Example, bool)
	// thresholds are in rising order. reached returns how many of them a cell's posts reach, or nil.
	thresholds []float64
	reached    func(db.Cell) *int
}

func scoreScale(thresholds []float64) scale {
	return scale{
		example: func(l db.LabelledPost) (stat.Example, bool) {
			return stat.Example{Score: l.Score, Positive: l.Positive}, true
		},
		thresholds: thresholds,
		reached:    func(c db.Cell) *int { return c.Reached },
	}
}

var flagScale = scale{
	example: func(l db.LabelledPost) (stat.Example, bool) {
		return stat.Example{Score: float64(bit(l.Flag != nil && *l.Flag)), Positive: l.Positive}, l.Flag != nil
	},
	thresholds: []float64{0, 1},
	reached: func(c db.Cell) *int {
		if c.Reached == nil {
			return nil
		}
		return new(1 + bit(c.Flag != nil && *c.Flag))
	},
}

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

func (s scale) examples(labels []db.LabelledPost) (examples []stat.Example) {
	for _, l := range labels {
		if e, ok := s.example(l); ok {
			examples = append(examples, e)
		}
	}
	return examples
}

// flagged returns the function that counts a segment's posts at or above a threshold, or nil if some have no score.
// Between two of the scale's thresholds, it takes the posts to lie evenly.
func (s scale) flagged(b segment) func(float64) float64 {
	atOrAbove := make([]float64, len(s.thresholds)+1)
	for _, c := range b.cells {
		reached := s.reached(c)
		if reached == nil {
			return nil
		}
		atOrAbove[*reached-1] += float64(c.Posts) // The first threshold is 0, which every score reaches.
	}
	for i := len(s.thresholds) - 1; i >= 0; i-- {
		atOrAbove[i] += atOrAbove[i+1]
	}
	return func(threshold float64) float64 {
		i := sort.SearchFloat64s(s.thresholds, threshold)
		if i == 0 || i == len(s.thresholds) {
			return atOrAbove[i]
		}
		short := (s.thresholds[i] - threshold) / (s.thresholds[i] - s.thresholds[i-1])
		return atOrAbove[i] + short*(atOrAbove[i-1]-atOrAbove[i])
	}
}

// survey makes a stratum of each segment, and one more of the labels that stand for themselves alone.
func (d design) survey(segments []segment, s scale) *stat.Survey {
	var strata []stat.Stratum
	var alone []stat.Example
	for _, b := range segments {
		var settled, random, picked []db.LabelledPost
		for _, l := range b.labels {
			switch {
			case len(b.draws) == 0 || d.settled(l):
				settled = append(settled, l)
			case d.random(b, l):
				random = append(random, l)
			default:
				picked = append(picked, l)
			}
		}
		known := s.examples(settled)
		alone = append(alone, known...)
		h := stat.Stratum{Posts: b.posts() - int64(len(known)), Random: s.examples(random), Picked: s.examples(picked)}
		if flagged := s.flagged(b); flagged != nil {
			scores := stat.ScoresOf(known)
			h.Flagged = func(t float64) float64 { return flagged(t) - float64(len(scores)-scores.Below(t)) }
		}
		strata = append(strata, h)
	}
	return stat.NewSurvey(append(strata, stat.Stratum{Picked: alone}))
}
