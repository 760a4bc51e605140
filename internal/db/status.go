package db

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/worker_report.sql
	workerReportSQL string
	//go:embed sql/live_workers.sql
	liveWorkersSQL string
	//go:embed sql/open_backfills.sql
	openBackfillsSQL string
	//go:embed sql/requests_today.sql
	requestsTodaySQL string
	//go:embed sql/result_totals.sql
	resultTotalsSQL string
)

// exactUpTo is the table size up to which results are counted, not estimated.
const exactUpTo = 2_000_000

// Worker is what a running process says about itself.
type Worker struct {
	Command   string    `json:"command"`
	Host      string    `json:"host"`
	PID       int       `json:"pid"`
	StartedAt time.Time `json:"started_at"`
	// Lag covers its partitions. It is null for a process that reads no topic.
	Lag *int64 `json:"lag"`
	// The rates cover the last minute.
	PostsPerSecond  float64 `json:"posts_per_second"`
	TokensPerMinute float64 `json:"tokens_per_minute"`
	// TokenLimit is the account's tokens a minute, or 0 for no limit.
	TokenLimit  int    `json:"token_limit"`
	CacheHits   int64  `json:"cache_hits"`
	CacheMisses int64  `json:"cache_misses"`
	Trouble     string `json:"trouble"`
}

// Report records that a process is alive. A report lapses after ten seconds.
func Report(ctx context.Context, pool *pgxpool.Pool, id string, w Worker) error {
	_, err := pool.Exec(ctx, workerReportSQL, id, w)
	return err
}

// Withdraw removes a process's report.
func Withdraw(ctx context.Context, pool *pgxpool.Pool, id string) error {
	_, err := pool.Exec(ctx, `delete from modpipe.worker where id = $1`, id)
	return err
}

// Backfill is an unfinished file.
type Backfill struct {
	Source   string  `json:"source"`
	Rows     int64   `json:"rows"`
	Flagged  int64   `json:"flagged"`
	Progress float64 `json:"progress"`
	Running  bool    `json:"running"`
}

// ReasonCount is the number of dead letters with one reason.
type ReasonCount struct {
	Reason string `json:"reason"`
	Count  int64  `json:"count"`
}

// Fleet is the state of all processes.
type Fleet struct {
	Workers []Worker `json:"workers"`
	// Lag is null when no stream is being read. QuotaUse and CacheHitRate are parts of 1, or null when unknown.
	Lag             *int64        `json:"lag"`
	PostsPerSecond  float64       `json:"posts_per_second"`
	TokensPerMinute float64       `json:"tokens_per_minute"`
	QuotaUse        *float64      `json:"quota_use"`
	CacheHitRate    *float64      `json:"cache_hit_rate"`
	RequestsToday   int64         `json:"requests_today"`
	Backfills       []Backfill    `json:"backfills"`
	DeadLetters     []ReasonCount `json:"dead_letters"`
}

// ReadFleet returns what the running processes report. It reads only small tables, so it may be polled.
func ReadFleet(ctx context.Context, pool *pgxpool.Pool) (f Fleet, err error) {
	var batch pgx.Batch
	batch.Queue(liveWorkersSQL).Query(rowsInto(&f.Workers, pgx.RowTo[Worker]))
	batch.Queue(openBackfillsSQL).Query(rowsInto(&f.Backfills, pgx.RowToStructByPos[Backfill]))
	batch.Queue(`select reason, count(*) from modpipe.dead_letter group by 1 order by 2 desc, 1`).
		Query(rowsInto(&f.DeadLetters, pgx.RowToStructByPos[ReasonCount]))
	batch.Queue(requestsTodaySQL).QueryRow(func(row pgx.Row) error { return row.Scan(&f.RequestsToday) })
	if err := pool.SendBatch(ctx, &batch).Close(); err != nil {
		return f, fmt.Errorf("read the status: %w", err)
	}

	var limit int
	var hits, lookups int64
	for _, w := range f.Workers {
		if w.Lag != nil {
			f.Lag = new(*cmp.Or(f.Lag, new(int64)) + *w.Lag)
		}
		f.PostsPerSecond += w.PostsPerSecond
		f.TokensPerMinute += w.TokensPerMinute
		limit = max(limit, w.TokenLimit)
		hits += w.CacheHits
		lookups += w.CacheHits + w.CacheMisses
	}
	if limit > 0 {
		f.QuotaUse = new(f.TokensPerMinute / float64(limit))
	}
	if lookups > 0 {
		f.CacheHitRate = new(float64(hits) / float64(lookups))
	}
	return f, nil
}

// rowsInto returns a batch's callback that collects the rows in list.
func rowsInto[T any](list *[]T, read pgx.RowToFunc[T]) func(pgx.Rows) error {
	return func(rows pgx.Rows) (err error) {
		*list, err = pgx.CollectRows(rows, read)
		return err
	}
}

// Totals counts the current results. On a large table they are Estimated from a sample.
type Totals struct {
	Results    int64 `json:"results"`
	Flagged    int64 `json:"flagged"`
	Incomplete int64 `json:"incomplete"`
	LastHour   int64 `json:"scored_last_hour"`
	Estimated  bool  `json:"estimated"`
}

// ReadTotals counts the results. It takes about the same time at any size.
func ReadTotals(ctx context.Context, pool *pgxpool.Pool) (t Totals, err error) {
	err = pool.QueryRow(ctx, resultTotalsSQL, exactUpTo).
		Scan(&t.Results, &t.Flagged, &t.Incomplete, &t.LastHour, &t.Estimated)
	if err != nil {
		return t, fmt.Errorf("count the results: %w", err)
	}
	return t, nil
}
