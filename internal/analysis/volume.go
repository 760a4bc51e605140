package analysis

import (
	"time"

	"github.com/modpipe/modpipe/internal/db"
)

// Volume is what a threshold flags among all the subject's posts.
type Volume struct {
	Posts    int64   `json:"posts"`
	Flagged  int64   `json:"flagged"`
	FlagRate float64 `json:"flag_rate"`
	// FlaggedPerDay is null unless the posts' own times span an hour.
	FlaggedPerDay *float64 `json:"flagged_per_day"`
}

func volumeOf(posts, flagged int64, span db.Span) Volume {
	rate := float64(flagged) / float64(max(posts, 1))
	return Volume{Posts: posts, Flagged: flagged, FlagRate: rate, FlaggedPerDay: perDay(span, flagged, posts)}
}

// perDay returns how many of the dated posts a day are of some kind, if n of all posts are.
func perDay(span db.Span, n, posts int64) *float64 {
	if span.First == nil || span.Last.Sub(*span.First) < time.Hour {
		return nil
	}
	return new(float64(n) * (float64(span.Dated) / float64(posts)) * 24 / span.Last.Sub(*span.First).Hours())
}
