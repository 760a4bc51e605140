// Package backfill runs archive files through a processor, with checkpoints in Postgres.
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

	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

const checkpointInterval = 100 * time.Millisecond

// Process takes a source to its end, as pipeline.Engine.Run does.
type Process func(context.Context, pipeline.Source) error

// Config describes how files are backfilled.
type Config struct {
	Pool    *pgxpool.Pool
	Options archive.Options
	Fields  record.Fields
	// Source replaces the file's name as the posts' source.
	Source string
	// Target names where the posts go. A file that is finished for one target is not for another.
	Target string
	// Restart ignores the checkpoint.
	Restart bool
}

// Job is one file on its way.
type Job struct {
	cfg  Config
	path string
	// posts is open until a pass takes it.
	posts *archive.Posts
	point checkpoint
	// Resumed counts the rows that earlier runs finished.
	Resumed Counts
}

// Open reads the file's first rows and its checkpoint. A pipe starts afresh each time.
func Open(ctx context.Context, cfg Config, path string) (_ *Job, err error) {
	j := &Job{cfg: cfg, path: path}
	if j.posts, err = archive.OpenPosts(path, cfg.Options, cfg.Fields); err != nil {
		return nil, err
	}
	if err := j.openCheckpoint(ctx); err != nil {
		j.Close()
		return nil, err
	}
	j.Resumed = j.point.Counts
	return j, nil
}

func (j *Job) openCheckpoint(ctx context.Context) (err error) {
	cfg, c, name := j.cfg, &j.point, j.posts.Name
	c.source, c.path, c.content = cmp.Or(cfg.Source, name), j.path, rand.Text()
	rereadable := archive.Rereadable(j.path)
	if rereadable {
		if c.path, err = filepath.Abs(j.path); err != nil {
			return err
		}
		if c.content, err = hashFile(ctx, j.path); err != nil {
			return err
		}
	}
	if rereadable && cfg.Source == "" && j.posts.IDs.Present {
		if c.source, err = sourceFor(ctx, cfg.Pool, c.path, c.content); err != nil {
			return fmt.Errorf("read the checkpoints: %w", err)
		}
		if c.source != name {
			cfg.Options.Notify(fmt.Sprintf("%s: another file of this name was stored before, so this one's source is %q; "+
				"pass --source %q if it holds the same posts", j.path, c.source, name))
		}
	}
	settings, _ := json.Marshal(struct { // plain values
		Options         archive.Options
		Fields          record.Fields
		Target, Content string
	}{cfg.Options, cfg.Fields, cfg.Target, c.content})
	sum := sha256.Sum256(settings)
	c.fingerprint = hex.EncodeToString(sum[:16])

	changed, err := c.open(ctx, cfg.Pool, cfg.Restart)
	if changed && rereadable {
		cfg.Options.Notify(name + ": the file or its flags have changed since the last run; reading it from the start (cached texts are not sent again)")
	}
	return err
}

// hashFile reads the whole file: size and time can stay the same when a file changes.
func hashFile(ctx context.Context, path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	h := sha256.New()
	for err == nil && ctx.Err() == nil {
		_, err = io.CopyN(h, file, 64<<20)
	}
	if !errors.Is(err, io.EOF) {
		return "", fmt.Errorf("read %s: %w", path, cmp.Or(err, ctx.Err()))
	}
	return hex.EncodeToString(h.Sum(nil)), nil
}

// Close frees the file, unless a pass has.
func (j *Job) Close() {
	if j.posts != nil {
		j.posts.Close()
		j.posts = nil
	}
}

// Source returns the name under which the posts are stored.
func (j *Job) Source() string { return j.point.source }

// Finished reports whether every row has its outcome.
func (j *Job) Finished() bool { return j.point.finished }

// Counts covers the finished rows, those of earlier runs too.
func (j *Job) Counts() Counts { return j.point.Counts }

// ID is the same for every run of this job, and new if the job is restarted.
func (j *Job) ID() string {
	return fmt.Sprintf("%s/%s/%d", j.point.source, j.point.fingerprint, j.point.startedAt.UnixMicro())
}

// lane stays the same when the job is restarted, so that its dead letters are not doubled.
func (j *Job) lane() int64 {
	h := fnv.New64a()
	fmt.Fprint(h, j.point.source, j.point.content, j.cfg.Options.Sheet, j.cfg.Options.Array)
	return int64(h.Sum64())
}

// Pass runs the rest of the file through process, and saves the checkpoint as it moves and at the end.
// report, if set, is told the counts and the part of the file that is done. If process defers rows, the job stays unfinished.
func (j *Job) Pass(ctx context.Context, process Process, report func(Counts, float64)) (err error) {
	posts := j.posts
	if j.posts = nil; posts == nil {
		quiet := j.cfg.Options
		quiet.Notify = nil
		if posts, err = archive.OpenPosts(j.path, quiet, j.cfg.Fields); err != nil {
			return err
		}
	}
	src := newSource(posts, j.point.source, pipeline.Version{Lane: j.lane(), Time: j.point.startedAt}, j.point.Counts)
	defer src.close()

	var savedAt time.Time
	save := func(running, finished bool) error {
		at := src.finished.Value()
		if finished {
			at.progress = 1
		}
		if report != nil {
			report(at.Counts, at.progress)
		}
		// An unchanged checkpoint is saved now and then, to show that the job is alive.
		if at.Counts == j.point.Counts && running && time.Since(savedAt) < 5*time.Second {
			return nil
		}
		saveCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		if err := j.point.save(saveCtx, j.cfg.Pool, at.Counts, at.progress, running, finished); err != nil {
			return err
		}
		j.point.Counts, j.point.finished, savedAt = at.Counts, finished, time.Now()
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

// Replaced counts the stored rows of finished jobs that are not their post's current version: a later row has the
// same id, or a newer version came from elsewhere. The jobs must share one source.
func Replaced(ctx context.Context, pool *pgxpool.Pool, jobs []*Job) (int64, error) {
	var stored, current int64
	var lanes []int64
	for _, j := range jobs {
		if !slices.Contains(lanes, j.lane()) {
			stored, lanes = stored+j.point.Stored, append(lanes, j.lane())
		}
	}
	err := pool.QueryRow(ctx, `select count(*) from modpipe.post where source = $1 and lane = any($2) and model is not null`,
		jobs[0].Source(), lanes).Scan(&current)
	if err != nil {
		return 0, fmt.Errorf("count the edits: %w", err)
	}
	return max(stored-current, 0), nil
}
