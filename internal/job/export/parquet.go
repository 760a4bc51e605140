package export

import (
	"bufio"
	"maps"

	"github.com/parquet-go/parquet-go"

	"github.com/modpipe/modpipe/internal/db"
)

// rowGroupBytes bounds what is held in memory, since a row group is written at once.
const rowGroupBytes = 32 << 20

type parquetEncoder struct {
	w       *parquet.GenericWriter[any]
	columns map[string]parquet.LeafColumn
	scores  []string
	row     parquet.Row
	held    int
}

func newParquet(w *bufio.Writer) encoder { return newParquetWith(w, nil) }

// newWholeParquet has every column of the view results, and takes its rows through writeWhole.
func newWholeParquet(w *bufio.Writer) *parquetEncoder {
	return newParquetWith(w, parquet.Group{
		"category_applied_input_types": parquet.Optional(parquet.String()),
		"problem":                      parquet.Optional(parquet.String()),
		"is_current":                   parquet.Leaf(parquet.BooleanType),

		"chunks": parquet.Int(32), "images": parquet.Int(32),
		"worst_start": parquet.Int(32), "worst_end": parquet.Int(32),
	})
}

func newParquetWith(w *bufio.Writer, more parquet.Group) *parquetEncoder {
	stamp := parquet.Timestamp(parquet.Microsecond)
	fields := parquet.Group{
		"source": parquet.String(), "id": parquet.String(), "model": parquet.String(), "revision": parquet.Int(32),
		"flagged": parquet.Optional(parquet.Leaf(parquet.BooleanType)), "incomplete": parquet.Leaf(parquet.BooleanType),
		"created_at": parquet.Optional(stamp), "scored_at": stamp, "text": parquet.Optional(parquet.String()),
		"categories": parquet.String(), "category_scores": parquet.String(),
		"metadata": parquet.Optional(parquet.String()),
	}
	maps.Copy(fields, more)
	e := &parquetEncoder{columns: map[string]parquet.LeafColumn{}, scores: db.ScoreColumns()}
	for _, name := range e.scores {
		fields[name] = parquet.Optional(parquet.Leaf(parquet.DoubleType))
	}
	schema := parquet.NewSchema("results", fields)
	for name := range fields {
		e.columns[name], _ = schema.Lookup(name) // it was just added
	}
	e.w = parquet.NewGenericWriter[any](w, schema, parquet.Compression(&parquet.Zstd))
	e.row = make(parquet.Row, len(fields))
	return e
}

// set stores NULL for nil.
func set[T any](e *parquetEncoder, name string, value *T) {
	column := e.columns[name]
	e.row[column.ColumnIndex] = parquet.NullValue().Level(0, 0, column.ColumnIndex)
	if value != nil {
		e.row[column.ColumnIndex] = parquet.ValueOf(*value).Level(0, column.MaxDefinitionLevel, column.ColumnIndex)
	}
}

func (e *parquetEncoder) write(r *db.Result) error {
	var created *int64
	var metadata *string
	if r.CreatedAt != nil {
		created = new(r.CreatedAt.UnixMicro())
	}
	if r.Metadata != nil {
		metadata = new(string(r.Metadata))
	}
	for name, text := range map[string]*string{
		"source": &r.Source, "id": &r.ID, "model": &r.Model, "text": r.Text, "metadata": metadata,
		"categories": new(string(r.Categories)), "category_scores": new(string(r.Scores)),
	} {
		set(e, name, text)
		if text != nil {
			e.held += len(*text)
		}
	}
	set(e, "revision", &r.Revision)
	set(e, "flagged", r.Flagged)
	set(e, "incomplete", &r.Incomplete)
	set(e, "created_at", created)
	set(e, "scored_at", new(r.ScoredAt.UnixMicro()))
	for i, name := range e.scores {
		set(e, name, r.Columns[i])
	}
	if _, err := e.w.WriteRows([]parquet.Row{e.row}); err != nil || e.held < rowGroupBytes {
		return err
	}
	e.held = 0
	return e.w.Flush()
}

func (e *parquetEncoder) writeWhole(r *db.WholeResult) error {
	var types *string
	if r.InputTypes != nil {
		types = new(string(r.InputTypes))
	}
	e.held += len(r.InputTypes)
	set(e, "category_applied_input_types", types)
	set(e, "problem", r.Problem)
	set(e, "is_current", new(true))
	set(e, "chunks", &r.Chunks)
	set(e, "images", &r.Images)
	set(e, "worst_start", &r.WorstStart)
	set(e, "worst_end", &r.WorstEnd)
	return e.write(&r.Result)
}

func (e *parquetEncoder) close() error { return e.w.Close() }
