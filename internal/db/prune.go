package db

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/prune_posts.sql
	prunePostsSQL string
	//go:embed sql/prune_dead_letters.sql
	pruneDeadLettersSQL string
	//go:embed sql/sweep_cache.sql
	sweepCacheSQL string
	//go:embed sql/trim_cache.sql
	trimCacheSQL string
)

// Retention says what Prune removes.
type Retention struct {
	Before time.Time
	// Source is empty for all.
	Source string
	// ByScoring goes by when a post was scored, not by when it was created.
	ByScoring bool
	// DryRun only counts.
	DryRun bool
}

// Pruning counts what Prune removed.
type Pruning struct {
	Posts       int64 `json:"posts"`
	DeadLetters int64 `json:"dead_letters"`
}

// pruneStep keeps each transaction short, however large the table.
const pruneStep = 20_000

// Prune removes old posts with their history and labels, old dead letters and markers, and expired cache entries.
func Prune(ctx context.Context, pool *pgxpool.Pool, r Retention) (p Pruning, err error) {
	if err := checkSource(ctx, pool, r.Source); err != nil {
		return p, err
	}
	// Each step starts after the key at which the last one ended.
	source, id := r.Source, ""
	for {
		var removed int64
		err := pool.QueryRow(ctx, prunePostsSQL, r.Source, r.Before, r.ByScoring, r.DryRun, source, id, pruneStep).
			Scan(&source, &id, &removed)
		if errors.Is(err, pgx.ErrNoRows) {
			break
		}
		if err != nil {
			return p, fmt.Errorf("prune the posts: %w", err)
		}
		p.Posts += removed
	}
	err = pool.QueryRow(ctx, pruneDeadLettersSQL, r.Source, r.Before, r.ByScoring, r.DryRun).Scan(&p.DeadLetters)
	if err == nil && !r.DryRun {
		err = errors.Join(FoldSummaries(ctx, pool), SweepCache(ctx, pool, 0))
	}
	if err != nil {
		return p, fmt.Errorf("prune: %w", err)
	}
	return p, nil
}

// trimStep bounds the memory of one statement. Each reads the whole cache, so it is large.
const trimStep = 5_000_000

// SweepCache deletes the expired cache entries, and then the oldest ones beyond a limit. A limit of 0 is none.
func SweepCache(ctx context.Context, pool *pgxpool.Pool, limit int) error {
	err := repeat(ctx, pool, pruneStep, sweepCacheSQL, pruneStep)
	if err != nil || limit == 0 {
		return err
	}
	return repeat(ctx, pool, trimStep, trimCacheSQL, limit, trimStep)
}

// repeat runs a statement until it changes fewer rows than a full step.
func repeat(ctx context.Context, pool *pgxpool.Pool, step int64, sql string, args ...any) error {
	for {
		if tag, err := pool.Exec(ctx, sql, args...); err != nil || tag.RowsAffected() < step {
			return err
		}
	}
}
