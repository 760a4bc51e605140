package backfill

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/pipeline"
)

// Counts accounts for rows: each is stored, skipped or dead. Flagged and Incomplete are parts of Stored.
type Counts struct {
	Stored     int64 `json:"stored"`
	Flagged    int64 `json:"flagged"`
	Incomplete int64 `json:"incomplete"`
	Skipped    int64 `json:"skipped"`
	Dead       int64 `json:"dead"`
}

// Rows returns the number of rows counted.
func (c Counts) Rows() int64 { return c.Stored + c.Skipped + c.Dead }

// Plus returns the sum.
func (c Counts) Plus(d Counts) Counts {
	return Counts{c.Stored + d.Stored, c.Flagged + d.Flagged, c.Incomplete + d.Incomplete, c.Skipped + d.Skipped, c.Dead + d.Dead}
}

// CountOf counts one outcome.
func CountOf(o *pipeline.Outcome) (c Counts) {
	switch o.Status {
	case pipeline.Incomplete:
		c.Stored, c.Incomplete = 1, 1
	case pipeline.Scored:
		c.Stored = 1
	case pipeline.Dead:
		c.Dead = 1
	default:
		c.Skipped = 1
	}
	if o.Flagged() == pipeline.FlagTrue {
		c.Flagged = 1
	}
	return c
}

// checkpoint is how far one content has been read, with one set of options, into one source.
type checkpoint struct {
	source, fingerprint, content, path string
	Counts
	finished  bool
	startedAt time.Time
}

// sourceFor returns the file's name, unless another file of that name has ids there that this one's
// could overwrite. Then it adds folders to the name.
func sourceFor(ctx context.Context, pool *pgxpool.Pool, path, content string) (string, error) {
	name := filepath.Base(path)
	for dir := filepath.Dir(path); ; dir = filepath.Dir(dir) {
		var free bool
		err := pool.QueryRow(ctx, `select coalesce(bool_or(path = $2 or content = $3), true) from modpipe.checkpoint
			where source = $1 and right(path, length($4)) = $4`, storable(name), storable(path), content, storable(filepath.Base(path))).Scan(&free)
		if err != nil || free || dir == filepath.Dir(dir) {
			return storable(name), err
		}
		name = filepath.Base(dir) + "/" + name
	}
}

// open loads or creates c. It drops the checkpoints of what lay at the path before, whose rows this
// run may overwrite, and reports whether there were any.
func (c *checkpoint) open(ctx context.Context, pool *pgxpool.Pool, restart bool) (changed bool, err error) {
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `delete from modpipe.checkpoint where source = $1 and (path = $2 and fingerprint <> $3 or fingerprint = $3 and $4)`,
			c.source, storable(c.path), c.fingerprint, restart)
		if changed = tag.RowsAffected() > 0 && !restart; err != nil {
			return err
		}
		return tx.QueryRow(ctx, `
			insert into modpipe.checkpoint (source, fingerprint, content, path) values ($1, $2, $3, $4)
			on conflict (source, fingerprint) do update set updated_at = now()
			returning stored, flagged, incomplete, skipped, dead, finished, started_at`, c.source, c.fingerprint, c.content, storable(c.path),
		).Scan(&c.Stored, &c.Flagged, &c.Incomplete, &c.Skipped, &c.Dead, &c.finished, &c.startedAt)
	})
	if err != nil {
		return false, fmt.Errorf("read the checkpoint: %w", err)
	}
	return changed, nil
}

// save never moves a checkpoint back, so two runs of one file do no harm.
func (c *checkpoint) save(ctx context.Context, pool *pgxpool.Pool, counts Counts, progress float64, running, finished bool) error {
	_, err := pool.Exec(ctx, `
		update modpipe.checkpoint
		set (stored, flagged, incomplete, skipped, dead, progress, finished, running, updated_at) = ($3, $4, $5, $6, $7, $8, finished or $9, $11, now())
		where source = $1 and fingerprint = $2 and stored + skipped + dead <= $10`,
		c.source, c.fingerprint, counts.Stored, counts.Flagged, counts.Incomplete, counts.Skipped, counts.Dead, progress, finished, counts.Rows(), running)
	if err != nil {
		return fmt.Errorf("save the checkpoint: %w", err)
	}
	return nil
}

// storable mends a file's name, which can be any bytes.
func storable(name string) string { return strings.ToValidUTF8(name, "\ufffd") }
