package main

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type dryRunReport struct {
	backfill.Estimate
	Requests int64        `json:"requests"`
	Limits   quota.Limits `json:"limits"`
	Seconds  float64      `json:"seconds"`
}

func (a *app) dryRun(ctx context.Context, o *backfillOptions, paths []string) error {
	e, err := backfill.DryRun(ctx, paths, o.files.Options, o.files.Fields)
	if err != nil {
		return err
	}
	requestsFor := func(amount int64, each int) int64 { return (max(amount, 0) + int64(each) - 1) / int64(each) }
	bounds := o.score.engine
	r := dryRunReport{Estimate: e, Limits: o.score.limits()}
	r.Requests = e.Images + max(requestsFor(e.DistinctTexts, bounds.BatchSize), requestsFor(e.Tokens-e.ImageTokens, bounds.BatchTokens))
	r.Seconds = r.Limits.Duration(r.Requests, e.Tokens).Round(time.Second).Seconds()
	return printReport(a, r, renderDryRun)
}

func renderDryRun(p *report.Page, r dryRunReport) {
	for _, f := range r.Files {
		facts := []string{f.Format, f.Compression, f.Encoding}
		if f.Delimiter != "" {
			facts = append(facts, "delimiter "+strconv.Quote(f.Delimiter))
		}
		p.Line("%s: %s", f.Path, strings.Join(slices.DeleteFunc(facts, func(s string) bool { return s == "" }), ", "))
		p.Line("Fields: id from %s, text from %s, time from %s", f.IDField, strings.Join(f.TextFields, " and "), cmp.Or(f.TimeField, "nowhere"))
		rows := [][]string{{"  ID", "TIME", "TEXT"}}
		for _, post := range f.Sample {
			when := "-"
			if !post.CreatedAt.IsZero() {
				when = post.CreatedAt.Format(time.RFC3339)
			}
			text := report.Excerpt(post.Text, 70)
			if post.Problem != "" {
				text = "(dead: " + post.Problem + ")"
			}
			rows = append(rows, []string{"  " + report.Excerpt(post.ID, 30), when, text})
		}
		p.Table(rows...)
		p.Gap()
	}
	about := "about "
	if r.Exact {
		about = ""
	}
	p.Line("%s rows: %s posts, %s blank, %s dead.", report.Count(r.Rows), report.Count(r.Posts), report.Count(r.Skipped), report.Count(r.Dead))
	p.Line("To send: %s%s distinct texts and %s images, about %s tokens in %s requests.",
		about, report.Count(r.DistinctTexts), report.Count(r.Images), report.Count(r.Tokens), report.Count(r.Requests))
	p.Line("The quota takes %s for that, at %s (--tier sets the limits).", report.Span(time.Duration(r.Seconds)*time.Second), r.Limits)
}
