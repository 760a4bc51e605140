package report

import (
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/job/rescore"
)

// Summary writes how the rows of a job ended, and what they cost.
func Summary(p *Page, s job.Summary) {
	p.Line("%s: %s stored (%s flagged), %s skipped, %s dead.",
		Of(s.Rows, "row"), Count(s.Stored), Count(s.Flagged), Count(s.Skipped), Count(s.Dead))
	if s.Incomplete > 0 {
		p.Line("%s of the stored are incomplete: an image could not be scored, or a record was partial.",
			Count(s.Incomplete))
		p.Line("Try them again with: modpipe rescore --incomplete (the column problem of results gives each cause)")
	}
	if s.Dead > 0 {
		p.Line("See why with: modpipe dead-letters list")
	}
	p.Line("Sent %s in %s, about %s. The cache answered %s (%s).",
		Of(s.Inputs, "input"), Of(s.Requests, "request"), Of(s.Tokens, "token"),
		Of(s.CacheHits, "text"), Percent(s.CacheHitRate))
}

// Rescore writes what a rescore did.
func Rescore(p *Page, r *rescore.Result) {
	if r.OnlyIncomplete {
		p.Line("Trying the incomplete posts again with %s revision %d.", r.Model, r.Revision)
		Summary(p, r.Summary)
		if r.NoText > 0 {
			p.Line("%s cannot be tried: the text or the images' URLs were not kept, there are too many images, "+
				"or a record was partial.", Of(r.NoText, "incomplete post"))
			p.Line("Send each whole post again, or run its file with: modpipe backfill --restart")
		}
		return
	}
	p.Line("Scoring with %s revision %d, which %s of the posts had already.", r.Model, r.Revision, Count(r.Done))
	Summary(p, r.Summary)
	if r.NoText > 0 {
		p.Line("%s cannot be scored again, for having images or no stored text.", Of(r.NoText, "post"))
	}
}
