package report

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/stat"
)

func shareCells(s analysis.Share) []string {
	return []string{Count(s.Posts), Count(s.Flagged), percentWithInterval(s.FlagRate, s.FlagRateInterval)}
}

// Stats shows volume, flag rates and the spread of the scores.
func Stats(p *Page, s analysis.Stats) {
	if s.Posts == 0 {
		p.Line("Nothing is stored for %s. modpipe run and modpipe backfill fill the database.", s.Scope)
		return
	}
	defer p.Notes(s.Warnings)
	rate := percentWithInterval(s.FlagRate, s.FlagRateInterval)
	p.Line("%s, %s flagged (%s): %s", Of(s.Posts, "post"), Count(s.Flagged), rate, s.Scope)
	if s.Undecided > 0 {
		p.Line("%s have no overall flag: they are incomplete, or their scores were imported.", Count(s.Undecided))
	}
	p.Gap()
	var most int64
	layout := map[string]string{"hour": "2006-01-02 15:04", "month": "2006-01", "year": "2006"}[s.Interval]
	for _, period := range s.Series {
		most = max(most, period.Posts)
	}
	rows := [][]string{{strings.ToUpper(s.Interval) + " (UTC)", "POSTS", "FLAGGED", "RATE"}}
	for _, period := range s.Series {
		row := append([]string{period.Start.Format(cmp.Or(layout, time.DateOnly))}, shareCells(period.Share)...)
		rows = append(rows, append(row, Bar(float64(period.Posts)/float64(most), 30)))
	}
	p.Table(rows...)

	p.Gap()
	const axis = " 1e-7    1e-5    .001    .1  1"
	rows = [][]string{{"CATEGORY", "FLAGGED", "RATE", "MEDIAN", "P90", "P99", "P99.9", axis}}
	for _, c := range s.Categories {
		row := []string{c.Category, "-", "-"}
		if c.Posts > 0 {
			copy(row[1:], shareCells(c.Share)[1:])
		}
		if q := c.Quantiles; q != nil {
			for _, score := range []float64{q.P50, q.P90, q.P99, q.P999} {
				row = append(row, fmt.Sprintf("%.2g", score))
			}
			row = append(row, spark(c.Histogram))
		}
		rows = append(rows, row)
	}
	p.Table(rows...)
	if s.Sampled > 0 && int64(s.Sampled) < s.Posts {
		p.Line("Quantiles and histograms come from a random %s posts (--sample).", Count(s.Sampled))
	}

	if s.By != "" {
		p.Gap()
		rows = [][]string{{strings.ToUpper(s.By), "POSTS", "FLAGGED", "RATE"}}
		for _, g := range s.Groups {
			value := Maybe(g.Value, func(v string) string { return Excerpt(v, 40) })
			rows = append(rows, append([]string{value}, shareCells(g.Share)...))
		}
		p.Table(rows...)
	}
}

// spark draws a histogram on a log scale, with a character for each bin.
func spark(bins []stat.Bin) string {
	levels := []rune("·▁▂▃▄▅▆▇█")
	top := int64(1)
	for _, bin := range bins {
		top = max(top, bin.Count)
	}
	line := make([]rune, len(bins))
	for i, bin := range bins {
		line[i] = levels[int(math.Ceil(math.Log1p(float64(bin.Count))/math.Log1p(float64(top))*8))]
	}
	return string(line)
}
