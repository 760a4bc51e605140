package store

import (
	"context"
	_ "embed"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/pipeline"
)

// A large write of new posts is a COPY, which gains an eighth of the rate over an upsert. Postgres refuses a
// COPY, and logs an error, if one of its posts is stored already. So the writer first looks the posts up, and
// keeps other writers out of their source until it commits: a COPY holds the source's advisory lock alone, and
// upserts share it. The locks end with the transaction, as PgBouncer needs.

const (
	// minCopy is the size of write from which a COPY pays for the look-up.
	minCopy = 128
	// maxLockWait keeps a process that froze during its COPY from stopping the others.
	maxLockWait = time.Second

	lockSourceSQL   = `select pg_try_advisory_xact_lock(hashtext('modpipe.post'), hashtext($1))`
	shareSourcesSQL = `select count(*) = 0 from unnest($1::text[]) as source
		where not pg_try_advisory_xact_lock_shared(hashtext('modpipe.post'), hashtext(source))`
)

//go:embed sql/may_copy.sql
var mayCopySQL string

// lockSources takes the locks for a write, and reports whether that write may be a COPY.
func lockSources(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome) (mayCopy bool, err error) {
	k := keysOf(outcomes)
	sources := slices.Compact(slices.Sorted(slices.Values(k.source)))
	var locked bool
	if len(outcomes) >= minCopy && len(sources) == 1 {
		if err := tx.QueryRow(ctx, lockSourceSQL, sources[0]).Scan(&locked); err != nil {
			return false, err
		}
	}
	if locked {
		// This is a statement of its own, so that it sees all that was committed before the lock was taken.
		err := tx.QueryRow(ctx, mayCopySQL, sources[0], k.id).Scan(&mayCopy)
		return mayCopy, err
	}
	// Polling bounds the wait without the logged error that lock_timeout would cause.
	for start := time.Now(); time.Since(start) < maxLockWait; time.Sleep(2 * time.Millisecond) {
		if err := tx.QueryRow(ctx, shareSourcesSQL, sources).Scan(&locked); err != nil || locked {
			return false, err
		}
	}
	return false, nil
}

// copyPosts stores posts that are all new, and returns their number.
func (s *Sink) copyPosts(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome) (int64, error) {
	var row []any
	rows := pgx.CopyFromSlice(len(outcomes), func(i int) ([]any, error) {
		row = appendPost(row[:0], outcomes[i], s.keep)
		return row, nil
	})
	return tx.CopyFrom(ctx, pgx.Identifier{"modpipe", "post"}, postColumns, rows)
}
