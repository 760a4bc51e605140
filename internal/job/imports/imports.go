// Package imports reads what others have said about stored posts from a file: people's judgements with Labels, and
// another classifier's scores with Scores. Both account for every row in a Report.
package imports

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/modpipe/modpipe/internal/job/export"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/ui/words"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	batchSize = 5000
	// listed is how many unknown ids and bad rows a report names.
	listed = 20
)

// Report accounts for every row of a file.
type Report struct {
	Rows     int64 `json:"rows"`
	Imported int64 `json:"imported"`
	// Empty rows have no value, which is not a value of false or 0.
	Empty      int64    `json:"empty"`
	Unknown    int64    `json:"unknown"`
	UnknownIDs []string `json:"unknown_ids"`
	Invalid    int64    `json:"invalid"`
	Problems   []string `json:"problems"`
	// Added counts the posts that an import of scores added, because their source did not have them.
	Added int64 `json:"added,omitempty"`
	// Skipped rows do not meet the conditions.
	Skipped int64 `json:"skipped,omitempty"`
}

// Failure returns an error if rows were left out for a reason that the user can mend.
func (r Report) Failure() error {
	switch {
	case r.Invalid > 0:
		return fmt.Errorf("could not read %s, the first at %s. The others were imported; "+
			"mend the file and import it again", words.Of(r.Invalid, "row"), r.Problems[0])
	case r.Imported == 0 && r.Unknown > 0:
		return errors.New("none of the ids is stored: check --source and --id-field, and score the posts first")
	case r.Skipped > 0 && r.Skipped == r.Rows:
		return errors.New("no row meets --where: check the spelling and case")
	default:
		return nil
	}
}

// refusal is a fault in one row that shows the whole file to be of the wrong kind.
type refusal string

func (r refusal) Error() string { return string(r) }

// importer reads the values for each id from a file, and saves them in batches.
type importer[T any] struct {
	file  *archive.File
	rows  *archive.Subjects
	where []string
	// parse returns nothing for an empty row. An error leaves the row out, and a refusal ends the import.
	parse func(id string, row archive.Row) ([]T, error)
	save  func([]T, *Report) error
}

func cell(row record.Row, path string) string {
	value, _ := row.Get(path)
	return strings.TrimSpace(record.Scalar(value))
}

// run imports the rows that can be read, and counts the others.
func (im importer[T]) run() (Report, error) {
	r := Report{UnknownIDs: []string{}, Problems: []string{}}
	fields := record.Fields{ID: im.rows.IDField}
	var err error
	var batch []T
	for err == nil {
		var row archive.Row
		if row, err = im.rows.Next(); err != nil {
			break
		}
		r.Rows++
		if row.Problem == nil && !record.Selects(im.where, row.Fields) {
			r.Skipped++
			continue
		}
		id, problem := fields.ReadID(row.Fields, nil)
		if id, err = im.rows.StoredID(export.Uncell(id), row); err != nil {
			break
		}
		items, invalid := im.parseRow(id, row, cmp.Or(row.Problem, problem))
		if _, refused := errors.AsType[refusal](invalid); refused {
			return r, fmt.Errorf("%s: %w", im.file.Position(row), invalid)
		}
		switch {
		case invalid != nil:
			r.Invalid++
			r.Problems = list(r.Problems, im.file.Position(row)+": "+invalid.Error())
		case len(items) == 0:
			r.Empty++
		default:
			batch = append(batch, items...)
		}
		if len(batch) >= batchSize {
			err = im.save(batch, &r)
			batch = nil
		}
	}
	if !errors.Is(err, io.EOF) {
		return r, err
	}
	err = im.save(batch, &r)
	return r, err
}

func (im importer[T]) parseRow(id string, row archive.Row, problem *pipeline.Problem) ([]T, error) {
	if problem != nil {
		return nil, errors.New(problem.Detail)
	}
	items, err := im.parse(id, row)
	if err == nil && len(items) > 0 && id == "" {
		err = errors.New("the id is empty")
	}
	return items, err
}

// list adds an example, unless there are enough.
func list(examples []string, example string) []string {
	if len(examples) == listed {
		return examples
	}
	return append(examples, example)
}
