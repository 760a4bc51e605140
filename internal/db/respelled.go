package db

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
)

// MendRespelled gives respelled categories their usual names, and returns how many results had any.
func MendRespelled(ctx context.Context, pool *pgxpool.Pool) (results int64, err error) {
	err = pool.QueryRow(ctx, `select modpipe.mend_respelled()`).Scan(&results)
	return results, failed("mend respelled categories", err)
}
