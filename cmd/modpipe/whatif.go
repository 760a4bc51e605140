package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type whatIfOptions struct {
	scope    analysis.Scope
	policy   policyOptions
	against  string
	examples int
}

func (a *app) whatIfCommand() *cobra.Command {
	var o whatIfOptions
	cmd := &cobra.Command{
		Use: "whatif", Short: "Show what a policy would change, over all stored posts", Args: cobra.NoArgs,
		Example: "  modpipe whatif --policy main --block hate=0.8\n  modpipe whatif --policy main@2 --against main@1 --since 30d",
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.whatIf(cmd.Context(), o) },
	}
	flags := cmd.Flags()
	bindScope(flags, &o.scope)
	o.policy.bind(flags)
	flags.StringVar(&o.against, "against", "", "the `POLICY` to compare with (default the API's own flags)")
	flags.Var(newCount(&o.examples, "5", 0), "examples", "how many examples of each change to show")
	cmd.MarkFlagsOneRequired("policy", "review", "block")
	return cmd
}

func (a *app) whatIf(ctx context.Context, o whatIfOptions) error {
	db, err := a.openAnalysis(ctx, reads)
	if err != nil {
		return err
	}
	policy, err := o.policy.load(ctx, db)
	if err != nil {
		return err
	}
	baseline, err := (&policyOptions{ref: o.against}).load(ctx, db)
	if err != nil {
		return err
	}
	w, err := db.WhatIf(ctx, o.scope, *cmp.Or(policy, &analysis.Policy{}), baseline, o.examples)
	if err != nil {
		return err
	}
	return printReport(a, w, renderWhatIf)
}

func renderWhatIf(p *report.Page, w analysis.WhatIf) {
	p.Line("%s against %s, on %s posts: %s", w.Policy, w.Baseline, report.Count(w.Posts), w.Scope)
	p.Gap()
	rows := [][]string{{"", "BEFORE", "AFTER"}}
	for _, action := range []string{analysis.Flagged, analysis.Block, analysis.Review, analysis.Unscored, analysis.Allow} {
		if w.Before[action]+w.After[action] > 0 {
			rows = append(rows, []string{action, report.Count(w.Before[action]), report.Count(w.After[action])})
		}
	}
	p.Table(append(rows, []string{"reviews a day", perDay(w.ReviewsPerDayBefore), perDay(w.ReviewsPerDay)})...)
	show := func(title string, count int64, examples []analysis.Example) {
		p.Gap()
		p.Line("%s: %s", title, report.Count(count))
		var rows [][]string
		for _, e := range examples {
			rows = append(rows, []string{"  " + report.Excerpt(e.ID, 24), e.Before + " -> " + e.After, report.Excerpt(e.Text, 70)})
		}
		p.Table(rows...)
	}
	show("Newly caught", w.NewlyCaught, w.CaughtExamples)
	show("Newly released", w.NewlyReleased, w.ReleasedExamples)
	p.Notes(w.Warnings)
}
