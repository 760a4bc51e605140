// Package testdb gives each test a database of its own in a real Postgres.
package testdb

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/goleak"

	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/store"
)

var (
	server    *localdb.Postgres
	databases atomic.Int64
)

// Run runs a package's tests beside a private Postgres and returns the exit code. Leaked goroutines fail them.
func Run(m *testing.M) int {
	var err error
	server, err = localdb.StartTemporary(context.Background(), Options(), "fsync=off", "max_connections=300")
	code := 1
	if err == nil {
		code = m.Run()
		if err = server.Close(); code == 0 {
			err = errors.Join(err, goleak.Find())
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return code
}

// Options lets a test start a private Postgres as the command would.
func Options() localdb.Options {
	return localdb.Options{Bin: os.Getenv("MODPIPE_POSTGRES_BIN"), Getenv: os.Getenv, Logger: slog.Default()}
}

// Create makes an empty database and returns its URL.
func Create(ctx context.Context) (string, error) {
	conn, err := pgx.Connect(ctx, server.URL)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	name := fmt.Sprintf("test_%d", databases.Add(1))
	if _, err := conn.Exec(ctx, "create database "+name); err != nil {
		return "", err
	}
	u, err := url.Parse(server.URL)
	if err != nil {
		return "", err
	}
	u.Path = name
	return u.String(), nil
}

// URL is Create for a test.
func URL(t testing.TB) string {
	t.Helper()
	u, err := Create(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// Connect opens a pool that closes with the test.
func Connect(t testing.TB, url string) *pgxpool.Pool {
	t.Helper()
	pool, err := store.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return pool
}

// Migrated returns a pool on a new, migrated database.
func Migrated(t testing.TB) *pgxpool.Pool {
	t.Helper()
	pool := Connect(t, URL(t))
	if _, err := store.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	return pool
}

// Value runs a query that gives one value.
func Value[T any](t testing.TB, pool *pgxpool.Pool, sql string, args ...any) T {
	t.Helper()
	var value T
	if err := pool.QueryRow(t.Context(), sql, args...).Scan(&value); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return value
}

// Want fails the test unless a query's one value, as text, is want. NULL reads "NULL".
func Want(t testing.TB, pool *pgxpool.Pool, want, sql string, args ...any) {
	t.Helper()
	if got := Value[string](t, pool, "select coalesce(("+sql+")::text, 'NULL')", args...); got != want {
		t.Errorf("%s\n got: %s\nwant: %s", sql, got, want)
	}
}

// Exec runs statements.
func Exec(t testing.TB, pool *pgxpool.Pool, sql string, args ...any) {
	t.Helper()
	if _, err := pool.Exec(t.Context(), sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}
