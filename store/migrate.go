package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/migrations"
)

// ErrNotMigrated is wrapped by CheckSchema when migrations are pending.
var ErrNotMigrated = errors.New("the database lacks modpipe's current tables")

// migrationLock is "modpipe" in ASCII. It is held by a transaction, not a session, for PgBouncer's sake.
const migrationLock = 0x6d6f6470697065

// Migrate applies the pending migrations in one transaction and returns how many. Any number of
// processes may call it at once. With none pending it writes nothing.
func Migrate(ctx context.Context, pool *pgxpool.Pool) (applied int, err error) {
	if err := CheckSchema(ctx, pool); !errors.Is(err, ErrNotMigrated) {
		return 0, err
	}
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock($1)`, migrationLock); err != nil {
			return err
		}
		done, files, err := schemaState(ctx, tx)
		if err != nil {
			return err
		}
		if done == 0 {
			if _, err := tx.Exec(ctx, bootstrapSQL); err != nil {
				return err
			}
		}
		for i, name := range files[done:] {
			sql, err := migrations.Files.ReadFile(name)
			if err != nil {
				return err
			}
			if _, err := tx.Exec(ctx, string(sql)); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			const record = `insert into modpipe.migration (version, name) values ($1, $2)`
			if _, err := tx.Exec(ctx, record, done+i+1, name); err != nil {
				return err
			}
		}
		applied = len(files) - done
		return nil
	})
	if err != nil {
		return 0, fmt.Errorf("migrate: %w", err)
	}
	return applied, nil
}

// "create schema if not exists" would need the right to create schemas even where an administrator has made this one.
const bootstrapSQL = `
do $$ begin
    if not exists (select from pg_namespace where nspname = 'modpipe') then create schema modpipe; end if;
end $$;
create table if not exists modpipe.migration (
    version int primary key, name text not null, applied_at timestamptz not null default now())`

// CheckSchema returns an error unless the database has exactly the migrations that this release knows.
func CheckSchema(ctx context.Context, pool *pgxpool.Pool) error {
	done, files, err := schemaState(ctx, pool)
	if err == nil && done < len(files) {
		return fmt.Errorf("%w (it is at version %d of %d): run modpipe migrate", ErrNotMigrated, done, len(files))
	}
	return err
}

type querier interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

func schemaState(ctx context.Context, db querier) (done int, files []string, err error) {
	if files, err = fs.Glob(migrations.Files, "*.sql"); err != nil {
		return 0, nil, err
	}
	var exists bool
	const hasTable = `select exists (select from pg_tables where schemaname = 'modpipe' and tablename = 'migration')`
	err = db.QueryRow(ctx, hasTable).Scan(&exists)
	if err == nil && exists {
		err = db.QueryRow(ctx, `select coalesce(max(version), 0) from modpipe.migration`).Scan(&done)
	}
	if err != nil {
		return 0, nil, fmt.Errorf("read the schema version: %w", err)
	}
	if done > len(files) {
		return 0, nil, fmt.Errorf("the database is at schema version %d, and this modpipe knows only up to %d: "+
			"upgrade modpipe", done, len(files))
	}
	return done, files, nil
}
