package imports

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
)

// ScoreOptions says how to read a file of scores, and under which names to store them.
type ScoreOptions struct {
	File archive.Options
	// Where holds the conditions that a row must meet.
	Where []string
	// Source is the file's name if it is empty.
	Source, Model, Category                   string
	IDField, ScoreField, TextField, TimeField string
}

// ScoreReport also names the source that the scores went to.
type ScoreReport struct {
	Report
	Source string
	// Untimed counts the rows whose time could not be read.
	Untimed int64
}

// Scores imports a file of another classifier's scores.
func Scores(ctx context.Context, pool *pgxpool.Pool, path string, o ScoreOptions) (r ScoreReport, err error) {
	o.File.Wanted = []string{o.ScoreField, o.IDField}
	file, err := archive.Open(path, o.File)
	if err != nil {
		return r, err
	}
	defer file.Close()
	rows, err := file.Subjects(o.IDField, []string{o.ScoreField}, o.Where)
	if err := cmp.Or(err, file.Require("--score-field", o.ScoreField)); err != nil {
		return r, err
	}
	catalog, err := db.ReadCatalog(ctx, pool)
	if r.Source = o.Source; err == nil && r.Source == "" {
		r.Source, err = sourceOf(ctx, pool, file, catalog)
	}
	if err := cmp.Or(err, checkNotContainer(r.Source, catalog)); err != nil {
		return r, err
	}
	im := importer[db.ImportedScore]{file: file, rows: rows, where: o.Where}
	im.parse = func(id string, row archive.Row) ([]db.ImportedScore, error) { return r.parse(o, id, row) }
	im.save = func(scores []db.ImportedScore, counts *Report) error {
		if counts.Imported == 0 && len(scores) > 0 {
			if err := checkScope(ctx, pool, r.Source, scores[0].ID); err != nil {
				return err
			}
		}
		batch := db.ScoreImport{Source: r.Source, Model: o.Model, Category: o.Category, Scores: scores}
		added, err := db.ImportScores(ctx, pool, batch)
		counts.Imported += int64(len(scores))
		counts.Added += added
		return err
	}
	r.Report, err = im.run()
	return r, err
}

func (r *ScoreReport) parse(o ScoreOptions, id string, row archive.Row) ([]db.ImportedScore, error) {
	value := cell(row.Fields, o.ScoreField)
	if record.Absent(value) {
		return nil, nil
	}
	// Between 0 and 1, a comma can only be a decimal one.
	score, err := strconv.ParseFloat(strings.Replace(value, ",", ".", 1), 64)
	if err != nil || !(0 <= score && score <= 1) {
		return nil, fmt.Errorf("the score is %.40q: use a number from 0 to 1, such as 0.8", value)
	}
	if len(id) > 512 {
		return nil, errors.New("the id is over 512 bytes")
	}
	text, _ := row.Fields.Get(o.TextField)
	created, err := record.ParseTime(cell(row.Fields, o.TimeField), "")
	if err != nil { // The score still counts, since a stored post keeps its own time.
		r.Untimed++
	}
	return []db.ImportedScore{{ID: id, Score: score, Text: text.Str, CreatedAt: created}}, nil
}
