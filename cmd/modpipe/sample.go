package main

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/job/export"
)

func (a *app) sampleCommand() *cobra.Command {
	o := analysis.SampleOptions{Notify: a.notify}
	cmd := &cobra.Command{
		Use: "sample --category NAME | --policy NAME", Short: "Draw posts to label, as CSV", Args: cobra.NoArgs,
		Long: `--category draws a sample for calibrate, stratified by score; a larger one holds the smaller.
--policy draws a fresh audit for quality, with a row for each post and each of the policy's categories.
Fill in the column label and import the file, or label the posts in the dashboard.
The scores are left out, so that they do not sway the judge.`,
		Example: `  modpipe labels sample --category harassment --size 500 > to-label.csv
  modpipe labels sample --policy main --since 30d > audit.csv`,
		PreRunE: func(*cobra.Command, []string) error {
			if o.Category != "" && a.fromEnv["policy"] { // A worker's MODPIPE_POLICY may be set for all commands.
				o.Policy = ""
			}
			if (o.Category == "") == (o.Policy == "") {
				return usagef("pass either --category for a sample to calibrate with, or --policy for an audit")
			}
			return nil
		},
		RunE: a.withPool(migrates, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			drawn, err := analysis.Sample(ctx, pool, o)
			if err != nil {
				return err
			}
			if a.json {
				return printReport(a, drawn, nil)
			}
			return export.SampleCSV(a.Console, drawn)
		}),
	}
	flags := cmd.Flags()
	bindScope(flags, &o.Scope)
	bindCategory(flags, &o.Category)
	flags.StringVar(&o.Policy, "policy", "", "draw an audit of the saved policy `NAME`, or NAME@VERSION")
	flags.Var(newCount(&o.Size, "400", analysis.MinSample), "size", "how many posts to draw")
	return cmd
}
