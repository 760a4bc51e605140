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
	"io"
	"os"
	"path/filepath"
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

// file is one file on its way.
type file struct {
	cfg  Config
	path string
	// posts is open until a pass takes it.
	posts *archive.Posts
	point db.Checkpoint
	// resumed counts the rows that earlier runs finished.
	resumed db.RowCounts
	// meter is set while the file is being read.
	meter job.Meter
}

// openFile reads the file's first rows and its checkpoint. A pipe starts afresh each time.
func openFile(ctx context.Context, cfg Config, path, target string) (_ *file, err error) {
	f := &file{cfg: cfg, path: path}
	if f.posts, err = archive.OpenPosts(path, cfg.Options, cfg.Fields); err != nil {
		return nil, err
	}
	if err := f.openCheckpoint(ctx, target); err != nil {
		f.close()
		return nil, err
	}
	f.resumed = f.point.RowCounts
	return f, nil
}

func (f *file) openCheckpoint(ctx context.Context, target string) (err error) {
	cfg, c, name := f.cfg, &f.point, f.posts.Name
	c.Source, c.Path, c.Content = cmp.Or(cfg.Source, name), f.path, rand.Text()
	rereadable := archive.Rereadable(f.path)
	if rereadable {
		if c.Path, err = filepath.Abs(f.path); err != nil {
			return err
		}
		if c.Content, err = hashFile(ctx, f.path); err != nil {
			return err
		}
	}
	if rereadable && cfg.Source == "" && f.posts.IDs.Present {
		if c.Source, err = db.SourceForFile(ctx, cfg.Pool, c.Path, c.Content); err != nil {
			return fmt.Errorf("read the checkpoints: %w", err)
		}
		if c.Source != name {
			cfg.Options.Notify(fmt.Sprintf("%s: another file of this name was stored before, "+
				"so this one's source is %q; pass --source %q if it holds the same posts", f.path, c.Source, name))
		}
	}
	// Stored checkpoints are found by this JSON, so its form must never change. Plain values always marshal.
	settings, _ := json.Marshal(struct {
		Options         archive.Options
		Fields          record.Fields
		Target, Content string
		Reading         string `json:",omitempty"`
	}{Options: cfg.Options, Fields: cfg.Fields, Target: target, Content: c.Content, Reading: f.posts.Reading})
	sum := sha256.Sum256(settings)
	c.Fingerprint = hex.EncodeToString(sum[:16])

	changed, err := db.OpenCheckpoint(ctx, cfg.Pool, c, cfg.Restart)
	if changed && rereadable {
		cfg.Options.Notify(name + ": the file, its flags or the way it is read have changed since the last run; " +
			"reading it from the start (cached texts are not sent again)")
	}
	return err
}

// hashFile reads the whole file: size and time can stay the same when a file changes.
func hashFile(ctx context.Context, path string) (string, error) {
	content, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer content.Close()
	h := sha256.New()
	for err == nil && ctx.Err() == nil {
		_, err = io.CopyN(h, content, 64<<20)
	}
	if !errors.Is(err, io.EOF) {
		return "", fmt.Errorf("read %s: %w", path, cmp.Or(err, ctx.Err()))
	}
	return hex.EncodeToString(h.Sum(nil)), nil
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

// pass runs the rest of the file through process, and saves the checkpoint as it moves and at the end.
// If process defers rows, the job stays unfinished.
func (f *file) pass(ctx context.Context, process process) (err error) {
	posts := f.posts
	if f.posts = nil; posts == nil {
		quiet := f.cfg.Options
		quiet.Notify = nil
		if posts, err = archive.OpenPosts(f.path, quiet, f.cfg.Fields); err != nil {
			return err
		}
	}
	version := pipeline.Version{Lane: f.lane(), Time: f.point.StartedAt}
	src := newSource(posts, f.point.Source, version, f.point.RowCounts)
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
		if err := db.SaveCheckpoint(saveCtx, f.cfg.Pool, next); err != nil {
			return err
		}
		f.point, savedAt = next, time.Now()
		return nil
	}
	ended := make(chan error)
	go func() { ended <- process(ctx, src) }()
	for {
		select {
		case <-time.After(checkpointInterval):
			_ = save(true, false) // the engine reports a database that is down, and the next save catches up
		case err := <-ended:
			return errors.Join(err, save(false, err == nil && !src.deferred.Load()))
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
