// Package db holds all SQL outside the write path in store, with a file for each concern. Its functions take a pool
// and return plain structs. Fixed queries are in the folder sql.
package db

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/store"
)

var (
	//go:embed sql/check_writable.sql
	checkWritableSQL string
	//go:embed sql/may_migrate.sql
	mayMigrateSQL string
)

// EnsureSchema applies the pending migrations. With noMigrate it fails instead, if there are any.
func EnsureSchema(ctx context.Context, pool *pgxpool.Pool, noMigrate bool) error {
	if noMigrate {
		return store.CheckSchema(ctx, pool)
	}
	_, err := store.Migrate(ctx, pool)
	return err
}

// EnsureWritable is EnsureSchema, and also makes sure that results can be stored. Call it before spending any quota.
func EnsureWritable(ctx context.Context, pool *pgxpool.Pool, noMigrate bool) error {
	if err := EnsureSchema(ctx, pool, noMigrate); err != nil {
		return err
	}
	_, err := pool.Exec(ctx, checkWritableSQL)
	return err
}

// MayMigrate reports whether the user has the rights to apply migrations.
func MayMigrate(ctx context.Context, pool *pgxpool.Pool) (allowed bool, err error) {
	err = pool.QueryRow(ctx, mayMigrateSQL).Scan(&allowed)
	return allowed, err
}

// Explain returns err's text, with the remedy if it is one of the usual mistakes with Postgres.
func Explain(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		remedy := map[string]string{
			"42501": "the database user lacks a permission: use the owner of the schema modpipe, " +
				"or grant the rights (see docs/operations.md)",
			"25006": "the connection is read-only: point DATABASE_URL at the primary, as a user who may write",
			"28P01": "check the user and password in DATABASE_URL",
			"28000": "check the user in DATABASE_URL, and the server's pg_hba.conf",
			"3D000": "create the database, or mend its name in DATABASE_URL",
		}[refusal.Code]
		if remedy != "" {
			return fmt.Sprintf("Postgres refused (%s): %s", refusal.Message, remedy)
		}
	}
	if failure, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		lines := strings.Split(errors.Unwrap(failure).Error(), "\n") // one for each address and TLS mode
		return fmt.Sprintf("cannot connect to Postgres at %s:%d (%s): check that it is running, and check DATABASE_URL",
			failure.Config.Host, failure.Config.Port, strings.TrimSpace(lines[len(lines)-1]))
	}
	return err.Error()
}
