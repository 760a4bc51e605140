package report

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/job/status"
)

// Status writes the counts, the workers and the unfinished backfills.
func Status(p *Page, r status.State) {
	results := fmt.Sprintf("%s (%s flagged, %s incomplete); %s scored in the last hour",
		Count(r.Results), Count(r.Flagged), Count(r.Incomplete), Count(r.LastHour))
	if r.Estimated {
		results = "about " + results
	}
	dead := []string{}
	for _, d := range r.DeadLetters {
		dead = append(dead, Count(d.Count)+" "+d.Reason)
	}
	var models []string
	for _, m := range r.Models {
		models = append(models, m.String())
	}
	p.Table(
		[]string{"Results", results},
		[]string{"Models", cmp.Or(strings.Join(models, ", "), "-")},
		[]string{"Dead letters", cmp.Or(strings.Join(dead, ", "), "0")},
		[]string{"Lag", Maybe(r.Lag, Count)},
		[]string{"Throughput", fmt.Sprintf("%.1f posts a second", r.PostsPerSecond)},
		[]string{"Quota use", fmt.Sprintf("%s (%s tokens a minute, %s today)",
			Maybe(r.QuotaUse, Percent), Count(int64(r.TokensPerMinute)), Of(r.RequestsToday, "request"))},
		[]string{"Cache hit rate", Maybe(r.CacheHitRate, Percent)},
	)
	p.Gap()
	if len(r.Workers) == 0 {
		p.Line("No worker is running.")
	} else {
		rows := [][]string{{"WORKER", "COMMAND", "UP", "LAG", "POSTS/S", "STATE"}}
		for _, w := range r.Workers {
			rows = append(rows, []string{
				fmt.Sprintf("%s:%d", w.Host, w.PID), w.Command, Span(time.Since(w.StartedAt)),
				Maybe(w.Lag, Count), fmt.Sprintf("%.1f", w.PostsPerSecond), cmp.Or(w.Trouble, "ok"),
			})
		}
		p.Table(rows...)
	}
	for _, b := range r.Backfills {
		state := "stopped"
		if b.Running {
			state = "running"
		}
		p.Line("Backfill of %s: %s, %s done, %s", b.Source, state, Percent(b.Progress), Of(b.Rows, "row"))
	}
	for _, warning := range r.Warnings {
		p.Line("Warning: %s", warning)
	}
}
