package store

import (
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// arrays builds a statement's array parameters, a row at a time, in Postgres's binary format. pgx
// would box each element, which took a sixth of a worker's CPU.
type arrays struct {
	rows   int
	params [][]byte
	// next is the parameter that the next value goes to.
	next int
}

// newRow starts a row. Each row must give the same types in the same order.
func (a *arrays) newRow() { a.next = 0 }

// element appends a length, -1 for NULL, and returns the parameter for the caller to append the value to.
func (a *arrays) element(oid uint32, length int) *[]byte {
	if a.next == len(a.params) {
		param := make([]byte, 0, 20+a.rows*(4+min(max(length, 0), 256)))
		for _, field := range []uint32{1, 1, oid, uint32(a.rows), 1} { // dimensions, may hold NULL, type, size, first index
			param = binary.BigEndian.AppendUint32(param, field)
		}
		a.params = append(a.params, param)
	}
	param := &a.params[a.next]
	a.next++
	*param = binary.BigEndian.AppendUint32(*param, uint32(length))
	return param
}

// integer appends the low bytes of value, or NULL.
func (a *arrays) integer(oid uint32, size int, value uint64, valid bool) {
	if !valid {
		a.element(oid, -1)
		return
	}
	var bytes [8]byte
	binary.BigEndian.PutUint64(bytes[:], value)
	param := a.element(oid, size)
	*param = append(*param, bytes[8-size:]...)
}

func (a *arrays) boolean(value, valid bool)    { a.integer(pgtype.BoolOID, 1, uint64(bit(value)), valid) }
func (a *arrays) int2(value int16)             { a.integer(pgtype.Int2OID, 2, uint64(value), true) }
func (a *arrays) int4(value int, valid bool)   { a.integer(pgtype.Int4OID, 4, uint64(value), valid) }
func (a *arrays) int8(value int64, valid bool) { a.integer(pgtype.Int8OID, 8, uint64(value), valid) }

func (a *arrays) float8(value float64, valid bool) {
	a.integer(pgtype.Float8OID, 8, math.Float64bits(value), valid)
}

func (a *arrays) timestamp(t pgtype.Timestamptz) {
	const year2000 = 946_684_800_000_000 // from which Postgres counts microseconds
	a.integer(pgtype.TimestamptzOID, 8, uint64(t.Time.UnixMicro()-year2000), t.Valid)
}

func (a *arrays) text(value string) {
	param := a.element(pgtype.TextOID, len(value))
	*param = append(*param, value...)
}

// optionalText gives NULL for "".
func (a *arrays) optionalText(value string) {
	if value == "" {
		a.element(pgtype.TextOID, -1)
	} else {
		a.text(value)
	}
}

// exec runs a statement on the arrays and returns the number of rows that it changed.
func (a *arrays) exec(ctx context.Context, tx pgx.Tx, sql string) (int64, error) {
	tag, err := tx.Conn().PgConn().ExecParams(ctx, sql, a.params, nil, slices.Repeat([]int16{pgx.BinaryFormatCode}, len(a.params)), nil).Close()
	return tag.RowsAffected(), err
}
