package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type driftOptions struct {
	scope                analysis.Scope
	policy               policyOptions
	from, to, save, keep string
	split                time.Time
	sample               int
}

type driftReport struct {
	analysis.Drift
	// Saved names the policy version that --save wrote.
	Saved string `json:"saved,omitempty"`
}

func (a *app) driftCommand() *cobra.Command {
	var o driftOptions
	cmd := &cobra.Command{
		Use: "drift", Short: "Compare two models, revisions or periods, and carry thresholds over", Args: cobra.NoArgs,
		Long:    "Without flags it compares the newest revision with the one before it.",
		Example: "  modpipe drift --policy main --save main\n  modpipe drift --from vendor --to omni-moderation-latest --review harassment=0.7\n  modpipe drift --since 14d --split 7d",
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.drift(cmd.Context(), o) },
	}
	flags := cmd.Flags()
	bindScope(flags, &o.scope)
	o.policy.bind(flags)
	flags.StringVar(&o.from, "from", "", "the old side as `MODEL` or MODEL@REVISION")
	flags.StringVar(&o.to, "to", "", "the new side as `MODEL` or MODEL@REVISION")
	flags.Var(newTime(&o.split), "split", "compare the posts before this time with those from it on")
	flags.StringVar(&o.save, "save", "", "write the proposed thresholds as the next version of the policy `NAME`")
	flags.Var(newChoice(&o.keep, "flag-rate", "precision"), "keep", "what --save keeps; precision needs labels, and falls back on the flag rate")
	flags.Var(newCount(&o.sample, "50000", 1), "sample", "most posts a side to compare")
	return cmd
}

func (a *app) drift(ctx context.Context, o driftOptions) error {
	db, err := a.openAnalysis(ctx, reads)
	if err != nil {
		return err
	}
	policy, err := o.policy.load(ctx, db)
	if err != nil {
		return err
	}
	if o.save != "" && policy == nil {
		return usagef("--save needs thresholds to carry over: pass --policy, --review or --block")
	}
	var r driftReport
	from, to := o.scope.Sides(o.from, o.to, o.split)
	if r.Drift, err = db.Drift(ctx, from, to, policy, o.sample); err != nil {
		return err
	}
	if o.save != "" {
		saved, err := db.SavePolicy(ctx, r.Proposed(o.save, o.keep == "precision"))
		if err != nil {
			return err
		}
		r.Saved = saved.String()
	}
	return printReport(a, r, renderDrift)
}

func renderDrift(p *report.Page, d driftReport) {
	flips := func(f analysis.Flips) string { return fmt.Sprintf("+%d -%d", f.NewlyFlagged, f.NewlyCleared) }
	p.Line("Old: %s (%s posts)", d.From, report.Count(d.FromPosts))
	p.Line("New: %s (%s posts)", d.To, report.Count(d.ToPosts))
	if d.Flips != nil {
		p.Line("Of %s posts that both scored, the API newly flags %d and clears %d.", report.Count(d.Pairs), d.Flips.NewlyFlagged, d.Flips.NewlyCleared)
	}
	p.Gap()
	rows := [][]string{{"CATEGORY", "SHIFT", "PSI", "KS", "FLIPS", "OLD P99", "NEW P99"}}
	for _, c := range d.Categories {
		rows = append(rows, []string{c.Category, c.Shift, ratio(c.PSI), ratio(c.KS), report.Maybe(c.Flips, flips), report.Score(c.From.P99), report.Score(c.To.P99)})
	}
	p.Table(rows...)
	p.Gap()
	if d.Policy == "" {
		p.Line("Pass --policy to see the thresholds that keep its flag rate or precision.")
	} else {
		rows = [][]string{{d.Policy, "THRESHOLD", "OLD RATE", "NEW RATE", "TO KEEP THE RATE", "OLD PRECISION", "TO KEEP THAT"}}
		for _, c := range d.Proposals {
			rows = append(rows, []string{c.Category + " " + c.Action, report.Score(c.Threshold), report.Percent(c.FlagRate), report.Percent(c.UnchangedRate),
				report.Maybe(c.KeepFlagRate, report.Score), report.Maybe(c.Precision, ratio), report.Maybe(c.KeepPrecision, report.Score)})
		}
		p.Table(rows...)
	}
	if p.Notes(d.Notes); d.Saved != "" {
		p.Line("Saved as %s.", d.Saved)
	}
}
