package db

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/erase_count.sql
	eraseCountSQL string
	//go:embed sql/erase_posts.sql
	erasePostsSQL string
	//go:embed sql/source_known.sql
	sourceKnownSQL string
)

// Erasure counts what Erase found of the posts.
type Erasure struct {
	Posts       int64 `json:"posts"`
	DeadLetters int64 `json:"dead_letters"`
	// Unknown lists the ids of which nothing was stored.
	Unknown []string `json:"unknown"`
}

// Erase removes posts with their history, labels and dead letters. Each leaves a marker that holds only
// source, id and time, so that no replay and no late result brings it back. A record written later does.
func Erase(ctx context.Context, pool *pgxpool.Pool, source string, ids []string) (e Erasure, err error) {
	if err := checkSource(ctx, pool, source); err != nil {
		return e, err
	}
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		err := tx.QueryRow(ctx, eraseCountSQL, source, ids).Scan(&e.Posts, &e.DeadLetters, &e.Unknown)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, eraseSQL, source, ids); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `select modpipe.forget($1, $2)`, slices.Repeat([]string{source}, len(ids)), ids)
		return err
	})
	if err != nil {
		return e, fmt.Errorf("erase: %w", err)
	}
	return e, FoldSummaries(ctx, pool)
}

// checkSource returns an error for a source of which nothing is stored, so that a typing mistake does not pass for
// success. An empty source stands for all, and passes.
func checkSource(ctx context.Context, pool *pgxpool.Pool, source string) error {
	var known bool
	err := pool.QueryRow(ctx, sourceKnownSQL, source).Scan(&known)
	if err == nil && !known {
		err = fmt.Errorf("unknown source %q: it is the topic's or the file's name, unless --source gave another",
			source)
	}
	return err
}

// eraseSQL also clears each category's score.
var eraseSQL = erasePostsSQL + strings.Join(ScoreColumns(), " = null, ") + " = null"
