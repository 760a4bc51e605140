package db

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// This file reads the view results day by day, for a copy that is kept up to date.

const (
	// The digest leaves out the columns that it is grouped by, so they are mixed in here.
	daysSQL = `select day, sum(posts)::bigint,
			sum(hashtextextended(row(source, model, revision, posts, digest)::text, 0))::text
		from (select date_bin('1 day', hour, '0001-01-01Z') as day, source, model, revision,
				sum(posts) as posts, sum(digest) as digest
			from modpipe.%s where is_current group by 1, 2, 3, 4 having sum(posts) <> 0) parts
		group by day order by day`
	dayResultsSQL = `select source, id, model, revision, flagged, incomplete, categories, category_scores,
			category_applied_input_types, text, metadata, created_at, scored_at,
			chunks, worst_start, worst_end, images, problem, %s
		from modpipe.results
		where modpipe.hour_of(created_at, scored_at) >= $1 and modpipe.hour_of(created_at, scored_at) < $2`
	identitySQL = `select current_database() || ', set up ' ||
		to_char(min(applied_at) at time zone 'UTC', 'YYYY-MM-DD HH24:MI:SS.US') from modpipe.migration`
)

// Day is the state of the current results of one day in UTC, by the posts' own time or else when they were scored.
type Day struct {
	Start time.Time
	Posts int64
	// Digest changes whenever one of the results does.
	Digest string
}

// WholeResult is a Result with the other columns of the view results.
type WholeResult struct {
	Result
	Chunks, WorstStart, WorstEnd, Images int32
	Problem                              *string
}

// Snapshot shows the database as it was at one moment.
type Snapshot struct{ tx pgx.Tx }

// WithSnapshot runs use on a snapshot, unless a snapshot for the same target is open. It writes nothing.
func WithSnapshot(ctx context.Context, pool *pgxpool.Pool, target string, use func(Snapshot) error) error {
	tx, err := pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly})
	if err != nil {
		return failed("open a snapshot", err)
	}
	defer func() { _ = tx.Rollback(context.WithoutCancel(ctx)) }() // A lost connection has ended it too.
	// The transaction is idle while a file is uploaded.
	const settings = `set local idle_in_transaction_session_timeout = 0; set local jit = off`
	if _, err := tx.Exec(ctx, settings); err != nil {
		return failed("open a snapshot", err)
	}
	var locked bool
	const lock = `select pg_try_advisory_xact_lock(hashtextextended($1, 0))`
	if err := tx.QueryRow(ctx, lock, "modpipe sync "+storable(target)).Scan(&locked); err != nil {
		return failed("lock the target", err)
	}
	if !locked {
		return ErrSyncRunning
	}
	return use(Snapshot{tx: tx})
}

// ErrSyncRunning is the error of the second of two syncs to one target.
const ErrSyncRunning = Unanswerable("another sync to this target is running: wait for it to end")

// Identity tells this database from others. It stays the same on a replica, and in a restore under the same name.
func (s Snapshot) Identity(ctx context.Context) (identity string, err error) {
	err = s.tx.QueryRow(ctx, identitySQL).Scan(&identity)
	return identity, failed("identify the database", err)
}

// Days returns the days that have results, the oldest first. It scans only while the summaries are not ready.
func (s Snapshot) Days(ctx context.Context) ([]Day, error) {
	var ready bool
	if err := s.tx.QueryRow(ctx, `select ready from modpipe.summary_state`).Scan(&ready); err != nil {
		return nil, failed("read the state of the summaries", err)
	}
	counts := "recounted_result"
	if ready {
		counts = "counted_result"
	}
	rows, _ := s.tx.Query(ctx, fmt.Sprintf(daysSQL, counts))
	days, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Day])
	return days, failed("list the days", err)
}

// EachResult streams a day's results in no set order. It reuses the WholeResult.
func (s Snapshot) EachResult(ctx context.Context, day Day, use func(*WholeResult) error) error {
	var r WholeResult
	targets := r.targets(&r.Chunks, &r.WorstStart, &r.WorstEnd, &r.Images, &r.Problem)
	sql := fmt.Sprintf(dayResultsSQL, strings.Join(ScoreColumns(), ", "))
	rows, _ := s.tx.Query(ctx, sql, day.Start, day.Start.Add(24*time.Hour))
	return eachRow(targets, func() error { return use(&r) })(rows)
}
