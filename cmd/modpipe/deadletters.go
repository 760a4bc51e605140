package main

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/retry"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/internal/ui/report"
	"github.com/modpipe/modpipe/internal/ui/words"
)

func (a *app) deadLettersCommand() *cobra.Command {
	return parent("dead-letters", "List, retry or discard the records that could not be scored",
		a.listDeadCommand(), a.retryDeadCommand(), a.discardDeadCommand())
}

func bindDeadFilter(flags *pflag.FlagSet, f *db.DeadFilter) {
	flags.StringVar(&f.Source, "source", "", "only of the source `NAME`")
	flags.StringVar(&f.Reason, "reason", "", "only with this `REASON`, such as invalid_json")
	flags.StringVar(&f.ID, "id", "", "only of the post `ID`")
	flags.Var(newTime(&f.Since), "since", "only those that failed at or after this time")
	flags.Var(newTime(&f.Until), "until", "only those that failed before this time")
}

func (a *app) listDeadCommand() *cobra.Command {
	var filter db.DeadFilter
	var limit int
	cmd := &cobra.Command{
		Use: "list", Short: "List dead letters, newest first", Args: cobra.NoArgs,
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			list, err := db.ListDead(ctx, pool, filter, limit)
			if err != nil {
				return err
			}
			if n := list.Unfiltered; n > 0 {
				a.notify("None matches the filters. Without them there are " + words.Of(n, "dead letter") + ".")
			}
			return printReport(a, list, report.DeadLetters)
		}),
	}
	bindDeadFilter(cmd.Flags(), &filter)
	cmd.Flags().Var(newCount(&limit, "50", 0), "limit", "most to list; 0 is all")
	return cmd
}

type retryOptions struct {
	retry.Config
	scoring  scorer.Config
	kafka    kafka.Config
	registry registry.Config
	format   string
}

func (a *app) retryDeadCommand() *cobra.Command {
	var o retryOptions
	cmd := &cobra.Command{
		Use: "retry", Short: "Score dead letters again", Args: cobra.NoArgs,
		Long: `Those that succeed are removed, and none overwrites a later edit. Records that could not be read are
read again with the field flags given here. A broken row of a table is mended in its file and backfilled again.`,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.retryDead(cmd.Context(), &o) },
	}
	flags := cmd.Flags()
	bindDeadFilter(flags, &o.Filter)
	bindPlainText(flags, &o.format)
	bindRegistry(flags, &o.registry)
	bindFields(flags, &o.Fields)
	bindKafka(flags, &o.kafka)
	bindVerdicts(flags, &o.Verdicts)
	bindScoring(flags, &o.scoring)
	return cmd
}

func (a *app) retryDead(ctx context.Context, o *retryOptions) error {
	err := checkVerdicts(o.Verdicts)
	if err == nil && o.Verdicts.Topic != "" {
		o.Cluster, err = a.openCluster(o.kafka)
	}
	if err != nil {
		return err
	}
	if o.Registry, err = a.openRegistry(o.registry); err != nil {
		return err
	}
	if o.Session, err = a.openSession(ctx, o.scoring); err != nil {
		return err
	}
	o.PlainText = o.format == "text"
	summary, err := retry.Run(ctx, o.Config)
	if err != nil {
		return err
	}
	return printReport(a, summary, report.Summary)
}

type discardReport struct {
	Discarded int64 `json:"discarded"`
}

func (a *app) discardDeadCommand() *cobra.Command {
	var filter db.DeadFilter
	var all bool
	cmd := &cobra.Command{
		Use: "discard", Short: "Delete dead letters for good", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if filter == (db.DeadFilter{}) && !all {
				return usagef("discarding cannot be undone: pass a filter such as --reason, or --all")
			}
			pool, err := a.openDatabase(cmd.Context(), migrates)
			if err != nil {
				return err
			}
			n, err := db.DiscardDead(cmd.Context(), pool, filter)
			if err != nil {
				return err
			}
			return printReport(a, discardReport{Discarded: n}, func(p *report.Page, r discardReport) {
				p.Line("Discarded %s.", words.Of(r.Discarded, "dead letter"))
			})
		},
	}
	bindDeadFilter(cmd.Flags(), &filter)
	cmd.Flags().BoolVar(&all, "all", false, "discard without a filter")
	return cmd
}
