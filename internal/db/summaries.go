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

// This file builds and checks the summaries, which migrations/0010_summaries.sql describes.

var (
	//go:embed sql/summaries_miscounted.sql
	miscountedSQL string
	//go:embed sql/summaries_missketched.sql
	missketchedSQL string
	//go:embed sql/sketch_bound.sql
	sketchBoundSQL string
	//go:embed sql/sketch_drop_stale.sql
	sketchDropStaleSQL string
	//go:embed sql/indexes_missing.sql
	indexesMissingSQL string
)

// SummariesReady reports whether reports can use the summaries.
func SummariesReady(ctx context.Context, pool *pgxpool.Pool) (ready bool, err error) {
	err = pool.QueryRow(ctx, `select ready from modpipe.summary_state`).Scan(&ready)
	return ready, failed("read the state of the summaries", err)
}

// FoldSummaries sums up the changes of the counts, which takes erased posts' hours out of them.
func FoldSummaries(ctx context.Context, pool *pgxpool.Pool) error {
	_, err := pool.Exec(ctx, `select modpipe.fold_summaries(true)`)
	return failed("fold the summaries", err)
}

// CheckSummaries compares the summaries with all rows, and returns the number of counts and of sketch rows that differ.
func CheckSummaries(ctx context.Context, pool *pgxpool.Pool) (wrong int64, err error) {
	q := prepare("select (select count(*) from ("+miscountedSQL+") wrong) + ("+missketchedSQL+")", nil)
	err = scanRow(ctx, pool, "check the summaries", q, &wrong)
	return wrong, err
}

type reportIndex struct{ Name, Definition string }

// buildStep is a part of a build that keeps no writer waiting, and can be interrupted and done again.
type buildStep struct {
	what string
	run  func(context.Context, *pgxpool.Pool) error
}

// BuildSummaries makes the summaries ready, if they are not or with again set. It tells progress of each step as it
// starts, and reports whether there was anything to do.
func BuildSummaries(
	ctx context.Context, pool *pgxpool.Pool, again bool, progress func(step, steps int, what string),
) (built bool, err error) {
	ready, err := SummariesReady(ctx, pool)
	if err != nil {
		return false, err
	}
	indexes, err := collect[reportIndex](ctx, pool, "list the indexes", prepare(indexesMissingSQL, nil))
	if err != nil || ready && !again && len(indexes) == 0 {
		return false, err
	}
	var steps []buildStep
	for _, index := range indexes {
		steps = append(steps, buildStep{what: "building the index " + index.Name, run: index.build})
	}
	if again || !ready {
		steps = append(steps,
			buildStep{what: "counting the results", run: mendCounts},
			buildStep{what: "sampling the scores", run: mendSketch})
	}
	unlock, err := lockBuild(ctx, pool)
	if err != nil {
		return false, err
	}
	defer unlock()
	for i, step := range steps {
		progress(i+1, len(steps), step.what)
		if err := step.run(ctx, pool); err != nil {
			return false, fmt.Errorf("%s: %w (no result is affected; modpipe migrate continues)", step.what, err)
		}
	}
	_, err = pool.Exec(ctx, `analyze modpipe.post, modpipe.past_result, modpipe.sketch, modpipe.hour_count;
		update modpipe.summary_state set ready = true`)
	return true, failed("finish the summaries", err)
}

// lockBuild keeps a second build out. The lock belongs to an idle transaction, as PgBouncer needs.
func lockBuild(ctx context.Context, pool *pgxpool.Pool) (unlock func(), err error) {
	if pool.Config().MaxConns < 2 {
		return nil, errors.New("building the summaries takes two connections: raise pool_max_conns in DATABASE_URL")
	}
	tx, err := pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.ReadCommitted})
	if err != nil {
		return nil, err
	}
	unlock = func() { _ = tx.Rollback(context.WithoutCancel(ctx)) } // A lost connection has ended it too.
	var locked bool
	// The simple protocol leaves no snapshot behind, for which an index's build would wait.
	err = tx.QueryRow(ctx, `select pg_try_advisory_xact_lock(hashtextextended('modpipe build', 0))`,
		pgx.QueryExecModeSimpleProtocol).Scan(&locked)
	if err == nil && !locked {
		err = errors.New("another process is building the summaries: wait for it")
	}
	if err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func (i reportIndex) build(ctx context.Context, pool *pgxpool.Pool) error {
	name := pgx.Identifier{i.Name}.Sanitize()
	if _, err := pool.Exec(ctx, "drop index concurrently if exists modpipe."+name); err != nil {
		return err
	}
	_, err := pool.Exec(ctx, "create index concurrently "+name+" on "+i.Definition)
	return err
}

// exclusively runs a statement that no fold and no other such statement runs beside.
func exclusively(ctx context.Context, pool *pgxpool.Pool, sql string, args ...any) error {
	return pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		const lock = `; select pg_advisory_xact_lock(hashtextextended('modpipe summaries', 0))`
		if _, err := tx.Exec(ctx, scanSettings+lock); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, sql, args...)
		return err
	})
}

func mendCounts(ctx context.Context, pool *pgxpool.Pool) error {
	if err := exclusively(ctx, pool, "insert into modpipe.count_change "+miscountedSQL); err != nil {
		return err
	}
	return FoldSummaries(ctx, pool)
}

// mendSketch adds every result that belongs in the sketch, and then drops what writers have outdated meanwhile.
func mendSketch(ctx context.Context, pool *pgxpool.Pool) error {
	var bound float64
	if err := scanRow(ctx, pool, "choose the bound", prepare(sketchBoundSQL, nil), &bound); err != nil {
		return err
	}
	if err := exclusively(ctx, pool, `update modpipe.summary_state set ready = false, bound = $1`, bound); err != nil {
		return err
	}
	if err := awaitWriters(ctx, pool); err != nil { // They may still use the old bound.
		return err
	}
	err := exclusively(ctx, pool, `insert into modpipe.sketch select * from modpipe.sketch_candidate c
		where lot < weight * $1
			and not exists (select from modpipe.sketch s where s.post_key = c.post_key and s::text = c::text)`, bound)
	if err != nil {
		return err
	}
	if err := awaitWriters(ctx, pool); err != nil { // They could not yet see the new rows to delete them.
		return err
	}
	return exclusively(ctx, pool, sketchDropStaleSQL)
}

// awaitWriters returns once the transactions that are writing results now have ended.
func awaitWriters(ctx context.Context, pool *pgxpool.Pool) error {
	const writers = `select array(select virtualtransaction from pg_locks
		where relation in ('modpipe.post'::regclass, 'modpipe.past_result'::regclass) and mode = 'RowExclusiveLock'
			and database = (select oid from pg_database where datname = current_database())
			and ($1::text[] is null or virtualtransaction = any($1)))`
	var open []string
	for {
		if err := pool.QueryRow(ctx, writers, open).Scan(&open); err != nil || len(open) == 0 {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}
