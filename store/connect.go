// Package store keeps the engine's outcomes in Postgres, in the schema modpipe. It needs Postgres 15
// or later, no extension and no superuser, and works through PgBouncer in transaction mode.
//
// Connect opens a pool, and Migrate brings the schema up to date. Sink stores outcomes, and Cache remembers the
// results of texts.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Connect opens a pool that keeps no state in a session, and checks that the server answers.
func Connect(ctx context.Context, url string) (*pgxpool.Pool, error) {
	cfg, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's error can quote the password.
		return nil, errors.New("the database URL is not valid: " +
			"write postgres://user:password@host:5432/database, with special characters percent-encoded")
	}
	cfg.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	if cfg.ConnConfig.ConnectTimeout == 0 {
		cfg.ConnConfig.ConnectTimeout = 5 * time.Second
	}
	if cfg.ConnConfig.RuntimeParams["application_name"] == "" {
		cfg.ConnConfig.RuntimeParams["application_name"] = "modpipe"
	}
	if !strings.Contains(url, "pool_max_conns") {
		cfg.MaxConns = 8
	}
	pool, err := pgxpool.NewWithConfig(ctx, cfg)
	if err != nil {
		return nil, fmt.Errorf("connect to Postgres: %w", err)
	}
	var version int
	var encoding string
	const query = `select current_setting('server_version_num')::int, current_setting('server_encoding')`
	err = pool.QueryRow(ctx, query).Scan(&version, &encoding)
	switch {
	case err != nil:
	case version < 150000:
		err = fmt.Errorf("the server is Postgres %d: modpipe needs 15 or later", version/10000)
	case encoding != "UTF8":
		err = fmt.Errorf("the database's encoding is %s, which cannot hold every post: create one with ENCODING 'UTF8'",
			encoding)
	}
	if err != nil {
		pool.Close()
		return nil, fmt.Errorf("connect to Postgres: %w", err)
	}
	return pool, nil
}
