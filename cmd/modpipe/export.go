package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/s3"
	"github.com/modpipe/modpipe/internal/ui/console"
	"github.com/modpipe/modpipe/internal/ui/words"
)

func (a *app) exportCommand() *cobra.Command {
	var filter db.ResultFilter
	var format, output, target string
	var flagged bool
	cmd := &cobra.Command{
		Use: "export", Short: "Write results as CSV, JSON Lines or Parquet", Args: cobra.NoArgs,
		Long: `--category alone selects the posts flagged in it. With --min-score or --max-score it names the score to
compare; without it, those compare each post's highest score.
In CSV, text that starts like a formula gets an apostrophe before it.
--sync keeps a copy of all results, with a Parquet file a day. Each run rewrites only the days that changed.`,
		Example: `  modpipe export --flagged > flagged.csv
  modpipe export --category hate --min-score 0.3 --output hate.parquet
  modpipe export --sync s3://lake/moderation`,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("sync") {
				return a.checkSync(cmd, target, format)
			}
			if cmd.Flags().Changed("flagged") {
				filter.Flagged = &flagged
			}
			byDefault := "csv"
			if a.json {
				byDefault = "jsonl"
			}
			format = cmp.Or(format, export.FormatOf(output), byDefault)
			if format == "parquet" && output == "" && console.IsTerminal(os.Stdout) {
				return usagef("Parquet is not for a terminal: pass --output FILE")
			}
			return nil
		},
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			if target != "" {
				return a.sync(ctx, pool, target)
			}
			write := func(w io.Writer) error {
				n, err := export.Write(ctx, pool, w, format, filter)
				if err == nil {
					a.notify("Exported " + words.Of(n, "result") + ".")
				}
				return err
			}
			if output == "" || output == "-" {
				return write(a.Console)
			}
			return export.ToFile(output, write)
		}),
	}
	flags := cmd.Flags()
	bindScope(flags, &filter.Scope)
	bindCategory(flags, &filter.Category)
	flags.Var(newChoice(&format, append([]string{""}, export.Formats...)...), "format",
		"by default what --output is named as, or else csv")
	flags.StringVarP(&output, "output", "o", "", "`FILE` to write in place of stdout")
	flags.StringVar(&target, "sync", "", "keep the folder or s3:// prefix `TARGET` equal to modpipe.results")
	flags.BoolVar(&flagged, "flagged", false, "only flagged posts; --flagged=false, only clean ones")
	flags.Var(newFraction(&filter.MinScore), "min-score", "only scores of at least this")
	flags.Var(newFraction(&filter.MaxScore), "max-score", "only scores below this")
	return cmd
}

// checkSync refuses the command's other flags, each of which would make the target differ from the view.
func (a *app) checkSync(cmd *cobra.Command, target, format string) (err error) {
	if target == "" || target == "-" || strings.Contains(target, "://") && !s3.IsURL(target) {
		return usagef("--sync takes a folder or s3://BUCKET/PREFIX; for another vendor's S3, set AWS_ENDPOINT_URL")
	}
	cmd.LocalNonPersistentFlags().VisitAll(func(f *pflag.Flag) {
		if !f.Changed || f.Name == "sync" || f.Name == "format" && format == "parquet" {
			return
		}
		given := "--" + f.Name
		if a.fromEnv[f.Name] {
			given = envName(f.Name)
		}
		err = usagef("--sync keeps all of modpipe.results as Parquet: leave out %s, and filter when you read", given)
	})
	return err
}

func (a *app) sync(ctx context.Context, pool *pgxpool.Pool, target string) error {
	done, err := export.Sync(ctx, pool, export.NewTarget(target, s3.New(os.Getenv)), a.Progress())
	if err == nil {
		a.notify(fmt.Sprintf("Wrote %s with %s, removed %d and left %d unchanged.",
			words.Of(done.Written, "day"), words.Of(done.Results, "result"), done.Removed, done.Unchanged))
	}
	return err
}
