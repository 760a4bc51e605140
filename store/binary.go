package store

import (
	"context"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// encoder writes rows in Postgres's binary format, as one array a column or as the data of a COPY.
// pgx would box each value, which takes a sixth of a worker's CPU.
type encoder struct {
	// rows is the length of the arrays, and 0 for a COPY.
	rows   int
	arrays [][]byte
	stream []byte
	// column is the place of the next value in its row.
	column int
}

// rowFunc gives an encoder the values of row i. Each row must have the same types in the same order.
type rowFunc func(e *encoder, i int)

// execArrays runs a statement whose parameters are the columns of the rows, and returns how many rows it changed.
// There must be at least one row.
func execArrays(ctx context.Context, conn *pgconn.PgConn, sql string, rows int, row rowFunc) (int64, error) {
	e := encoder{rows: rows}
	for i := range rows {
		e.column = 0
		row(&e, i)
	}
	tag, err := conn.ExecParams(ctx, sql, e.arrays, nil, slices.Repeat([]int16{pgx.BinaryFormatCode}, len(e.arrays)), nil).Close()
	return tag.RowsAffected(), err
}

// copyIn runs a binary COPY FROM STDIN. Postgres stores the first rows while the later ones are encoded.
func copyIn(ctx context.Context, conn *pgconn.PgConn, sql string, rows int, row rowFunc) (int64, error) {
	const header = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00" // signature, flags, no extension
	r := copyReader{encoder: encoder{stream: append(make([]byte, 0, 4<<10), header...)}, total: rows, row: row}
	defer r.close()
	tag, err := conn.CopyFrom(ctx, &r, sql)
	return tag.RowsAffected(), err
}

type copyReader struct {
	mu sync.Mutex
	encoder
	// row is nil once the reader is closed.
	row rowFunc
	// The stream holds one row at a time, of which sent bytes have been read.
	sent, done, total int
}

// close ends the calls of row. After a failure, pgx returns while its goroutine may still be reading.
func (r *copyReader) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.row = nil
}

func (r *copyReader) Read(p []byte) (n int, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.row == nil {
		return 0, io.ErrClosedPipe
	}
	for {
		copied := copy(p[n:], r.stream[r.sent:])
		if n, r.sent = n+copied, r.sent+copied; n == len(p) {
			return n, nil
		}
		if r.done > r.total {
			return n, io.EOF
		}
		// A row starts with its number of values, and -1 ends the data.
		r.stream, r.sent, r.column = append(r.stream[:0], 0xff, 0xff), 0, 0
		if r.done < r.total {
			r.row(&r.encoder, r.done)
			binary.BigEndian.PutUint16(r.stream, uint16(r.column))
		}
		r.done++
	}
}

// value appends a length, or NULL, and returns the buffer for the caller to append a valid value to.
func (e *encoder) value(oid uint32, length int, valid bool) *[]byte {
	out := &e.stream
	if e.rows > 0 {
		out = e.array(oid, length)
	}
	if e.column++; !valid {
		length = -1
	}
	*out = binary.BigEndian.AppendUint32(*out, uint32(length))
	return out
}

// array returns the current column, which the first row starts.
func (e *encoder) array(oid uint32, length int) *[]byte {
	if e.column == len(e.arrays) {
		array := make([]byte, 0, 20+e.rows*(4+min(length, 256)))
		for _, field := range []uint32{1, 1, oid, uint32(e.rows), 1} { // dimensions, may hold NULL, type, size, first index
			array = binary.BigEndian.AppendUint32(array, field)
		}
		e.arrays = append(e.arrays, array)
	}
	return &e.arrays[e.column]
}

func (e *encoder) boolean(value, valid bool) {
	if out := e.value(pgtype.BoolOID, 1, valid); valid {
		*out = append(*out, bit(value))
	}
}

func (e *encoder) int2(value int16) {
	out := e.value(pgtype.Int2OID, 2, true)
	*out = binary.BigEndian.AppendUint16(*out, uint16(value))
}

func (e *encoder) int4(value int, valid bool) {
	if out := e.value(pgtype.Int4OID, 4, valid); valid {
		*out = binary.BigEndian.AppendUint32(*out, uint32(value))
	}
}

func (e *encoder) eightBytes(oid uint32, value uint64, valid bool) {
	if out := e.value(oid, 8, valid); valid {
		*out = binary.BigEndian.AppendUint64(*out, value)
	}
}

func (e *encoder) int8(value int64, valid bool) { e.eightBytes(pgtype.Int8OID, uint64(value), valid) }

func (e *encoder) float8(value float64, valid bool) {
	e.eightBytes(pgtype.Float8OID, math.Float64bits(value), valid)
}

func (e *encoder) timestamp(t pgtype.Timestamptz) {
	const year2000 = 946_684_800_000_000 // from which Postgres counts microseconds
	e.eightBytes(pgtype.TimestamptzOID, uint64(t.Time.UnixMicro()-year2000), t.Valid)
}

func (e *encoder) text(value string) {
	out := e.value(pgtype.TextOID, len(value), true)
	*out = append(*out, value...)
}

// optionalText gives NULL for "".
func (e *encoder) optionalText(value string) {
	out := e.value(pgtype.TextOID, len(value), value != "")
	*out = append(*out, value...)
}

// jsonb gives NULL for "".
func (e *encoder) jsonb(value string) {
	const version = 1
	if out := e.value(pgtype.JSONBOID, 1+len(value), value != ""); value != "" {
		*out = append(append(*out, version), value...)
	}
}

func (e *encoder) bytea(value []byte) {
	out := e.value(pgtype.ByteaOID, len(value), true)
	*out = append(*out, value...)
}
