package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/modpipe/modpipe/internal/ui/report"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
)

type scoreImportOptions struct {
	file                                                               archive.Options
	source, model, category, idField, scoreField, textField, timeField string
}

func (a *app) scoresCommand() *cobra.Command {
	var o scoreImportOptions
	cmd := &cobra.Command{
		Use: "import FILE --model NAME --category NAME", Short: "Import another classifier's scores, to compare them and carry thresholds over", Args: cobra.ExactArgs(1),
		Long: `Scores run from 0 to 1. Import them under the category that they are to be compared with. They never replace
a post's current result, and posts that are not stored yet are added.`,
		Example: "  modpipe scores import vendor.csv --source forum --model vendor --category harassment --score-field toxicity",
		RunE:    func(cmd *cobra.Command, args []string) error { return a.importScores(cmd.Context(), args[0], o) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.source, "source", "", "`NAME` of the posts' source (default the file's name)")
	flags.StringVar(&o.model, "model", "", "`NAME` for the classifier")
	bindCategory(flags, &o.category)
	flags.StringVar(&o.idField, "id-field", "id", "`PATH` of the post's id")
	flags.StringVar(&o.scoreField, "score-field", "score", "`PATH` of the score")
	flags.StringVar(&o.textField, "text-field", "text", "`PATH` of the text that was scored, if the file has it")
	flags.StringVar(&o.timeField, "time-field", "created_at", "`PATH` of the post's time, if the file has it")
	a.bindArchive(flags, &o.file)
	return parent("scores", "Import another classifier's scores", cmd)
}

func (a *app) importScores(ctx context.Context, path string, o scoreImportOptions) error {
	if o.category = analysis.Canonical(o.category); o.model == "" || o.category == "" {
		return usagef("name the classifier with --model, and what it scores with --category")
	}
	o.file.Wanted = []string{o.scoreField, o.idField}
	file, err := archive.Open(path, o.file)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := cmp.Or(file.Require("--id-field", o.idField), file.Require("--score-field", o.scoreField)); err != nil {
		return err
	}
	db, err := a.openAnalysis(ctx, migrates)
	if err != nil {
		return err
	}
	source, added := cmp.Or(o.source, file.Name), int64(0)
	r, err := importer[analysis.Imported]{file, o.idField, o.scoreField,
		func(id, value string, row record.Row) (s analysis.Imported, err error) {
			// Between 0 and 1, a comma can only be a decimal one.
			if s.Score, err = parseFraction(strings.Replace(value, ",", ".", 1)); err != nil {
				return s, fmt.Errorf("the score is %.40q: %w", value, err)
			}
			if len(id) > 512 {
				return s, errors.New("the id is over 512 bytes")
			}
			text, _ := row.Get(o.textField)
			s.ID, s.Text = id, text.Str
			s.CreatedAt, _ = record.ParseTime(cell(row, o.timeField), "") // a stored post keeps its own time
			return s, nil
		},
		func(scores []analysis.Imported, r *importReport) error {
			n, err := db.ImportScores(ctx, source, o.model, o.category, scores)
			r.Imported, added = r.Imported+int64(len(scores)), added+n
			return err
		},
	}.run()
	if err != nil {
		return err
	}
	if added > 0 {
		a.notify(fmt.Sprintf("Added %s that the source %q did not have. If they were meant to match stored posts, check --source and --id-field.",
			report.Of(added, "post"), source))
	}
	return a.finishImport(r, "scores")
}
