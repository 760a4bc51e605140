package analysis

import "time"

// Volume is what a threshold flags among all the subject's posts.
type Volume struct {
	Posts    int64   `json:"posts"`
	Flagged  int64   `json:"flagged"`
	FlagRate float64 `json:"flag_rate"`
	// FlaggedPerDay is null unless the posts' own times span an hour.
	FlaggedPerDay *float64 `json:"flagged_per_day"`
}

func volumeOf(posts, flagged int64, span period) Volume {
	return Volume{posts, flagged, float64(flagged) / float64(max(posts, 1)), span.perDay(flagged, posts)}
}

// period is the range of some posts' own times, and how many of the posts have one.
type period struct {
	first, last *time.Time
	dated       int64
}

// perDay returns the daily number of the dated posts, if n of all posts are of some kind.
func (p period) perDay(n, posts int64) *float64 {
	if p.first == nil || p.last.Sub(*p.first) < time.Hour {
		return nil
	}
	return new(float64(n) * (float64(p.dated) / float64(posts)) * 24 / p.last.Sub(*p.first).Hours())
}

func (p period) union(q period) period {
	if p.first == nil || q.first != nil && q.first.Before(*p.first) {
		p.first = q.first
	}
	if p.last == nil || q.last != nil && q.last.After(*p.last) {
		p.last = q.last
	}
	p.dated += q.dated
	return p
}

func (p *period) include(t time.Time) {
	switch p.dated++; {
	case p.first == nil:
		p.first, p.last = new(t), new(t)
	case t.Before(*p.first):
		*p.first = t
	case t.After(*p.last):
		*p.last = t
	}
}
