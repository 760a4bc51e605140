package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) statsCommand() *cobra.Command {
	var scope analysis.Scope
	var o analysis.StatsOptions
	cmd := &cobra.Command{
		Use: "stats", Short: "Show volume, flag rates and the spread of the scores", Args: cobra.NoArgs,
		Example: "  modpipe stats --since 30d --by author",
		RunE: func(cmd *cobra.Command, _ []string) error {
			db, err := a.openAnalysis(cmd.Context(), reads)
			if err != nil {
				return err
			}
			stats, err := db.Stats(cmd.Context(), scope, o)
			if err != nil {
				return err
			}
			return printReport(a, stats, renderStats)
		},
	}
	flags := cmd.Flags()
	bindScope(flags, &scope)
	flags.Var(newChoice(&o.Interval, append([]string{""}, analysis.Intervals...)...), "interval", "length of a period, if it is not to be chosen")
	flags.StringVar(&o.By, "by", "", "also group by a `FIELD` that was stored with --keep-field")
	flags.Var(newCount(&o.Top, "20", 1), "top", "most groups to show")
	flags.Var(newCount(&o.Sample, "100000", 1), "sample", "most posts to take quantiles and histograms from; counts are always exact")
	return cmd
}

func shareCells(s analysis.Share) []string {
	return []string{report.Count(s.Posts), report.Count(s.Flagged), report.Maybe(s.FlagRate, report.Percent)}
}

func renderStats(p *report.Page, s analysis.Stats) {
	if s.Posts == 0 {
		p.Line("Nothing is stored for %s. modpipe run and modpipe backfill fill the database.", s.Scope)
		return
	}
	p.Line("%s posts, %s flagged (%s): %s", report.Count(s.Posts), report.Count(s.Flagged), report.Maybe(s.FlagRate, report.Percent), s.Scope)
	if s.Undecided > 0 {
		p.Line("%s have no overall flag: they are incomplete, or their scores were imported.", report.Count(s.Undecided))
	}
	p.Gap()
	most, layout := int64(0), map[string]string{"hour": "2006-01-02 15:04", "month": "2006-01", "year": "2006"}[s.Interval]
	for _, period := range s.Series {
		most = max(most, period.Posts)
	}
	rows := [][]string{{strings.ToUpper(s.Interval) + " (UTC)", "POSTS", "FLAGGED", "RATE"}}
	for _, period := range s.Series {
		row := append([]string{period.Start.Format(cmp.Or(layout, time.DateOnly))}, shareCells(period.Share)...)
		rows = append(rows, append(row, report.Bar(float64(period.Posts)/float64(most), 30)))
	}
	p.Table(rows...)

	p.Gap()
	rows = [][]string{{"CATEGORY", "FLAGGED", "RATE", "MEDIAN", "P90", "P99", "P99.9", " 1e-7    1e-5    .001    .1  1"}}
	for _, c := range s.Categories {
		row := []string{c.Category, "-", "-"}
		if c.Posts > 0 {
			copy(row[1:], shareCells(c.Share)[1:])
		}
		if q := c.Quantiles; q != nil {
			row = append(row, fmt.Sprintf("%.2g", q.P50), fmt.Sprintf("%.2g", q.P90), fmt.Sprintf("%.2g", q.P99), fmt.Sprintf("%.2g", q.P999), spark(c.Histogram))
		}
		rows = append(rows, row)
	}
	p.Table(rows...)
	if int64(s.Sampled) < s.Posts {
		p.Line("Quantiles and histograms come from a random %s posts (--sample).", report.Count(s.Sampled))
	}

	if s.By != "" {
		p.Gap()
		rows = [][]string{{strings.ToUpper(s.By), "POSTS", "FLAGGED", "RATE"}}
		for _, g := range s.Groups {
			rows = append(rows, append([]string{report.Maybe(g.Value, func(v string) string { return report.Excerpt(v, 40) })}, shareCells(g.Share)...))
		}
		p.Table(rows...)
	}
}

func spark(bins []analysis.Bin) string {
	counts := make([]int64, len(bins))
	for i, bin := range bins {
		counts[i] = bin.Count
	}
	return report.Spark(counts)
}
