package db

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

//go:embed sql/top_flagged.sql
var topFlaggedSQL string

// ExampleQuery is a first query for users to try.
const ExampleQuery = "select id, harassment, left(text, 60) from modpipe.results " +
	"where flagged order by harassment desc limit 10"

// Overview is a first look at one source: its number of results, and the flagged posts with the highest scores.
type Overview struct {
	Results int64     `json:"results"`
	Top     []TopPost `json:"top"`
}

// TopPost is a flagged post with its highest score and its worst passage.
type TopPost struct {
	ID       string  `json:"id"`
	Category string  `json:"category"`
	Score    float64 `json:"score"`
	Passage  string  `json:"passage"`
}

// ReadOverview reads all of a source's results, so it is meant for small ones.
func ReadOverview(ctx context.Context, pool *pgxpool.Pool, source string) (o Overview, err error) {
	err = pool.QueryRow(ctx, `select count(*) from modpipe.results where source = $1`, source).Scan(&o.Results)
	if err != nil {
		return o, err
	}
	rows, _ := pool.Query(ctx, topFlaggedSQL, source)
	o.Top, err = pgx.CollectRows(rows, pgx.RowToStructByPos[TopPost])
	return o, err
}
