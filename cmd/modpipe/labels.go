package main

import (
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/ui/report"
)

func (a *app) labelsCommand() *cobra.Command {
	return parent("labels", "Draw posts to label, and import the judgements", a.importLabelsCommand(), a.sampleCommand())
}

type labelOptions struct {
	file                                  archive.Options
	source, category, idField, labelField string
}

func (a *app) importLabelsCommand() *cobra.Command {
	var o labelOptions
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Import judgements from the columns id, category and label", Args: cobra.ExactArgs(1),
		Long: `A label is true or false, 1 or 0, yes or no. An empty one is no label, not a negative. A label belongs to the text
as it was sampled, or else as it is stored now, and stops counting if the post is edited.`,
		Example: "  modpipe labels import judged.csv --source forum\n  modpipe labels import judged.xlsx --source forum --category hate --label-field hateful",
		RunE: func(cmd *cobra.Command, args []string) error {
			db, err := a.openAnalysis(cmd.Context(), migrates)
			if err != nil {
				return err
			}
			r, err := importLabels(cmd.Context(), db, args[0], o)
			if err != nil {
				return err
			}
			return a.finishImport(r, "labels")
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.source, "source", "", "`NAME` of the posts' source (default the column source, or else the file's name)")
	flags.StringVar(&o.category, "category", "", "`NAME` of the category of all the labels, in place of the column category")
	flags.StringVar(&o.idField, "id-field", "id", "`PATH` of the post's id")
	flags.StringVar(&o.labelField, "label-field", "label", "`PATH` of the label")
	a.bindArchive(flags, &o.file)
	return cmd
}

var labelValues = map[string]bool{"true": true, "t": true, "yes": true, "y": true, "1": true, "1.0": true,
	"false": false, "f": false, "no": false, "n": false, "0": false, "0.0": false}

func importLabels(ctx context.Context, db *analysis.DB, path string, o labelOptions) (r importReport, err error) {
	o.file.Wanted = []string{o.labelField, o.idField, "category"}
	file, err := archive.Open(path, o.file)
	if err != nil {
		return r, err
	}
	defer file.Close()
	if err := cmp.Or(file.Require("--id-field", o.idField), file.Require("--label-field", o.labelField)); err != nil {
		return r, err
	}
	catalog, err := db.Catalog(ctx)
	switch {
	case err != nil:
	case o.category != "":
		_, err = catalog.Category(o.category)
	case !file.Has("category"):
		err = usagef("%s has no column category: pass --category", file.Name)
	}
	if o.source == "" && !file.Has("source") {
		o.source = file.Name
	}
	if err == nil && o.source != "" {
		_, err = catalog.Check(analysis.Scope{Sources: []string{o.source}})
	}
	if err != nil {
		return r, err
	}

	return importer[analysis.Label]{file, o.idField, o.labelField,
		func(id, value string, row record.Row) (analysis.Label, error) {
			label, ok := labelValues[strings.ToLower(value)]
			if !ok {
				return analysis.Label{}, fmt.Errorf("the label %.40q is none of true, false, 1, 0, yes and no", value)
			}
			category, err := catalog.Category(cmp.Or(o.category, export.Uncell(cell(row, "category"))))
			return analysis.Label{Source: cmp.Or(o.source, export.Uncell(cell(row, "source"))), ID: id, Category: category, Label: &label}, err
		},
		func(labels []analysis.Label, r *importReport) error {
			unknown, err := db.SaveLabels(ctx, labels)
			r.Imported += int64(len(labels) - len(unknown))
			for _, l := range unknown {
				if r.Unknown++; r.Unknown <= listed {
					r.UnknownIDs = append(r.UnknownIDs, l.ID)
				}
			}
			return err
		},
	}.run()
}

type sampleRow struct {
	Source   string  `json:"source"`
	ID       string  `json:"id"`
	Category string  `json:"category"`
	Label    *bool   `json:"label"`
	Weight   float64 `json:"weight"`
	Text     string  `json:"text"`
}

func (a *app) sampleCommand() *cobra.Command {
	var scope analysis.Scope
	var category string
	var size int
	cmd := &cobra.Command{
		Use: "sample --category NAME", Short: "Draw posts to label, stratified by score, as CSV", Args: cobra.NoArgs,
		Long: `Records how many posts each drawn one stands for, which calibrate then uses. Fill in the column label and import
the file, or label the sample in the dashboard. The scores are left out, so that they do not sway the judge.`,
		Example: "  modpipe labels sample --category harassment --size 500 > to-label.csv",
		RunE: func(cmd *cobra.Command, _ []string) error {
			db, err := a.openAnalysis(cmd.Context(), migrates)
			if err != nil {
				return err
			}
			subject, err := db.Pin(cmd.Context(), scope, category)
			if err != nil {
				return err
			}
			drawn, err := db.Sample(cmd.Context(), subject, size)
			if err != nil {
				return err
			}
			a.notify(fmt.Sprintf("Drew %s posts from %s.", report.Count(len(drawn)), subject.Scope))
			return a.printSample(subject.Category, drawn)
		},
	}
	bindScope(cmd.Flags(), &scope)
	bindCategory(cmd.Flags(), &category)
	cmd.Flags().Var(newCount(&size, "400", analysis.MinSample), "size", "how many posts to draw")
	_ = cmd.MarkFlagRequired("category") // the flag exists
	return cmd
}

func (a *app) printSample(category string, drawn []analysis.Drawn) error {
	rows := make([]sampleRow, len(drawn))
	table := [][]string{{"source", "id", "category", "label", "weight", "text"}}
	for i, d := range drawn {
		rows[i] = sampleRow{Source: d.Source, ID: d.ID, Category: category, Weight: d.Weight, Text: d.Text}
		table = append(table, []string{export.Cell(d.Source), export.Cell(d.ID), export.Cell(category), "", strconv.FormatFloat(d.Weight, 'g', -1, 64), export.Cell(d.Text)})
	}
	if a.json {
		return printReport(a, rows, nil)
	}
	return csv.NewWriter(data{a}).WriteAll(table)
}
