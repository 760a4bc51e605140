// Package export streams stored results to a file. Each format is an encoder, with one line in the table encoders.
// Sync keeps a Target, a folder or a prefix in S3, equal to the view results, and records its files in a manifest.
package export

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
)

type encoder interface {
	write(*db.Result) error
	close() error
}

var encoders = map[string]func(*bufio.Writer) encoder{"csv": newCSV, "jsonl": newJSONLines, "parquet": newParquet}

// Formats are the values that Write takes.
var Formats = slices.Sorted(maps.Keys(encoders))

// FormatOf returns the format that a file's ending asks for, or "".
func FormatOf(path string) string {
	endings := map[string]string{
		".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".parquet": "parquet",
	}
	return endings[strings.ToLower(filepath.Ext(path))]
}

// Write streams the results in the order of source and id, and returns how many there were.
func Write(
	ctx context.Context, pool *pgxpool.Pool, w io.Writer, format string, f db.ResultFilter,
) (n int64, err error) {
	if f, err = f.Checked(ctx, pool); err != nil {
		return 0, err
	}
	buffered := bufio.NewWriterSize(w, 64<<10)
	out := encoders[format](buffered)
	err = db.EachResult(ctx, pool, f, func(r *db.Result) error {
		n++
		return out.write(r)
	})
	if err == nil {
		err = cmp.Or(out.close(), buffered.Flush())
	}
	if err != nil {
		return n, fmt.Errorf("export: %w", err)
	}
	return n, nil
}

// ToFile gives write a file that takes its name only once it is whole.
func ToFile(path string, write func(io.Writer) error) error {
	if stat, err := os.Lstat(path); err == nil && !stat.Mode().IsRegular() { // A device or a link must stay one.
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".modpipe-export-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(write(file), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name()) // The first error says more.
	}
	return err
}

type jsonLines struct{ encoder *json.Encoder }

func newJSONLines(w *bufio.Writer) encoder {
	e := json.NewEncoder(w)
	e.SetEscapeHTML(false)
	return jsonLines{encoder: e}
}

func (j jsonLines) write(r *db.Result) error { return j.encoder.Encode(r) }
func (jsonLines) close() error               { return nil }
