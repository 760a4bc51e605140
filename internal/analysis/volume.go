package analysis

import (
	"math"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Volume is what a threshold flags among all the subject's posts.
type Volume struct {
	Posts   int64 `json:"posts"`
	Flagged int64 `json:"flagged"`
	// FlagRate is null if the subject's results are no basis for a rate. A warning then says why.
	FlagRate *float64 `json:"flag_rate"`
	// Estimated is set if the counts are scaled up from a sample. Only then is there a FlagRateInterval.
	Estimated        bool           `json:"estimated"`
	FlagRateInterval *stat.Interval `json:"flag_rate_interval,omitempty"`
	// FlaggedPerDay is null unless the posts' own times span an hour.
	FlaggedPerDay *float64 `json:"flagged_per_day"`
}

// volume scales the counts among the population's results up to its posts.
func (p population) volume(c db.FlagCount, confidence float64) Volume {
	if p.unknown {
		return Volume{}
	}
	scale := float64(max(p.posts, c.Posts)) / float64(max(c.Posts, 1))
	v := Volume{
		Posts: max(p.posts, c.Posts), Flagged: int64(math.Round(scale * float64(c.Flagged))),
		FlagRate:  new(float64(c.Flagged) / float64(max(c.Posts, 1))),
		Estimated: p.sampled(), FlagRateInterval: p.interval(c.Flagged, c.Posts, confidence),
	}
	if v.FlaggedPerDay = perDay(c.Span, c.Flagged, c.Posts); v.FlaggedPerDay != nil {
		*v.FlaggedPerDay *= scale
	}
	return v
}

// perDay returns how many of the dated posts a day are of some kind, if n of all posts are.
func perDay(span db.Span, n, posts int64) *float64 {
	if span.First == nil || span.Last.Sub(*span.First) < time.Hour {
		return nil
	}
	return new(float64(n) * (float64(span.Dated) / float64(posts)) * 24 / span.Last.Sub(*span.First).Hours())
}
