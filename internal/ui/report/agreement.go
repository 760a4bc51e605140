package report

import (
	"github.com/modpipe/modpipe/internal/analysis"
)

// Agreement renders how far a category's reviewers agree.
func Agreement(p *Page, a analysis.Agreement) {
	if a.Alpha == nil {
		p.Line("Krippendorff's alpha for %s is undefined, since %s.", a.Category, a.Reason)
	} else {
		p.Line("Krippendorff's alpha for %s is %s, where 1 is full agreement and 0 is chance.",
			a.Category, ratio(*a.Alpha))
	}
	if a.Compared > 0 {
		p.Line("%s with two or more judgements: %s unanimous, %s tied.",
			Of(a.Compared, "text"), Count(a.Unanimous), Count(a.Tied))
		rows := [][]string{{"Reviewer", "Judgements", "Compared", "Agrees with the rest", "Alpha", "Stricter", "Laxer"}}
		for _, r := range a.Reviewers {
			name := "(unnamed)"
			if r.Reviewer != nil {
				name = *r.Reviewer
			}
			rows = append(rows, []string{
				name, Count(r.Judgements), Count(r.Compared), Maybe(r.Agreement, Percent), Maybe(r.Alpha, ratio),
				Count(r.Stricter), Count(r.Laxer),
			})
		}
		p.Gap()
		p.Table(rows...)
	}
	p.Notes(a.Warnings)
}
