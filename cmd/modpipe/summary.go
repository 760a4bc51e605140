package main

import (
	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/ui/report"
	"github.com/modpipe/modpipe/pipeline"
)

// usage is what one run of a command cost.
type usage struct {
	Requests     int64   `json:"requests"`
	Inputs       int64   `json:"inputs"`
	Tokens       int64   `json:"tokens"`
	CacheHits    int64   `json:"cache_hits"`
	CacheHitRate float64 `json:"cache_hit_rate"`
}

func usageOf(s pipeline.Stats) usage {
	return usage{s.Requests, s.Inputs, s.Tokens, s.CacheHits, float64(s.CacheHits) / float64(max(s.CacheHits+s.CacheMisses, 1))}
}

func (u usage) render(p *report.Page) {
	p.Line("Sent %s in %s, about %s. The cache answered %s (%s).",
		report.Of(u.Inputs, "input"), report.Of(u.Requests, "request"), report.Of(u.Tokens, "token"), report.Of(u.CacheHits, "text"), report.Percent(u.CacheHitRate))
}

// summary is the report of a command that scores.
type summary struct {
	Rows int64 `json:"rows"`
	backfill.Counts
	usage
}

func summaryOf(s pipeline.Stats) summary {
	counts := backfill.Counts{Stored: s.Scored + s.Incomplete, Flagged: s.Flagged, Incomplete: s.Incomplete, Skipped: s.Blank + s.Deleted, Dead: s.Dead}
	return summary{counts.Rows(), counts, usageOf(s)}
}

func (s summary) render(p *report.Page) {
	p.Line("%s: %s stored (%s flagged), %s skipped as blank, %s dead.",
		report.Of(s.Rows, "row"), report.Count(s.Stored), report.Count(s.Flagged), report.Count(s.Skipped), report.Count(s.Dead))
	if s.Incomplete > 0 {
		p.Line("%s of the stored are incomplete: an image could not be scored.", report.Count(s.Incomplete))
	}
	if s.Dead > 0 {
		p.Line("See why with: modpipe dead-letters list")
	}
	s.usage.render(p)
}
