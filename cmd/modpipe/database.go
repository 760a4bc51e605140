package main

import (
	"context"
	"fmt"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/db"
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
		dir, err := localdb.DataDir(os.Getenv("MODPIPE_DATA_DIR"), a.localOptions())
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
				a.Log.Warn("the private Postgres is still running", "error", err)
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

// openDatabase connects, and makes sure that the schema allows the access.
func (a *app) openDatabase(ctx context.Context, mode access) (*pgxpool.Pool, error) {
	pool, err := a.connect(ctx)
	if err != nil {
		return nil, err
	}
	if mode == writes {
		err = db.EnsureWritable(ctx, pool, a.noMigrate)
	} else { // the private database is migrated even for reading
		err = db.EnsureSchema(ctx, pool, a.noMigrate || mode == reads && a.databaseURL != "")
	}
	if err != nil {
		return nil, err
	}
	if mode != reads {
		a.onClose(func() { // These only make reports faster.
			_ = db.FoldSummaries(ctx, pool)
			_ = db.RefreshStatistics(ctx, pool)
		})
	}
	ready, err := db.SummariesReady(ctx, pool)
	switch {
	case ready || err != nil:
	case a.databaseURL == "" && !a.noMigrate:
		_, err = a.buildSummaries(ctx, pool, false)
	default:
		a.notify("Reports scan all results until modpipe migrate has built their summaries. It can run beside workers.")
	}
	return pool, err
}

func (a *app) buildSummaries(ctx context.Context, pool *pgxpool.Pool, again bool) (built bool, err error) {
	return db.BuildSummaries(ctx, pool, again, func(step, steps int, what string) {
		a.notify(fmt.Sprintf("Summaries, step %d of %d: %s", step, steps, what))
	})
}

func (a *app) localOptions() localdb.Options {
	return localdb.Options{Bin: os.Getenv("MODPIPE_POSTGRES_BIN"), Getenv: os.Getenv, Logger: a.Log}
}

// withPool makes the body of a command that works on the database.
func (a *app) withPool(
	mode access, work func(ctx context.Context, pool *pgxpool.Pool, args []string) error,
) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		pool, err := a.openDatabase(cmd.Context(), mode)
		if err != nil {
			return err
		}
		return work(cmd.Context(), pool, args)
	}
}
