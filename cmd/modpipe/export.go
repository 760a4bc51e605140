package main

import (
	"cmp"
	"context"
	"io"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/ui/console"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) exportCommand() *cobra.Command {
	var filter db.ResultFilter
	var format, output string
	var flagged bool
	cmd := &cobra.Command{
		Use: "export", Short: "Write results as CSV, JSON Lines or Parquet", Args: cobra.NoArgs,
		Long: `--category alone selects the posts flagged in it. With --min-score or --max-score it names the score to
compare; without it, those compare each post's highest score.
In CSV, text that starts like a formula gets an apostrophe before it.`,
		Example: `  modpipe export --flagged > flagged.csv
  modpipe export --category hate --min-score 0.3 --output hate.parquet`,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("flagged") {
				filter.Flagged = &flagged
			}
			format = cmp.Or(format, export.FormatOf(output), map[bool]string{true: "jsonl"}[a.json], "csv")
			if format == "parquet" && output == "" && console.IsTerminal(os.Stdout) {
				return usagef("Parquet is not for a terminal: pass --output FILE")
			}
			return nil
		},
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			write := func(w io.Writer) error {
				n, err := export.Write(ctx, pool, w, format, filter)
				if err == nil {
					a.notify("Exported " + report.Of(n, "result") + ".")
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
	flags.BoolVar(&flagged, "flagged", false, "only flagged posts; --flagged=false, only clean ones")
	flags.Var(newFraction(&filter.MinScore), "min-score", "only scores of at least this")
	flags.Var(newFraction(&filter.MaxScore), "max-score", "only scores below this")
	return cmd
}
