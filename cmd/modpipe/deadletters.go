package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) deadLettersCommand() *cobra.Command {
	return parent("dead-letters", "List, retry or discard the records that could not be scored", a.listDeadCommand(), a.retryDeadCommand(), a.discardDeadCommand())
}

func bindDeadFilter(flags *pflag.FlagSet, f *db.DeadFilter) {
	flags.StringVar(&f.Source, "source", "", "only of the source `NAME`")
	flags.StringVar(&f.Reason, "reason", "", "only with this `REASON`, such as invalid_json")
	flags.StringVar(&f.ID, "id", "", "only of the post `ID`")
	flags.Var(newTime(&f.Since), "since", "only those that failed at or after this time")
	flags.Var(newTime(&f.Until), "until", "only those that failed before this time")
}

type deadReport struct {
	Total       int64           `json:"total"`
	DeadLetters []db.DeadLetter `json:"dead_letters"`
}

func (a *app) listDeadCommand() *cobra.Command {
	var filter db.DeadFilter
	var limit int
	cmd := &cobra.Command{
		Use: "list", Short: "List dead letters, newest first", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			pool, err := a.openDatabase(cmd.Context(), reads)
			if err != nil {
				return err
			}
			var r deadReport
			if r.DeadLetters, r.Total, err = db.ListDead(cmd.Context(), pool, filter, limit); err != nil {
				return err
			}
			if r.Total == 0 && filter != (db.DeadFilter{}) {
				if _, all, err := db.ListDead(cmd.Context(), pool, db.DeadFilter{}, 1); err == nil && all > 0 {
					a.notify("None matches the filters. Without them there are " + report.Of(all, "dead letter") + ".")
				}
			}
			return printReport(a, r, renderDead)
		},
	}
	bindDeadFilter(cmd.Flags(), &filter)
	cmd.Flags().Var(newCount(&limit, "50", 0), "limit", "most to list; 0 is all")
	return cmd
}

func renderDead(p *report.Page, r deadReport) {
	for _, d := range r.DeadLetters {
		p.Line("%s  %s  at %s  (source %s, id %s)", d.FailedAt.UTC().Format(time.DateTime), d.Reason, d.Position, d.Source,
			report.Maybe(d.ID, func(id string) string { return report.Excerpt(id, 60) }))
		p.Line("    %s", d.Detail)
		if len(d.Payload) > 0 {
			p.Line("    > %s", report.Excerpt(string(d.Payload), 100))
		}
	}
	if int(r.Total) > len(r.DeadLetters) {
		p.Line("%d of %s dead letters; --limit shows more.", len(r.DeadLetters), report.Count(r.Total))
	} else {
		p.Line("%s.", report.Of(r.Total, "dead letter"))
	}
}

type retryOptions struct {
	source   db.DeadSource
	score    scoreOptions
	kafka    kafka.Config
	verdicts verdictOptions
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
	bindDeadFilter(flags, &o.source.Filter)
	bindPlainText(flags, &o.format)
	bindFields(flags, &o.source.Fields)
	bindKafka(flags, &o.kafka)
	o.verdicts.bind(flags)
	o.score.bind(flags)
	return cmd
}

func (a *app) retryDead(ctx context.Context, o *retryOptions) error {
	if err := o.verdicts.check(); err != nil {
		return err
	}
	s, err := a.newScoring(&o.score)
	if err != nil {
		return err
	}
	var cluster *kafka.Cluster
	if o.verdicts.topic != "" {
		if cluster, err = a.openCluster(o.kafka, o.verdicts.topic); err != nil {
			return err
		}
	}
	if o.source.Pool, err = a.openDatabase(ctx, writes); err != nil {
		return err
	}
	if err := s.join(ctx, o.source.Pool, false); err != nil {
		return err
	}
	if err := s.addVerdicts(ctx, cluster, o.verdicts); err != nil {
		return err
	}
	engine, err := s.bulkEngine(ctx, "dead-letters retry")
	if err != nil {
		return err
	}
	o.source.PlainText = o.format == "text"
	if err := engine.Run(ctx, &o.source); err != nil {
		return err
	}
	return printReport(a, summaryOf(engine.Stats()), func(p *report.Page, s summary) { s.render(p) })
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
			return printReport(a, discardReport{n}, func(p *report.Page, r discardReport) { p.Line("Discarded %s.", report.Of(r.Discarded, "dead letter")) })
		},
	}
	bindDeadFilter(cmd.Flags(), &filter)
	cmd.Flags().BoolVar(&all, "all", false, "discard without a filter")
	return cmd
}
