package report

import (
	"fmt"

	"github.com/modpipe/modpipe/internal/analysis"
)

// Drift shows how far the scores have moved, and the thresholds that follow them.
func Drift(p *Page, d analysis.Drift) {
	flips := func(f analysis.Flips) string { return fmt.Sprintf("+%d -%d", f.NewlyFlagged, f.NewlyCleared) }
	p.Line("Old: %s (%s)", d.From, Of(d.FromPosts, "post"))
	p.Line("New: %s (%s)", d.To, Of(d.ToPosts, "post"))
	if d.Flips != nil {
		p.Line("Of %s posts that both scored, the %s newly flags %d and clears %d.",
			Count(d.Pairs), flagger(d.To.Model), d.Flips.NewlyFlagged, d.Flips.NewlyCleared)
	}
	p.Gap()
	rows := [][]string{{"CATEGORY", "SHIFT", "PSI", "KS", "FLIPS", "OLD P99", "NEW P99"}}
	for _, c := range d.Categories {
		rows = append(rows, []string{
			c.Category, c.Shift, ratio(c.PSI), ratio(c.KS), Maybe(c.Flips, flips), Score(c.From.P99), Score(c.To.P99),
		})
	}
	p.Table(rows...)
	tailShifts(p, d)
	p.Gap()
	if d.Policy == "" {
		p.Line("Pass --policy to see the thresholds that keep its flag rate or precision.")
	} else {
		rows = [][]string{{
			d.Policy, "THRESHOLD", "OLD RATE", "NEW RATE", "TO KEEP THE RATE", "OLD PRECISION", "TO KEEP THAT",
		}}
		for _, c := range d.Proposals {
			rows = append(rows, []string{
				c.Category + " " + c.Action, Exact(c.Threshold), percentWithInterval(&c.FlagRate, c.FlagRateInterval),
				percentWithInterval(&c.UnchangedRate, c.UnchangedRateInterval),
				scoreWithInterval(c.KeepFlagRate, c.KeepFlagRateInterval),
				withInterval(c.Precision, c.PrecisionInterval),
				scoreWithInterval(c.KeepPrecision, c.KeepPrecisionInterval),
			})
		}
		p.Table(rows...)
	}
	p.Notes(d.Notes)
	if d.Saved != "" {
		p.Line("Saved as %s.", d.Saved)
	}
}

// tailShifts lists the flag rates that have moved.
func tailShifts(p *Page, d analysis.Drift) {
	rows := [][]string{{"FLAG RATE OF", "AT", "OLD", "NEW", "SHIFT"}}
	for _, c := range d.Categories {
		for _, r := range c.Tail {
			if r.Shift == "none" {
				continue
			}
			at := "the " + flagger(d.From.Model, d.To.Model) + "'s flag"
			if r.Threshold != nil {
				at = Exact(*r.Threshold)
			}
			from, to := percentWithInterval(&r.From, r.FromInterval), percentWithInterval(&r.To, r.ToInterval)
			rows = append(rows, []string{c.Category, at, from, to, r.Shift})
		}
	}
	if len(rows) > 1 {
		p.Gap()
		p.Table(rows...)
	}
}
