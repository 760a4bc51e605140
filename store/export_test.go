package store

import (
	"context"

	"github.com/jackc/pgx/v5/pgconn"
)

// CopyIn copies one row without values, and calls during while it is encoded.
func CopyIn(ctx context.Context, conn *pgconn.PgConn, sql string, during func()) error {
	_, err := copyIn(ctx, conn, sql, 1, func(*encoder, int) { during() })
	return err
}
