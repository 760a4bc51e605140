package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/ui/report"
)

const (
	importBatch = 5000
	// listed is how many unknown ids and bad rows a report names.
	listed = 20
)

// importReport accounts for every row of a file of labels or scores.
type importReport struct {
	Rows     int64 `json:"rows"`
	Imported int64 `json:"imported"`
	// Empty rows have no value, which is not a value of false or 0.
	Empty      int64    `json:"empty"`
	Unknown    int64    `json:"unknown"`
	UnknownIDs []string `json:"unknown_ids"`
	Invalid    int64    `json:"invalid"`
	Problems   []string `json:"problems"`
}

// importer reads a value for each id from a file.
type importer[T any] struct {
	file       *archive.File
	idField    string
	valueField string
	parse      func(id, value string, row record.Row) (T, error)
	save       func([]T, *importReport) error
}

func cell(row record.Row, path string) string {
	value, _ := row.Get(path)
	return strings.TrimSpace(record.Scalar(value))
}

// run imports the rows that can be read, and counts the others.
func (im importer[T]) run() (r importReport, err error) {
	r.UnknownIDs, r.Problems = []string{}, []string{}
	fields := record.Fields{ID: im.idField}
	ids, err := im.file.IDs(fields)
	var batch []T
	for err == nil {
		var row archive.Row
		if row, err = im.file.Next(); err != nil {
			break
		}
		r.Rows++
		id, problem := fields.ReadID(row.Fields, nil)
		if id, err = ids.Clean(export.Uncell(id), row); err != nil {
			break
		}
		var item T
		var invalid error
		switch value := cell(row.Fields, im.valueField); {
		case cmp.Or(row.Problem, problem) != nil:
			invalid = errors.New(cmp.Or(row.Problem, problem).Detail)
		case record.Absent(value):
			r.Empty++
			continue
		case id == "":
			invalid = errors.New("the id is empty")
		default:
			item, invalid = im.parse(id, value, row.Fields)
		}
		if invalid == nil {
			batch = append(batch, item)
		} else if r.Invalid++; r.Invalid <= listed {
			r.Problems = append(r.Problems, im.file.Position(row)+": "+invalid.Error())
		}
		if len(batch) == importBatch {
			batch, err = nil, im.save(batch, &r)
		}
	}
	if !errors.Is(err, io.EOF) {
		return r, err
	}
	return r, im.save(batch, &r)
}

// finishImport prints the report, and fails if rows were left out for a reason that the user can mend.
func (a *app) finishImport(r importReport, what string) error {
	err := printReport(a, r, func(p *report.Page, r importReport) {
		p.Line("%s rows: %s %s imported, %s empty, %s of unknown posts, %s invalid.",
			report.Count(r.Rows), report.Count(r.Imported), what, report.Count(r.Empty), report.Count(r.Unknown), report.Count(r.Invalid))
		if len(r.UnknownIDs) > 0 {
			p.Line("Unknown ids: %s%s", strings.Join(r.UnknownIDs, ", "), map[bool]string{true: ", ..."}[r.Unknown > listed])
		}
		for _, problem := range r.Problems {
			p.Line("%s", problem)
		}
	})
	switch {
	case err != nil:
		return err
	case r.Invalid > 0:
		return fmt.Errorf("could not read %s, the first at %s. The others were imported; mend the file and import it again", report.Of(r.Invalid, "row"), r.Problems[0])
	case r.Imported == 0 && r.Unknown > 0:
		return errors.New("none of the ids is stored: check --source and --id-field, and score the posts first")
	default:
		return nil
	}
}
