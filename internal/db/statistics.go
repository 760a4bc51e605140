package db

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
)

// RefreshStatistics analyses the tables that have doubled since the planner last saw them. Autovacuum would
// come too late for a query that follows a bulk load, and never for a private Postgres that stops with the command.
func RefreshStatistics(ctx context.Context, pool *pgxpool.Pool) error {
	_, err := pool.Exec(ctx, `
		do $$ declare grown regclass; begin
			for grown in select oid from pg_class where relnamespace = 'modpipe'::regnamespace
				and relname in ('post', 'past_result', 'label', 'sample') and pg_relation_size(oid) / 8192 > 2 * relpages
			loop execute 'analyze (skip_locked) ' || grown; end loop;
		end $$`)
	return err
}
