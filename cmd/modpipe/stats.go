package main

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) statsCommand() *cobra.Command {
	var scope db.Scope
	var o analysis.StatsOptions
	cmd := &cobra.Command{
		Use: "stats", Short: "Show volume, flag rates and the spread of the scores", Args: cobra.NoArgs,
		Example: "  modpipe stats --since 30d --by author",
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			stats, err := analysis.Describe(ctx, pool, scope, o)
			if err != nil {
				return err
			}
			return printReport(a, stats, report.Stats)
		}),
	}
	flags := cmd.Flags()
	bindScope(flags, &scope)
	flags.Var(newChoice(&o.Interval, append([]string{""}, analysis.Intervals...)...), "interval",
		"length of a period, if it is not to be chosen")
	flags.StringVar(&o.By, "by", "", "also group by a `FIELD` that was stored with --keep-field")
	flags.Var(newCount(&o.Top, "20", 1), "top", "most groups to show")
	flags.Var(newCount(&o.Sample, strconv.Itoa(analysis.StatsSample), 1), "sample",
		"most posts to take quantiles and histograms from; counts are always exact")
	return cmd
}
