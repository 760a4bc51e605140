package main

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) calibrateCommand() *cobra.Command {
	var scope db.Scope
	var target analysis.Target
	var category, save, action string
	var estimate bool
	cmd := &cobra.Command{
		Use: "calibrate --category NAME", Short: "Choose a threshold from labels, or from a flag rate",
		Args: cobra.NoArgs,
		Long: `Without a target it takes the best F1. It uses the newest model and revision that has scores for the
category, unless --model or --revision says otherwise. If the target is out of reach it says so and exits with 1.`,
		Example: "  modpipe calibrate --category harassment --min-precision 0.9 --save main --action block",
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			subject, err := db.Pin(ctx, pool, scope, category)
			if err != nil {
				return err
			}
			ask := func(ctx context.Context, effort db.Effort) (analysis.Calibration, error) {
				return analysis.Calibrate(ctx, pool, subject, target, effort)
			}
			c, err := estimateOrExact(ctx, a, estimate, ask, report.Calibration)
			if err != nil {
				return err
			}
			switch {
			case !c.Reachable:
				err = errors.New(c.Reason)
			case save != "":
				err = c.Save(ctx, pool, save, action)
			}
			return errors.Join(err, printReport(a, c, func(p *report.Page, c analysis.Calibration) {
				report.Calibration(p, c)
				report.Curve(p, c)
				if c.Saved != "" {
					p.Line("Saved as the %s threshold in %s.", action, c.Saved)
				}
			}))
		}),
	}
	flags := cmd.Flags()
	bindScope(flags, &scope)
	bindCategory(flags, &category)
	flags.Var(newFraction(&target.MinPrecision), "min-precision", "the most recall with at least this precision")
	flags.Var(newFraction(&target.MinRecall), "min-recall", "the highest threshold with at least this recall")
	flags.Var(newFraction(&target.MaxFlagRate), "max-flag-rate",
		"the lowest threshold that flags at most this part of the posts; needs no labels")
	flags.Var(newFraction(&target.Threshold), "threshold", "report on this threshold instead of choosing one")
	bindConfidence(flags, &target)
	bindEstimate(flags, &estimate)
	flags.StringVar(&save, "save", "", "write the threshold into the next version of the policy `NAME`")
	flags.Var(newChoice(&action, policy.Review, policy.Block), "action", "which of the policy's thresholds --save sets")
	cmd.MarkFlagsMutuallyExclusive("min-precision", "min-recall", "max-flag-rate", "threshold")
	_ = cmd.MarkFlagRequired("category") // It fails only for an unknown flag.
	return cmd
}
