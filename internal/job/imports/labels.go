package imports

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
)

// LabelOptions says how to read a file of labels.
type LabelOptions struct {
	File archive.Options
	// Source and Category, if set, replace the columns of those names. Without either, the source is the file's name.
	Source, Category    string
	IDField, LabelField string
}

// ErrNoCategory is wrapped by Labels when neither the file nor the options name a category.
var ErrNoCategory = errors.New("has no column category: pass --category")

var labelValues = map[string]bool{
	"true": true, "t": true, "yes": true, "y": true, "1": true, "1.0": true,
	"false": false, "f": false, "no": false, "n": false, "0": false, "0.0": false,
}

// Labels imports a file of judgements.
func Labels(ctx context.Context, pool *pgxpool.Pool, path string, o LabelOptions) (r Report, err error) {
	o.File.Wanted = []string{o.LabelField, o.IDField, "category"}
	file, err := archive.Open(path, o.File)
	if err != nil {
		return r, err
	}
	defer file.Close()
	if err := cmp.Or(file.Require("--id-field", o.IDField), file.Require("--label-field", o.LabelField)); err != nil {
		return r, err
	}
	if o.Source == "" && !file.Has("source") {
		o.Source = file.Name
	}
	catalog, err := db.ReadCatalog(ctx, pool)
	switch {
	case err != nil:
	case o.Category != "":
		_, err = catalog.Category(o.Category)
	case !file.Has("category"):
		err = fmt.Errorf("%s %w", file.Name, ErrNoCategory)
	}
	if err == nil && o.Source != "" {
		_, err = catalog.Check(db.Scope{Sources: []string{o.Source}})
	}
	if err != nil {
		return r, err
	}

	parse := func(id, value string, row record.Row) (db.Label, error) {
		label, ok := labelValues[strings.ToLower(value)]
		if !ok {
			return db.Label{}, fmt.Errorf("the label %.40q is none of true, false, 1, 0, yes and no", value)
		}
		source := cmp.Or(o.Source, export.Uncell(cell(row, "source")))
		category, err := catalog.Category(cmp.Or(o.Category, export.Uncell(cell(row, "category"))))
		return db.Label{Source: source, ID: id, Category: category, Label: &label}, err
	}
	save := func(labels []db.Label, r *Report) error {
		changes, err := db.SaveLabels(ctx, pool, labels, false)
		unknown := changes.Unknown
		r.Imported += int64(len(labels) - len(unknown))
		r.Unknown += int64(len(unknown))
		for _, l := range unknown {
			r.UnknownIDs = list(r.UnknownIDs, l.ID)
		}
		return err
	}
	return importer[db.Label]{file: file, idField: o.IDField, valueField: o.LabelField, parse: parse, save: save}.run()
}
