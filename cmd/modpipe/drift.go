package main

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) driftCommand() *cobra.Command {
	var o analysis.DriftOptions
	var carried policyOptions
	var save, keep string
	var estimate bool
	cmd := &cobra.Command{
		Use: "drift", Short: "Compare two models, revisions or periods, and carry thresholds over", Args: cobra.NoArgs,
		Long: "Without flags it compares the newest revision with the one before it.",
		Example: `  modpipe drift --policy main --save main
  modpipe drift --from vendor --to omni-moderation-latest --review harassment=0.7
  modpipe drift --since 14d --split 7d`,
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) (err error) {
			if o.Policy, err = carried.load(ctx, pool); err != nil {
				return err
			}
			if save != "" && o.Policy == nil {
				return usagef("--save needs thresholds to carry over: pass --policy, --review or --block")
			}
			ask := func(ctx context.Context, effort db.Effort) (analysis.Drift, error) {
				return analysis.Compare(ctx, pool, o, effort)
			}
			d, err := estimateOrExact(ctx, a, estimate, ask, report.Drift)
			if err == nil && save != "" {
				err = d.Save(ctx, pool, save, keep == "precision")
			}
			if err != nil {
				return err
			}
			return printReport(a, d, report.Drift)
		}),
	}
	flags := cmd.Flags()
	bindScope(flags, &o.Scope)
	carried.bind(flags)
	bindEstimate(flags, &estimate)
	flags.StringVar(&o.From, "from", "", "the old side as `MODEL` or MODEL@REVISION")
	flags.StringVar(&o.To, "to", "", "the new side as `MODEL` or MODEL@REVISION")
	flags.Var(newTime(&o.Split), "split", "compare the posts before this time with those from it on")
	flags.StringVar(&save, "save", "", "write the proposed thresholds as the next version of the policy `NAME`")
	flags.Var(newChoice(&keep, "flag-rate", "precision"), "keep",
		"what --save keeps; precision needs labels, and falls back on the flag rate")
	flags.Var(newCount(&o.Sample, "50000", 1), "sample", "most posts a side to compare")
	return cmd
}
