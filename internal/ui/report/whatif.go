package report

import (
	"fmt"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
)

// WhatIf shows what a policy would change.
func WhatIf(p *Page, w analysis.WhatIf) {
	p.Line("%s against %s, on %s: %s", w.Policy, w.Baseline, Of(w.Posts, "post"), w.Scope)
	counted := func(name string, n int64) string {
		if i, ok := w.Intervals[name]; ok {
			return fmt.Sprintf("about %s (%s to %s)", Count(n), Count(int64(i.Low)), Count(int64(i.High)))
		}
		return Count(n)
	}
	p.Gap()
	rows := [][]string{{"", "BEFORE", "AFTER"}}
	for _, action := range []string{policy.Flagged, policy.Block, policy.Review, policy.Unscored, policy.Allow} {
		if w.Before[action]+w.After[action] > 0 {
			rows = append(rows, []string{action, Count(w.Before[action]), counted(action, w.After[action])})
		}
	}
	p.Table(append(rows, []string{"reviews a day", perDay(w.ReviewsPerDayBefore), perDay(w.ReviewsPerDay)})...)
	show := func(title string, count string, examples []db.Example) {
		p.Gap()
		p.Line("%s: %s", title, count)
		var rows [][]string
		for _, e := range examples {
			rows = append(rows, []string{"  " + Excerpt(e.ID, 24), e.Before + " -> " + e.After, Excerpt(e.Text, 70)})
		}
		p.Table(rows...)
	}
	show("Newly caught", counted("newly_caught", w.NewlyCaught), w.CaughtExamples)
	show("Newly released", counted("newly_released", w.NewlyReleased), w.ReleasedExamples)
	p.Notes(w.Warnings)
}
