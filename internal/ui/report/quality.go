package report

import (
	"time"

	"github.com/modpipe/modpipe/internal/analysis"
)

// Quality shows how well a policy does, by its latest audit and over the earlier ones.
func Quality(p *Page, q analysis.Quality) {
	p.Line("%s, audited on %s: %s represent %s of %s", q.Policy, q.DrawnAt.Format(time.DateOnly),
		Of(q.Labels, "judged post"), Of(q.PostsRepresented, "post"), q.Scope)
	level := confidenceLevel(q.Confidence)
	var rows [][]string
	table := func(title string) {
		p.Gap()
		header := []string{title, "JUDGED", "PRECISION" + level, "RECALL" + level, "PREVALENCE" + level}
		p.Table(append([][]string{header}, rows...)...)
		rows = nil
	}
	add := func(name string, f analysis.Figures) {
		rows = append(rows, []string{
			name, Count(f.Labels), withInterval(f.Precision, f.PrecisionInterval),
			withInterval(f.Recall, f.RecallInterval),
			percentWithInterval(f.Prevalence.Prevalence, f.PrevalenceInterval),
		})
	}
	add("The whole policy", q.Figures)
	for _, c := range q.Categories {
		add(c.Category, c.Figures)
	}
	table("")
	if q.By != "" {
		for _, g := range q.Groups {
			add(Maybe(g.Value, func(v string) string { return Excerpt(v, 40) }), g.Figures)
		}
		table(q.By)
	}
	if len(q.Trend) > 1 {
		for _, a := range q.Trend {
			add(a.DrawnAt.Format(time.DateOnly)+" "+a.Policy, a.Figures)
		}
		table("AUDIT")
	}
	p.Notes(q.Warnings)
}
