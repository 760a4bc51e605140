package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/modpipe/modpipe/internal/db"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/store"
)

// access is what a command does to the database.
type access int

const (
	// reads needs a current schema, and changes nothing.
	reads access = iota
	// migrates also applies pending migrations.
	migrates
	// writes also makes sure, before any quota is spent, that results can be stored.
	writes
)

// connect opens the user's database, or else the private one. Both close with the command.
func (a *app) connect(ctx context.Context) (*pgxpool.Pool, error) {
	url := a.databaseURL
	if url == "" {
		dir, err := dataDir()
		if err != nil {
			return nil, err
		}
		a.notify("No DATABASE_URL is set; using the private database in " + dir)
		shared, err := localdb.OpenShared(ctx, dir, a.localOptions())
		if err != nil {
			return nil, fmt.Errorf("open the private database (or set DATABASE_URL): %w", err)
		}
		a.onClose(func() {
			if err := shared.Close(); err != nil {
				a.log.Warn("the private Postgres is still running", "error", err)
			}
		})
		url = shared.URL
	}
	pool, err := store.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	a.onClose(pool.Close)
	return pool, nil
}

func (a *app) openDatabase(ctx context.Context, mode access) (*pgxpool.Pool, error) {
	pool, err := a.connect(ctx)
	if err != nil {
		return nil, err
	}
	if a.noMigrate || mode == reads && a.databaseURL != "" {
		err = store.CheckSchema(ctx, pool)
	} else {
		_, err = store.Migrate(ctx, pool)
	}
	if err == nil && mode == writes {
		err = checkWritable(ctx, pool)
	}
	if err == nil && mode != reads {
		a.onClose(func() { _ = db.RefreshStatistics(ctx, pool) }) // else autovacuum does it later
	}
	return pool, err
}

func checkWritable(ctx context.Context, pool *pgxpool.Pool) error {
	_, err := pool.Exec(ctx, `
		with added as (insert into modpipe.post select * from modpipe.post where false),
		changed as (update modpipe.cache set stored_at = stored_at where false)
		delete from modpipe.dead_letter where false`)
	return err
}

func (a *app) localOptions() localdb.Options {
	return localdb.Options{Bin: os.Getenv("MODPIPE_POSTGRES_BIN"), Getenv: os.Getenv, Logger: a.log}
}

// dataDir follows each system's custom for a user's data.
func dataDir() (string, error) {
	if dir := os.Getenv("MODPIPE_DATA_DIR"); dir != "" {
		return filepath.Abs(dir)
	}
	base := os.Getenv("XDG_DATA_HOME")
	if !filepath.IsAbs(base) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w: set DATABASE_URL, or MODPIPE_DATA_DIR for a private database", err)
		}
		below := map[string]string{"darwin": "Library/Application Support", "windows": "AppData/Local"}[runtime.GOOS]
		base = filepath.Join(home, cmp.Or(below, ".local/share"))
	}
	return filepath.Join(base, "modpipe"), nil
}

// explainDatabase returns err's text, with the remedy if it is one of the usual mistakes with Postgres.
func explainDatabase(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		remedy := map[string]string{
			"42501": "the database user lacks a permission: use the owner of the schema modpipe, or grant the rights (see docs/operations.md)",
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
