package db

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5/pgxpool"
)

//go:embed sql/refresh_statistics.sql
var refreshStatisticsSQL string

// RefreshStatistics analyses the tables that have doubled since the planner last saw them. Autovacuum would
// come too late for a query that follows a bulk load, and never for a private Postgres that stops with the command.
func RefreshStatistics(ctx context.Context, pool *pgxpool.Pool) error {
	_, err := pool.Exec(ctx, refreshStatisticsSQL)
	return err
}
