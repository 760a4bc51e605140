package main

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type backfillOptions struct {
	backfill.Config
	scoring scorer.Config
	kafka   kafka.Config
	dryRun  bool
}

func (a *app) backfillCommand() *cobra.Command {
	var o backfillOptions
	cmd := &cobra.Command{
		Use: "backfill FILE...", Short: "Score the posts of files or folders", Args: cobra.MinimumNArgs(1),
		Long: `Reads CSV, TSV, JSON Lines, JSON, Parquet, xlsx or plain text, also compressed; "-" is standard input.
A FILE may also be XML, a mailbox, a folder, a zip or tar file, or s3://BUCKET/PREFIX.
After an interruption the same command continues, and on a finished file it sends nothing.`,
		Example: "  modpipe backfill posts.csv --dry-run\n" +
			"  modpipe backfill exports/ --source forum --text-field title,body --tier 3",
		RunE: func(cmd *cobra.Command, args []string) error { return a.backfill(cmd.Context(), &o, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Source, "source", "", "`NAME` to store the posts under (default the file's name)")
	flags.BoolVar(&o.Restart, "restart", false, "read the files from their start, even finished ones")
	flags.BoolVar(&o.dryRun, "dry-run", false,
		"show what would be sent and how long it would take; needs no key and no database")
	flags.StringVar(&o.Topic, "to-topic", "", "publish the posts to the Kafka topic `NAME` for workers to score")
	flags.BoolVar(&o.BatchAPI, "batch-api", false,
		"use the Batch API, which has its own quota and can take a day for each job")
	flags.Var(newCount(&o.BatchLines, "50000", 1), "batch-api-requests", "most requests in one Batch API job")
	flags.Var(newDuration(&o.BatchPoll, "30s"), "batch-api-poll", "longest wait between two looks at a Batch API job")
	flags.Var(newChoice(&o.Order, "file", backfill.Riskiest), "order",
		"riskiest sends first the posts that are most likely to be flagged")
	flags.Var(newValue(&o.Budget, "N", "", parseBudget), "budget",
		"stop after about N tokens, or a part of the archive such as 10%; the same command continues")
	cmd.MarkFlagsMutuallyExclusive("to-topic", "batch-api")
	a.bindArchive(flags, &o.Options)
	bindFields(flags, &o.Fields)
	bindKafka(flags, &o.kafka)
	bindScoring(flags, &o.scoring)
	return cmd
}

func (a *app) backfill(ctx context.Context, o *backfillOptions, args []string) error {
	listings, err := archive.Expand(ctx, args, o.Options)
	switch {
	case err != nil:
		return err
	case len(o.Source) > 200:
		return usagef("--source is over 200 bytes: use a shorter name")
	case o.dryRun:
		estimate, err := backfill.DryRun(ctx, o.Config, o.scoring, listings)
		if err != nil && (estimate.Rows == 0 || ctx.Err() != nil) {
			return err
		}
		return errors.Join(err, printReport(a, estimate, report.DryRun))
	case o.InRounds() && (o.BatchAPI || o.Topic != ""):
		return usagef("--order riskiest and --budget need each answer at once: leave out --batch-api and --to-topic")
	case o.InRounds() && slices.ContainsFunc(listings, holdsPipe):
		return usagef("--order riskiest and --budget read their input more than once: save it to a file first")
	case o.BatchAPI && o.scoring.Model == builtin.Name:
		return usagef("the built-in model has no Batch API, and needs none: leave out --batch-api")
	case o.BatchAPI && slices.ContainsFunc(listings, holdsPipe):
		return usagef("--batch-api reads its input more than once: save it to a file first")
	case o.Topic != "":
		if o.Cluster, err = a.openCluster(o.kafka); err == nil {
			o.Pool, err = a.openDatabase(ctx, writes)
		}
	default:
		o.Session, err = a.openSession(ctx, o.scoring)
	}
	if err != nil {
		return err
	}
	o.Progress = a.Progress()
	r, err := backfill.Run(ctx, o.Config, listings)
	if len(r.Files) == 0 || err != nil && r.Rows == 0 {
		return err
	}
	return errors.Join(err, printReport(a, r, report.Backfill))
}

func parseBudget(s string) (backfill.Budget, error) {
	number, percent := strings.CutSuffix(strings.ReplaceAll(s, "_", ""), "%")
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	switch {
	case err == nil && percent && 0 < n && n <= 100:
		return backfill.Budget{Part: n / 100}, nil
	case err == nil && !percent && 1 <= n && n < 1e18:
		return backfill.Budget{Tokens: int64(n)}, nil
	default:
		return backfill.Budget{}, errors.New("use a number of tokens such as 500000, or a percentage such as 10%")
	}
}

func holdsPipe(listing archive.Listing) bool {
	return slices.ContainsFunc(listing.Inputs, func(in archive.Input) bool { return !in.Rereadable })
}
