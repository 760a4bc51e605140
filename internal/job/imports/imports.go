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
}

// Failure returns an error if rows were left out for a reason that the user can mend.
func (r Report) Failure() error {
	switch {
	case r.Invalid > 0:
		rows := "1 row"
		if r.Invalid > 1 {
			rows = fmt.Sprint(r.Invalid, " rows")
		}
		return fmt.Errorf("could not read %s, the first at %s. The others were imported; "+
			"mend the file and import it again", rows, r.Problems[0])
	case r.Imported == 0 && r.Unknown > 0:
		return errors.New("none of the ids is stored: check --source and --id-field, and score the posts first")
	default:
		return nil
	}
}

// importer reads a value for each id from a file, and saves the values in batches.
type importer[T any] struct {
	file                *archive.File
	idField, valueField string
	parse               func(id, value string, row record.Row) (T, error)
	save                func([]T, *Report) error
}

func cell(row record.Row, path string) string {
	value, _ := row.Get(path)
	return strings.TrimSpace(record.Scalar(value))
}

// run imports the rows that can be read, and counts the others.
func (im importer[T]) run() (Report, error) {
	r := Report{UnknownIDs: []string{}, Problems: []string{}}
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
		if invalid != nil {
			r.Invalid++
			r.Problems = list(r.Problems, im.file.Position(row)+": "+invalid.Error())
			continue
		}
		batch = append(batch, item)
		if len(batch) == batchSize {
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

// list adds an example, unless there are enough.
func list(examples []string, example string) []string {
	if len(examples) == listed {
		return examples
	}
	return append(examples, example)
}
