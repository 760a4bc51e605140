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
	if err := CheckSource(ctx, pool, r.Source); err != nil {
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
		err = SweepCache(ctx, pool)
	}
	if err != nil {
		return p, fmt.Errorf("prune: %w", err)
	}
	return p, nil
}

// SweepCache deletes the expired cache entries.
func SweepCache(ctx context.Context, pool *pgxpool.Pool) error {
	for {
		tag, err := pool.Exec(ctx, sweepCacheSQL, pruneStep)
		if err != nil || tag.RowsAffected() < pruneStep {
			return err
		}
	}
}
