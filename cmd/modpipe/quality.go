package main

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) qualityCommand() *cobra.Command {
	var o analysis.QualityOptions
	cmd := &cobra.Command{
		Use:   "quality --policy NAME",
		Short: "Report a policy's precision and recall, and the prevalence, from an audit",
		Args:  cobra.NoArgs,
		Long: `Uses the policy's latest labelled audit, which labels sample --policy draws. A post is caught if it is
reviewed or blocked, and violates if it does so in any of the policy's categories. A missed target exits with 1.`,
		Example: `  modpipe labels sample --policy main --since 30d > audit.csv
  modpipe labels import audit.csv
  modpipe quality --policy main --by language --min-precision 0.8`,
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			q, err := analysis.MeasureQuality(ctx, pool, o)
			if err != nil {
				return err
			}
			if len(q.Failures) > 0 {
				err = errors.New(strings.Join(q.Failures, "; "))
			}
			return errors.Join(err, printReport(a, q, report.Quality))
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Policy, "policy", "", "the saved policy, as `NAME` or NAME@VERSION")
	flags.StringVar(&o.By, "by", "", "also group by a `FIELD` that was stored with --keep-field")
	flags.Var(newFraction(&o.Target.MinPrecision), "min-precision", "fail if the policy's precision is below this")
	flags.Var(newFraction(&o.Target.MinRecall), "min-recall", "fail if the policy's recall is below this")
	bindConfidence(flags, &o.Target)
	_ = cmd.MarkFlagRequired("policy") // It fails only for an unknown flag.
	return cmd
}
