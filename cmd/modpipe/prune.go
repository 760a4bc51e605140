package main

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) pruneCommand() *cobra.Command {
	var retention db.Retention
	var by string
	cmd := &cobra.Command{
		Use: "prune --older-than AGE", Short: "Remove old posts and dead letters", Args: cobra.NoArgs,
		Long: "A post goes with its history and labels. " +
			"One without a time of its own counts from when it was scored.",
		Example: "  modpipe prune --older-than 90d --dry-run",
		RunE: a.withPool(migrates, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			retention.ByScoring = by == "scored"
			pruned, err := db.Prune(ctx, pool, retention)
			if err != nil {
				return err
			}
			return printReport(a, pruned, func(p *report.Page, r db.Pruning) { report.Pruning(p, retention, r) })
		}),
	}
	flags := cmd.Flags()
	flags.Var(newTime(&retention.Before), "older-than", "an age such as 90d, or a time")
	flags.Var(newChoice(&by, "created", "scored"), "by", "which of a post's times counts")
	flags.StringVar(&retention.Source, "source", "", "only in the source `NAME`")
	flags.BoolVar(&retention.DryRun, "dry-run", false, "only count")
	_ = cmd.MarkFlagRequired("older-than") // It fails only for an unknown flag.
	return cmd
}
