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
	for source, id, more := r.Source, "", true; more; {
		var removed int64
		err := pool.QueryRow(ctx, pruneSQL, r.Source, r.Before, r.ByScoring, r.DryRun, source, id, pruneStep).Scan(&source, &id, &removed)
		if more = err == nil; !more && !errors.Is(err, pgx.ErrNoRows) {
			return p, fmt.Errorf("prune the posts: %w", err)
		}
		p.Posts += removed
	}
	err = pool.QueryRow(ctx, `
		with old as (select source, lane, seq from modpipe.dead_letter
			where ($1 = '' or source = $1) and least(failed_at, case when not $3 then created_at end) < $2),
		gone as (delete from modpipe.dead_letter where (source, lane, seq) in (select * from old) and not $4)
		select count(*) from old`, r.Source, r.Before, r.ByScoring, r.DryRun).Scan(&p.DeadLetters)
	if err == nil && !r.DryRun {
		err = SweepCache(ctx, pool)
	}
	if err != nil {
		return p, fmt.Errorf("prune: %w", err)
	}
	return p, nil
}

//go:embed prune.sql
var pruneSQL string

// SweepCache deletes the expired cache entries.
func SweepCache(ctx context.Context, pool *pgxpool.Pool) error {
	for {
		tag, err := pool.Exec(ctx, `
			delete from modpipe.cache where ctid = any(array(
				select ctid from modpipe.cache where expires_at < now() limit $1 for update skip locked))`, pruneStep)
		if err != nil || tag.RowsAffected() < pruneStep {
			return err
		}
	}
}
