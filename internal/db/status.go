package db

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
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
	_, err := pool.Exec(ctx, `
		with lapsed as (delete from modpipe.worker where seen_at < now() - interval '1 hour' and id <> $1)
		insert into modpipe.worker (id, report, seen_at) values ($1, $2, now())
		on conflict (id) do update set report = $2, seen_at = now()`, id, w)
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

// ReadFleet reads only small tables.
func ReadFleet(ctx context.Context, pool *pgxpool.Pool) (f Fleet, err error) {
	var batch pgx.Batch
	batch.Queue(`select report from modpipe.worker where seen_at > now() - interval '10 seconds' order by report ->> 'started_at'`).
		Query(func(rows pgx.Rows) (err error) { f.Workers, err = pgx.CollectRows(rows, pgx.RowTo[Worker]); return err })
	batch.Queue(`
		select source, stored + skipped + dead, flagged, progress, alive
		from modpipe.checkpoint, lateral (select running and updated_at > now() - interval '15 seconds' or exists (
			select from modpipe.batch_job where strpos(owner, fingerprint) > 0 and leased_until > now()) as alive) a
		where not finished and (alive or stored + skipped + dead > 0) order by updated_at desc limit 20`).
		Query(func(rows pgx.Rows) (err error) {
			f.Backfills, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Backfill])
			return err
		})
	batch.Queue(`select reason, count(*) from modpipe.dead_letter group by 1 order by 2 desc, 1`).
		Query(func(rows pgx.Rows) (err error) {
			f.DeadLetters, err = pgx.CollectRows(rows, pgx.RowToStructByPos[ReasonCount])
			return err
		})
	batch.Queue(`select coalesce(sum(day_requests), 0) from modpipe.quota_account where day = (now() at time zone 'UTC')::date`).
		QueryRow(func(row pgx.Row) error { return row.Scan(&f.RequestsToday) })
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
		limit, hits, lookups = max(limit, w.TokenLimit), hits+w.CacheHits, lookups+w.CacheHits+w.CacheMisses
	}
	if limit > 0 {
		f.QuotaUse = new(f.TokensPerMinute / float64(limit))
	}
	if lookups > 0 {
		f.CacheHitRate = new(float64(hits) / float64(lookups))
	}
	return f, nil
}

// Totals counts the current results. On a large table they are Estimated from a sample.
type Totals struct {
	Results    int64 `json:"results"`
	Flagged    int64 `json:"flagged"`
	Incomplete int64 `json:"incomplete"`
	LastHour   int64 `json:"scored_last_hour"`
	Estimated  bool  `json:"estimated"`
}

// ReadTotals takes about the same time at any size.
func ReadTotals(ctx context.Context, pool *pgxpool.Pool) (t Totals, err error) {
	err = pool.QueryRow(ctx, `
		with size as (select least($1::float8 / greatest(reltuples, 1), 1) as part from pg_class where oid = 'modpipe.post'::regclass),
		counts as (
			select count(*) as results, count(*) filter (where flagged) as flagged, count(problem) as incomplete,
				count(*) filter (where scored_at > now() - interval '1 hour') as recent
			from modpipe.post tablesample system ((select 100 * part from size)) where revision is not null)
		select (results / part)::bigint, (flagged / part)::bigint, (incomplete / part)::bigint, (recent / part)::bigint, part < 1
		from counts, size`, exactUpTo).Scan(&t.Results, &t.Flagged, &t.Incomplete, &t.LastHour, &t.Estimated)
	if err != nil {
		return t, fmt.Errorf("count the results: %w", err)
	}
	return t, nil
}
