package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/modpipe/modpipe/internal/ui/report"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/export"
)

func (a *app) exportCommand() *cobra.Command {
	var filter export.Filter
	var format, output string
	var flagged bool
	cmd := &cobra.Command{
		Use: "export", Short: "Write results as CSV, JSON Lines or Parquet", Args: cobra.NoArgs,
		Long: `--category alone selects the posts flagged in it. With --min-score or --max-score it names the score to compare;
without it, those compare each post's highest score. In CSV, text that starts like a formula gets an apostrophe before it.`,
		Example: "  modpipe export --flagged > flagged.csv\n  modpipe export --category hate --min-score 0.3 --output hate.parquet",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("flagged") {
				filter.Flagged = &flagged
			}
			byName := map[string]string{".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".parquet": "parquet"}[strings.ToLower(filepath.Ext(output))]
			if format = cmp.Or(format, byName, map[bool]string{true: "jsonl"}[a.json], "csv"); format == "parquet" && output == "" && isTerminal(a.stdout) {
				return usagef("Parquet is not for a terminal: pass --output FILE")
			}
			pool, err := a.openDatabase(cmd.Context(), reads)
			if err != nil {
				return err
			}
			return a.writeOutput(output, func(w io.Writer) error {
				n, err := export.Write(cmd.Context(), pool, w, format, filter)
				if err == nil {
					a.notify("Exported " + report.Of(n, "result") + ".")
				}
				return err
			})
		},
	}
	flags := cmd.Flags()
	bindScope(flags, &filter.Scope)
	bindCategory(flags, &filter.Category)
	flags.Var(newChoice(&format, append([]string{""}, export.Formats...)...), "format", "by default what --output is named as, or else csv")
	flags.StringVarP(&output, "output", "o", "", "`FILE` to write in place of stdout")
	flags.BoolVar(&flagged, "flagged", false, "only flagged posts; --flagged=false, only clean ones")
	flags.Var(newFraction(&filter.MinScore), "min-score", "only scores of at least this")
	flags.Var(newFraction(&filter.MaxScore), "max-score", "only scores below this")
	return cmd
}

// writeOutput gives write stdout, or a file that takes its name only once it is whole.
func (a *app) writeOutput(path string, write func(io.Writer) error) error {
	if path == "" || path == "-" {
		return write(data{a})
	}
	if stat, err := os.Lstat(path); err == nil && !stat.Mode().IsRegular() { // a device or a link must not be replaced
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".modpipe-export-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(write(file), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name()) // err says more
	}
	return err
}
