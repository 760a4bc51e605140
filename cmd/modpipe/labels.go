package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/imports"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) labelsCommand() *cobra.Command {
	return parent("labels", "Draw posts to label, and import the judgements",
		a.importLabelsCommand(), a.sampleCommand(), a.agreementCommand())
}

func (a *app) importLabelsCommand() *cobra.Command {
	var o imports.LabelOptions
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Import judgements from the columns id, category and label",
		Args: cobra.ExactArgs(1),
		Long: `A label is true or false, 1 or 0, yes or no. An empty one or -1 is no label, not a negative.
In place of category and label, a file may have one column for each category. Each reviewer's judgement replaces only
their own, and the label is the majority's.
A label belongs to the text as it was sampled, or else as it is stored now, and stops counting if the post is edited.`,
		Example: `  modpipe labels import judged.csv --source forum
  modpipe labels import second.csv --source forum --reviewer second
  modpipe labels import judged.xlsx --source forum --category hate --label-field hateful`,
		PreRunE: func(cmd *cobra.Command, _ []string) (err error) {
			if o.Reviewer, err = db.ReviewerName(o.Reviewer); err != nil {
				return usageError{error: err}
			}
			if o.Reviewer == "" && cmd.Flags().Changed("reviewer") {
				return usagef("--reviewer is empty: give a name, or leave it out to replace the unnamed labels")
			}
			return nil
		},
		RunE: a.withPool(migrates, func(ctx context.Context, pool *pgxpool.Pool, args []string) error {
			r, err := imports.Labels(ctx, pool, args[0], o)
			if errors.Is(err, imports.ErrNoCategory) {
				return usagef("%w", err)
			} else if err != nil {
				return err
			}
			return cmp.Or(printReport(a, r, report.LabelImport), r.Failure())
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Source, "source", "",
		"`NAME` of the posts' source (default the column source, or else the file's name)")
	flags.StringVar(&o.Category, "category", "",
		"`NAME` of the category of all the labels, in place of the column category")
	flags.StringVar(&o.Reviewer, "reviewer", "", "`NAME` of who judged, in place of the column reviewer")
	flags.StringVar(&o.IDField, "id-field", "id", "`PATH` of the post's id")
	flags.StringVar(&o.LabelField, "label-field", imports.DefaultLabelField, "`PATH` of the label")
	bindWhere(flags, &o.Where)
	a.bindArchive(flags, &o.File)
	return cmd
}

func (a *app) agreementCommand() *cobra.Command {
	var category string
	var sources []string
	cmd := &cobra.Command{
		Use: "agreement --category NAME", Short: "Report how far the reviewers agree", Args: cobra.NoArgs,
		Long: `Gives Krippendorff's alpha, and holds each reviewer against the majority of the others.
Only current judgements of the same text are compared.`,
		Example: `  modpipe labels agreement --category harassment`,
		RunE: a.withPool(reads, func(ctx context.Context, pool *pgxpool.Pool, _ []string) error {
			agreement, err := analysis.MeasureAgreement(ctx, pool, category, sources)
			if err != nil {
				return err
			}
			return printReport(a, agreement, report.Agreement)
		}),
	}
	cmd.Flags().StringVar(&category, "category", "", "`NAME` of the category")
	cmd.Flags().StringArrayVar(&sources, "source", nil, "only the posts of the source `NAME`; may be repeated")
	_ = cmd.MarkFlagRequired("category") // It fails only for an unknown flag.
	return cmd
}
