package backfill

import (
	"fmt"
	"math"

	"github.com/modpipe/modpipe/internal/stat"
	"github.com/modpipe/modpipe/internal/ui/words"
)

// Unscored is what a run has left for later.
type Unscored struct {
	Rows int64 `json:"rows"`
	// Flagged estimates how many of them will be flagged, from the posts that were drawn at random.
	Flagged         *float64       `json:"flagged,omitempty"`
	FlaggedInterval *stat.Interval `json:"flagged_interval,omitempty"`
}

// estimate takes the witnesses as a simple random sample of themselves and the open rows. It runs between rounds.
func (o *ordered) estimate() {
	var witnesses, hits int64
	for _, l := range o.files {
		for _, m := range l.marks {
			if m&markWitness != 0 {
				witnesses++
				hits += m.count().Flagged
			}
		}
	}
	counts := o.counts()
	pool := witnesses + o.rows() - counts.Rows()
	o.remaining, o.flagged = nil, counts.Flagged
	if witnesses > 0 {
		rate := stat.Proportion(hits, witnesses, pool, 0.95)
		unscored := func(rate float64) float64 { return rate*float64(pool) - float64(hits) }
		o.remaining = &stat.Estimate{
			Value: unscored(rate.Value), Interval: stat.Interval{Low: unscored(rate.Low), High: unscored(rate.High)},
		}
	}
}

// unscored returns nil once every row is finished.
func (o *ordered) unscored() *Unscored {
	counts := o.counts()
	u := &Unscored{Rows: o.rows() - counts.Rows()}
	if u.Rows <= 0 {
		return nil
	}
	if e := o.remaining; e != nil {
		left := func(n float64) float64 {
			return min(max(math.Round(n)-float64(counts.Flagged-o.flagged), 0), float64(u.Rows))
		}
		u.Flagged, u.FlaggedInterval = new(left(e.Value)), &stat.Interval{Low: left(e.Low), High: left(e.High)}
	}
	return u
}

func (o *ordered) show() {
	note := ""
	if u := o.unscored(); u != nil && u.Flagged != nil {
		note = u.FlaggedText() + " flagged posts are unscored"
	}
	counts := o.counts()
	o.meter.Note(note)
	o.meter.Update(counts, float64(counts.Rows())/float64(max(o.rows(), 1)))
}

// FlaggedText gives the estimate in words. There must be one.
func (u *Unscored) FlaggedText() string {
	return fmt.Sprintf("about %s (%s to %s)", words.Count(int64(*u.Flagged)),
		words.Count(int64(u.FlaggedInterval.Low)), words.Count(int64(u.FlaggedInterval.High)))
}
