package report

import (
	"fmt"

	"github.com/modpipe/modpipe/internal/analysis"
)

// Drift shows how far the scores have moved, and the thresholds that follow them.
func Drift(p *Page, d analysis.Drift) {
	flips := func(f analysis.Flips) string { return fmt.Sprintf("+%d -%d", f.NewlyFlagged, f.NewlyCleared) }
	p.Line("Old: %s (%s posts)", d.From, Count(d.FromPosts))
	p.Line("New: %s (%s posts)", d.To, Count(d.ToPosts))
	if d.Flips != nil {
		p.Line("Of %s posts that both scored, the API newly flags %d and clears %d.",
			Count(d.Pairs), d.Flips.NewlyFlagged, d.Flips.NewlyCleared)
	}
	p.Gap()
	rows := [][]string{{"CATEGORY", "SHIFT", "PSI", "KS", "FLIPS", "OLD P99", "NEW P99"}}
	for _, c := range d.Categories {
		rows = append(rows, []string{
			c.Category, c.Shift, ratio(c.PSI), ratio(c.KS), Maybe(c.Flips, flips), Score(c.From.P99), Score(c.To.P99),
		})
	}
	p.Table(rows...)
	p.Gap()
	if d.Policy == "" {
		p.Line("Pass --policy to see the thresholds that keep its flag rate or precision.")
	} else {
		rows = [][]string{{
			d.Policy, "THRESHOLD", "OLD RATE", "NEW RATE", "TO KEEP THE RATE", "OLD PRECISION", "TO KEEP THAT",
		}}
		for _, c := range d.Proposals {
			rows = append(rows, []string{
				c.Category + " " + c.Action, Score(c.Threshold), Percent(c.FlagRate), Percent(c.UnchangedRate),
				Maybe(c.KeepFlagRate, Score), Maybe(c.Precision, ratio), Maybe(c.KeepPrecision, Score),
			})
		}
		p.Table(rows...)
	}
	p.Notes(d.Notes)
	if d.Saved != "" {
		p.Line("Saved as %s.", d.Saved)
	}
}
