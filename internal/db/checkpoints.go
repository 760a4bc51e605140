package db

import (
	"context"
	_ "embed"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/checkpoint_source_free.sql
	checkpointSourceFreeSQL string
	//go:embed sql/checkpoint_drop.sql
	checkpointDropSQL string
	//go:embed sql/checkpoint_open.sql
	checkpointOpenSQL string
	//go:embed sql/checkpoint_save.sql
	checkpointSaveSQL string
)

// RowCounts accounts for a job's rows: each is stored, skipped or dead. Flagged and Incomplete are parts of Stored.
type RowCounts struct {
	Stored     int64 `json:"stored"`
	Flagged    int64 `json:"flagged"`
	Incomplete int64 `json:"incomplete"`
	Skipped    int64 `json:"skipped"`
	Dead       int64 `json:"dead"`
}

// Rows returns the number of rows counted.
func (c RowCounts) Rows() int64 { return c.Stored + c.Skipped + c.Dead }

// Plus returns the sum.
func (c RowCounts) Plus(d RowCounts) RowCounts {
	c.Stored += d.Stored
	c.Flagged += d.Flagged
	c.Incomplete += d.Incomplete
	c.Skipped += d.Skipped
	c.Dead += d.Dead
	return c
}

// Minus returns the difference.
func (c RowCounts) Minus(d RowCounts) RowCounts {
	return c.Plus(RowCounts{
		Stored: -d.Stored, Flagged: -d.Flagged, Incomplete: -d.Incomplete, Skipped: -d.Skipped, Dead: -d.Dead,
	})
}

// Checkpoint is how far one file has been read, with one set of options, into one source.
type Checkpoint struct {
	// Source and Fingerprint are the key. Content is a hash of the file, and Fingerprint of that and the options.
	Source, Fingerprint, Content, Path string
	RowCounts
	// Progress is the finished part of the file, from 0 to 1.
	Progress          float64
	Running, Finished bool
	StartedAt         time.Time
}

// SourceForFile returns the file's name, unless another file of that name has ids there that this one's
// could overwrite. Then it adds folders to the name.
func SourceForFile(ctx context.Context, pool *pgxpool.Pool, path, content string) (string, error) {
	path = fileName(path)
	name := filepath.Base(path)
	for dir := filepath.Dir(path); ; dir = filepath.Dir(dir) {
		var free bool
		err := pool.QueryRow(ctx, checkpointSourceFreeSQL, name, path, content, filepath.Base(path)).Scan(&free)
		if err != nil || free || dir == filepath.Dir(dir) {
			return name, err
		}
		name = filepath.Base(dir) + "/" + name
	}
}

// OpenCheckpoint loads c by its key, or creates it. It drops the checkpoints of what lay at the path before, whose
// rows this run may overwrite, and reports whether there were any.
func OpenCheckpoint(ctx context.Context, pool *pgxpool.Pool, c *Checkpoint, restart bool) (changed bool, err error) {
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, checkpointDropSQL, c.Source, fileName(c.Path), c.Fingerprint, restart)
		if err != nil {
			return err
		}
		changed = tag.RowsAffected() > 0 && !restart
		return tx.QueryRow(ctx, checkpointOpenSQL, c.Source, c.Fingerprint, c.Content, fileName(c.Path)).
			Scan(&c.Stored, &c.Flagged, &c.Incomplete, &c.Skipped, &c.Dead, &c.Finished, &c.StartedAt)
	})
	if err != nil {
		return false, fmt.Errorf("read the checkpoint: %w", err)
	}
	return changed, nil
}

// SaveCheckpoint never moves a checkpoint back, so two runs of one file do no harm.
func SaveCheckpoint(ctx context.Context, pool *pgxpool.Pool, c Checkpoint) error {
	_, err := pool.Exec(ctx, checkpointSaveSQL, c.Source, c.Fingerprint,
		c.Stored, c.Flagged, c.Incomplete, c.Skipped, c.Dead, c.Progress, c.Finished, c.Rows(), c.Running)
	if err != nil {
		return fmt.Errorf("save the checkpoint: %w", err)
	}
	return nil
}

// inLanes selects the posts in the lanes $2 of the source $1, and of the sources of the files in that container.
const inLanes = `(source = $1 or source >= $1 || '/' and source < $1 || '0') and lane = any($2)`

// CountInLanes counts a source's posts whose current result came from one of the lanes. Each file has a lane.
func CountInLanes(ctx context.Context, pool *pgxpool.Pool, source string, lanes []int64) (n int64, err error) {
	const query = `select count(*) from modpipe.post where ` + inLanes + ` and model is not null`
	err = pool.QueryRow(ctx, query, source, lanes).Scan(&n)
	return n, err
}

// CountIncompleteInLanes counts those of them that are incomplete now.
func CountIncompleteInLanes(ctx context.Context, pool *pgxpool.Pool, source string, lanes []int64) (int64, error) {
	const query = `select count(*) from modpipe.post where ` + inLanes + ` and problem is not null`
	var n int64
	err := pool.QueryRow(ctx, query, source, lanes).Scan(&n)
	return n, err
}

// fileName mends a file's name, which can be any bytes.
func fileName(name string) string { return strings.ToValidUTF8(name, "\ufffd") }
