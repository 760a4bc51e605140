package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/job/imports"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) labelsCommand() *cobra.Command {
	return parent("labels", "Draw posts to label, and import the judgements",
		a.importLabelsCommand(), a.sampleCommand())
}

func (a *app) importLabelsCommand() *cobra.Command {
	var o imports.LabelOptions
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Import judgements from the columns id, category and label",
		Args: cobra.ExactArgs(1),
		Long: `A label is true or false, 1 or 0, yes or no. An empty one is no label, not a negative.
A label belongs to the text as it was sampled, or else as it is stored now, and stops counting if the post is edited.`,
		Example: `  modpipe labels import judged.csv --source forum
  modpipe labels import judged.xlsx --source forum --category hate --label-field hateful`,
		RunE: a.withPool(migrates, func(ctx context.Context, pool *pgxpool.Pool, args []string) error {
			r, err := imports.Labels(ctx, pool, args[0], o)
			if errors.Is(err, imports.ErrNoCategory) {
				return usagef("%w", err)
			} else if err != nil {
				return err
			}
			return cmp.Or(printReport(a, r, report.Import("labels")), r.Failure())
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Source, "source", "",
		"`NAME` of the posts' source (default the column source, or else the file's name)")
	flags.StringVar(&o.Category, "category", "",
		"`NAME` of the category of all the labels, in place of the column category")
	flags.StringVar(&o.IDField, "id-field", "id", "`PATH` of the post's id")
	flags.StringVar(&o.LabelField, "label-field", "label", "`PATH` of the label")
	a.bindArchive(flags, &o.File)
	return cmd
}
