package db

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// scanSettings suit a query over many rows. The planner overestimates the groups of a count by hour, and at the usual
// cost would not count in parallel. Compiling pays off only on millions of rows, and optimising the code never does.
const scanSettings = `set local work_mem = '64MB'; set local parallel_tuple_cost = 0.01;
	set local jit_above_cost = 250000; set local jit_optimize_above_cost = -1; set local jit_inline_above_cost = -1`

// scan runs a read-only query that may cover many rows. The server stops it at ctx's deadline.
// purpose completes the sentence "cannot ...", and starts any error.
func scan(ctx context.Context, pool *pgxpool.Pool, purpose string, s *statement, read func(pgx.Rows) error) error {
	err := pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		settings := scanSettings
		if deadline, ok := ctx.Deadline(); ok {
			millis := max(time.Until(deadline).Milliseconds(), 1)
			settings += "; set local statement_timeout = " + strconv.FormatInt(millis, 10)
		}
		if _, err := tx.Exec(ctx, settings); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, s.sql, s.args)
		return read(rows)
	})
	return failed(purpose, err)
}

// collect scans rows into structs, whose fields are in the order of the columns.
func collect[T any](ctx context.Context, pool *pgxpool.Pool, purpose string, s *statement) (all []T, _ error) {
	err := scan(ctx, pool, purpose, s, func(rows pgx.Rows) (err error) {
		all, err = pgx.CollectRows(rows, pgx.RowToStructByPos[T])
		return err
	})
	return all, err
}

// scanRow scans a query of at most one row into targets, which stay as they are if there is none.
func scanRow(ctx context.Context, pool *pgxpool.Pool, purpose string, s *statement, targets ...any) error {
	return scan(ctx, pool, purpose, s, eachRow(targets, func() error { return nil }))
}

func eachRow(targets []any, use func() error) func(pgx.Rows) error {
	return func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, targets, use)
		return err
	}
}

// Unanswerable is an error that lies in the question or the data, not in the database. Its text names the remedy.
type Unanswerable string

func (u Unanswerable) Error() string { return string(u) }

// Unanswerablef formats an Unanswerable.
func Unanswerablef(format string, args ...any) error {
	return Unanswerable(fmt.Sprintf(format, args...))
}

// failed says what an error of the database interrupted. It passes nil and an Unanswerable on as they are.
func failed(purpose string, err error) error {
	if _, complete := errors.AsType[Unanswerable](err); err == nil || complete {
		return err
	}
	return fmt.Errorf("%s: %w", purpose, err)
}

// TimedOut reports whether Postgres stopped a query at its deadline.
func TimedOut(err error) bool { return sqlState(err) == "57014" }

// Forbidden reports whether the database user may not write, or lacks a permission.
func Forbidden(err error) bool { return sqlState(err) == "42501" || sqlState(err) == "25006" }

func sqlState(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Code
	}
	return ""
}

// storable replaces the bytes that Postgres refuses in text. It spells NUL as the engine does in an id.
func storable(name string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(name, "\ufffd"), "\x00", `\x00`)
}

// arrayOf returns one value for each row, such as a column to pass as an array.
func arrayOf[Row, Value any](rows []Row, value func(Row) Value) []Value {
	values := make([]Value, len(rows))
	for i, row := range rows {
		values[i] = value(row)
	}
	return values
}
