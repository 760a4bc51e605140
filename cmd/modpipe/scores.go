package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/imports"
	"github.com/modpipe/modpipe/internal/ui/report"
	"github.com/modpipe/modpipe/internal/ui/words"
)

func (a *app) scoresCommand() *cobra.Command {
	var o imports.ScoreOptions
	cmd := &cobra.Command{
		Use: "import FILE --model NAME --category NAME", Args: cobra.ExactArgs(1),
		Short: "Import another classifier's scores, to compare them and carry thresholds over",
		Long: `Scores run from 0 to 1. Import them under the category that they are to be compared with.
They never replace a post's current result, and posts that are not stored yet are added.`,
		Example: "  modpipe scores import vendor.csv --source forum --model vendor --category harassment " +
			"--score-field toxicity",
		PreRunE: func(*cobra.Command, []string) error {
			o.Category = db.Canonical(o.Category)
			if o.Model == "" || o.Category == "" {
				return usagef("name the classifier with --model, and what it scores with --category")
			}
			return nil
		},
		RunE: a.withPool(migrates, func(ctx context.Context, pool *pgxpool.Pool, args []string) error {
			r, err := imports.Scores(ctx, pool, args[0], o)
			if err != nil {
				return err
			}
			if r.Added > 0 {
				a.notify(fmt.Sprintf("Added %s that the source %q did not have. If they were meant to match "+
					"stored posts, check --source and --id-field.", words.Of(r.Added, "post"), r.Source))
			}
			if r.Added > 0 && r.Untimed > 0 {
				a.notify(fmt.Sprintf("The time of %s is unreadable or ambiguous, so the posts that they add count as "+
					"today's under --since and --until. Write times as 2026-03-25T14:30:00Z.",
					words.Of(r.Untimed, "row")))
			}
			return cmp.Or(printReport(a, r.Report, report.Import("scores")), r.Failure())
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Source, "source", "", "`NAME` of the posts' source (default the file's name)")
	flags.StringVar(&o.Model, "model", "", "`NAME` for the classifier")
	bindCategory(flags, &o.Category)
	flags.StringVar(&o.IDField, "id-field", "id", "`PATH` of the post's id")
	flags.StringVar(&o.ScoreField, "score-field", "score", "`PATH` of the score")
	flags.StringVar(&o.TextField, "text-field", "text", "`PATH` of the text that was scored, if the file has it")
	flags.StringVar(&o.TimeField, "time-field", "created_at", "`PATH` of the post's time, if the file has it")
	bindWhere(flags, &o.Where)
	a.bindArchive(flags, &o.File)
	return parent("scores", "Import another classifier's scores", cmd)
}
