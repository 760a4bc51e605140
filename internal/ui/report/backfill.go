package report

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/scorer/quota"
)

// Backfill writes what a backfill did with each file.
func Backfill(p *Page, r backfill.Result) {
	rows := [][]string{{"FILE", "SOURCE", "ROWS", "STATE"}}
	for _, f := range r.Files {
		state := "finished"
		if !f.Finished {
			state = "not finished"
		} else if f.Resumed == f.Rows() {
			state = "already finished (--restart reads it again)"
		}
		rows = append(rows, []string{f.Path, f.Source, Count(f.Rows()), state})
	}
	p.Table(rows...)
	p.Gap()
	if r.Topic != "" {
		p.Line("%s: %s published to %s, %s blank (published as edits if they have an id), %s dead.",
			Of(r.Rows, "row"), Count(r.Stored), r.Topic, Count(r.Skipped), Count(r.Dead))
		return
	}
	Summary(p, r.Summary)
	if u := r.Unscored; u != nil {
		p.Line("Not sent yet: %s. The same command continues.", Of(u.Rows, "row"))
		if u.Flagged != nil {
			p.Line("By the posts that were drawn at random, %s of them will be flagged.", u.FlaggedText())
		}
	}
	if r.Edits > 0 {
		p.Line("Edits: %s of the stored rows gave way to a later row, a newer version or an erasure with the same id.",
			Count(r.Edits))
	}
}

// DryRun writes how each file would be read, and what a backfill would send.
func DryRun(p *Page, r backfill.Estimate) {
	for _, f := range r.Files {
		facts := []string{f.Format, f.Compression, f.Encoding}
		if f.Delimiter != "" {
			facts = append(facts, "delimiter "+strconv.Quote(f.Delimiter))
		}
		facts = slices.DeleteFunc(facts, func(s string) bool { return s == "" })
		p.Line("%s: %s", f.Path, strings.Join(facts, ", "))
		p.Line("Fields: id from %s, text from %s, time from %s",
			f.IDField, strings.Join(f.TextFields, " and "), cmp.Or(f.TimeField, "nowhere"))
		rows := [][]string{{"  ID", "TIME", "TEXT"}}
		for _, post := range f.Sample {
			when := "-"
			if !post.CreatedAt.IsZero() {
				when = post.CreatedAt.Format(time.RFC3339)
			}
			text := Excerpt(post.Text, 70)
			if post.Problem != "" {
				text = "(dead: " + post.Problem + ")"
			}
			rows = append(rows, []string{"  " + Excerpt(post.ID, 30), when, text})
		}
		p.Table(rows...)
		p.Gap()
	}
	about := "about "
	if r.Exact {
		about = ""
	}
	p.Line("%s: %s, %s skipped, %s dead.",
		Of(r.Rows, "row"), Of(r.Posts, "post"), Count(r.Skipped), Count(r.Dead))
	p.Line("To send: %s%s and %s, about %s in %s.",
		about, Of(r.DistinctTexts, "distinct text"), Of(r.Images, "image"), Of(r.Tokens, "token"),
		Of(r.Requests, "request"))
	if r.Limits == (quota.Limits{}) {
		p.Line("No quota slows that down.")
		return
	}
	p.Line("The quota takes %s for that, at %s (--tier sets the limits).",
		Span(time.Duration(r.Seconds)*time.Second), r.Limits)
	if r.Seconds > time.Hour.Seconds() {
		p.Line("With --order riskiest, the posts that are most likely to be flagged go first.")
	}
}
