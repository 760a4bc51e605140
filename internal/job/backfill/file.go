package backfill

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

const checkpointInterval = 100 * time.Millisecond

// process takes a source to its end, as pipeline.Engine.Run does.
type process func(context.Context, pipeline.Source) error

// file is one file on its way. A container is one file too, so that its members share requests and a checkpoint.
type file struct {
	cfg   Config
	walk  *walk
	input archive.Input
	// sourcePerMember is set for a container without --source. Each file's path in it is added to point.Source.
	sourcePerMember bool
	// posts is open until a pass takes it.
	posts *archive.Reader
	point db.Checkpoint
	// resumed counts the rows that earlier runs finished.
	resumed db.RowCounts
	// meter is set while the file is being read.
	meter job.Meter
}

// openFile takes over posts, and reads the file's checkpoint. A pipe starts afresh each time.
func openFile(ctx context.Context, w *walk, in archive.Input, posts *archive.Reader, target string) (*file, error) {
	f := &file{cfg: w.cfg, walk: w, input: in, posts: posts, sourcePerMember: posts.Container && w.cfg.Source == ""}
	if err := f.openCheckpoint(ctx, target); err != nil {
		f.close()
		return nil, err
	}
	f.resumed = f.point.RowCounts
	return f, nil
}

func (f *file) openCheckpoint(ctx context.Context, target string) (err error) {
	cfg, c, name := f.cfg, &f.point, f.posts.Name
	c.Source, c.Path, c.Content = cmp.Or(cfg.Source, name), f.input.Path, rand.Text()
	rereadable := f.input.Rereadable
	if rereadable {
		if c.Path, err = f.input.AbsolutePath(); err != nil {
			return err
		}
		if c.Content, err = f.input.Content(ctx); err != nil {
			return err
		}
	}
	if rereadable && cfg.Source == "" && (f.posts.Container || f.posts.File.IDs.Present) {
		if c.Source, err = db.SourceForFile(ctx, cfg.Pool, c.Path, c.Content); err != nil {
			return fmt.Errorf("read the checkpoints: %w", err)
		}
		if c.Source != name {
			cfg.Options.Notify(fmt.Sprintf("%s: another file of this name was stored before, "+
				"so this one's source is %q; pass --source %q if it holds the same posts",
				f.input.Path, c.Source, name))
		}
	}
	reading := f.posts.File.Reading
	if f.posts.Container {
		reading = "container"
	}
	// Stored checkpoints are found by this JSON, so its form must never change. Plain values always marshal.
	settings, _ := json.Marshal(struct {
		Options         archive.Options
		Fields          record.Fields
		Target, Content string
		Reading         string `json:",omitempty"`
	}{Options: cfg.Options, Fields: cfg.Fields, Target: target, Content: c.Content, Reading: reading})
	sum := sha256.Sum256(settings)
	c.Fingerprint = hex.EncodeToString(sum[:16])

	changed, err := db.OpenCheckpoint(ctx, cfg.Pool, c, cfg.Restart)
	if changed && rereadable {
		cfg.Options.Notify(name + ": the file, its flags or the way it is read have changed since the last run; " +
			"reading it from the start (cached texts are not sent again)")
	}
	return err
}

// close frees the file, unless a pass has.
func (f *file) close() {
	if f.posts != nil {
		f.posts.Close()
		f.posts = nil
	}
}

// id is the same for every run of this job, and new if the job is restarted.
func (f *file) id() string {
	return fmt.Sprintf("%s/%s/%d", f.point.Source, f.point.Fingerprint, f.point.StartedAt.UnixMicro())
}

// lane tells this file's rows from those of other files. It stays the same
// when the job is restarted, so that its dead letters are not doubled.
func (f *file) lane() int64 {
	h := fnv.New64a()
	fmt.Fprint(h, f.point.Source, f.point.Content, f.cfg.Options.Sheet, f.cfg.Options.Array+f.cfg.Options.Records)
	return int64(h.Sum64())
}

func (f *file) origin() origin {
	return origin{source: f.point.Source, perMember: f.sourcePerMember, lane: f.lane(), time: f.point.StartedAt}
}

// reopen reads the file again, without its notices.
func (f *file) reopen() (*archive.Reader, error) {
	quiet := f.cfg.Options
	quiet.Notify = nil
	return f.walk.open(f.input, quiet)
}

// pass runs the rest of the file through process, and saves the checkpoint as it moves and at the end.
// If process defers rows, the job stays unfinished.
func (f *file) pass(ctx context.Context, process process) (err error) {
	posts := f.posts
	if f.posts = nil; posts == nil {
		if posts, err = f.reopen(); err != nil {
			return err
		}
	}
	src := newSource(posts, f.origin(), f.point.RowCounts)
	defer src.close()

	var savedAt time.Time
	save := func(running, finished bool) error {
		at, next := src.finished.Value(), f.point
		next.RowCounts, next.Progress = at.RowCounts, at.progress
		next.Running, next.Finished = running, finished
		if finished {
			next.Progress = 1
		}
		f.meter.Update(next.RowCounts, next.Progress)
		// An unchanged checkpoint is saved now and then, to show that the job is alive.
		if next.RowCounts == f.point.RowCounts && running && time.Since(savedAt) < 5*time.Second {
			return nil
		}
		saveCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		steady := next
		steady.RowCounts = at.steady
		if err := db.SaveCheckpoint(saveCtx, f.cfg.Pool, steady); err != nil {
			return err
		}
		f.point, savedAt = next, time.Now()
		return nil
	}
	err = whileSaving(checkpointInterval,
		func() error { return save(true, false) },
		func() error { return process(ctx, src) })
	return errors.Join(err, save(false, err == nil && !src.deferred.Load()))
}

// whileSaving runs work, and calls save at intervals until it ends.
func whileSaving(interval time.Duration, save, work func() error) error {
	ended := make(chan error)
	go func() { ended <- work() }()
	for {
		select {
		case <-time.After(interval):
			_ = save() // The engine reports a database that is down, and the next save catches up.
		case err := <-ended:
			return err
		}
	}
}

// replaced counts the stored rows of finished files that are not their post's current version: a later row has the
// same id, or a newer version came from elsewhere. The files must share one source.
func replaced(ctx context.Context, pool *pgxpool.Pool, files []*file) (int64, error) {
	var stored int64
	var lanes []int64
	for _, f := range files {
		if !slices.Contains(lanes, f.lane()) {
			stored, lanes = stored+f.point.Stored, append(lanes, f.lane())
		}
	}
	current, err := db.CountInLanes(ctx, pool, files[0].point.Source, lanes)
	if err != nil {
		return 0, fmt.Errorf("count the edits: %w", err)
	}
	return max(stored-current, 0), nil
}
