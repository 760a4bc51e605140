// Package batchapi scores a backfill through OpenAI's Batch API, which has a quota of its own.
//
// It runs the ordinary engine over the file in passes. A pass stores the posts whose inputs are
// answered, and collects the other inputs into the next job. A job's answers go into the cache, where
// the next pass finds them. So no text is kept in Postgres, and any step can be repeated.
//
// Run does all of this for the file that a Config describes.
package batchapi

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

const (
	// answerLife covers a command that is stopped and run again weeks later.
	answerLife = 30 * 24 * time.Hour
	// maxIdleJobs is how many jobs in a row may end without one answer.
	maxIdleJobs = 5
)

// Config describes the work on one file.
type Config struct {
	Client *openai.Client
	Pool   *pgxpool.Pool
	// Owner names the file's backfill across runs.
	Owner string
	// Cache is the ordinary cache, or nil. Its entries must last for days.
	Cache    pipeline.Cache
	Revision func(model string) int
	// MaxLines bounds the requests of one job.
	MaxLines int
	Poll     time.Duration
	Logger   *slog.Logger
	// Pass runs the rest of the file through an engine with this scorer and cache.
	Pass func(ctx context.Context, scorer pipeline.Scorer, cache pipeline.Cache) error
}

// Usage counts what this run submitted.
type Usage struct {
	Jobs, Requests, Inputs, Tokens int64
}

type runner struct {
	Config
	claim db.BatchLease
	// private holds the answers that the ordinary cache may not: all if there is none, and images.
	private pipeline.Cache
	usage   Usage
}

// Run submits jobs, one at a time, until a pass leaves nothing to submit. It first finishes the job
// that an earlier run left open.
func Run(ctx context.Context, cfg Config) (Usage, error) {
	r := &runner{
		Config:  cfg,
		claim:   db.BatchLease{Owner: cfg.Owner, Holder: rand.Text(), Life: leaseLife},
		private: store.NewCache(cfg.Pool, "batch "+cfg.Owner, answerLife),
	}
	r.Cache = cmp.Or(r.Cache, r.private)
	ctx, release, err := r.lease(ctx)
	if err != nil {
		return Usage{}, err
	}
	defer release()
	for idle := 0; idle < maxIdleJobs; {
		j, err := db.LoadBatchJob(ctx, r.Pool, r.Owner)
		if err != nil {
			return r.usage, fmt.Errorf("read the batch job: %w", err)
		}
		if j.FileID == "" {
			if err := r.prepare(ctx, &j); err != nil {
				return r.usage, err
			}
		}
		if j.FileID == "" {
			return r.usage, r.forget(ctx)
		}
		progressed, err := r.finish(ctx, j)
		if err != nil {
			return r.usage, err
		}
		idle++
		if progressed {
			idle = 0
		}
	}
	return r.usage, fmt.Errorf("%d batch jobs in a row ended without an answer: "+
		"run the same command again later, or without --batch-api", maxIdleJobs)
}

// prepare runs a pass and uploads what it collected, if anything.
func (r *runner) prepare(ctx context.Context, j *db.BatchJob) error {
	if err := r.closeJob(ctx, j.MaxLines); err != nil {
		return err
	}
	passCtx, full := context.WithCancel(ctx)
	defer full()
	c, err := newCollector(r, j.MaxLines, full)
	if err != nil {
		return err
	}
	defer c.close()
	err = r.Pass(passCtx, c, r.Cache)
	if c.err != nil || ctx.Err() != nil || err != nil && (passCtx.Err() == nil || !errors.Is(err, context.Canceled)) {
		return cmp.Or(c.err, ctx.Err(), err)
	}
	if c.usage.Requests == 0 {
		return nil
	}
	j.Lines = int(c.usage.Requests)
	err = r.retry(ctx, "upload the batch file", func() (err error) {
		j.FileID, err = r.Client.Upload(ctx, j.Name, io.NewSectionReader(c.file, 0, c.bytes))
		return err
	})
	if err != nil {
		return err
	}
	r.usage.Jobs++
	r.usage.Requests += c.usage.Requests
	r.usage.Inputs += c.usage.Inputs
	r.usage.Tokens += c.usage.Tokens
	return r.saveJob(ctx, *j)
}

// finish submits the job unless it has been, waits for it, takes its answers and deletes its files.
func (r *runner) finish(ctx context.Context, j db.BatchJob) (progressed bool, err error) {
	b, err := r.await(ctx, &j)
	if openai.NotFound(err) && j.BatchID != "" {
		r.Logger.Warn("the batch is gone; submitting its inputs again", "batch", j.BatchID)
		return false, r.closeJob(ctx, j.MaxLines)
	} else if err != nil {
		return false, err
	}
	progressed, failure := r.ingest(ctx, b)
	if _, refused := errors.AsType[*pipeline.Error](failure); failure != nil && !refused {
		return false, failure
	}
	switch errs := b.Errors.Data; {
	case b.Status == "failed" && len(errs) > 0 && errs[0].Code == "token_limit_exceeded" && j.Lines > 1:
		j.MaxLines = j.Lines / 2
		progressed = true
		r.Logger.Warn("the batch queue takes fewer tokens than this; halving the jobs", "requests", j.MaxLines)
	case b.Status == "failed":
		failure = fmt.Errorf("the batch %s failed: %.300q", b.ID, fmt.Sprint(errs))
	case b.Status == "cancelled":
		failure = fmt.Errorf("the batch %s was cancelled: run the same command again to submit the rest", b.ID)
	}
	if err := r.deleteFiles(ctx, j, b); err != nil {
		return false, err
	}
	return progressed, errors.Join(failure, r.closeJob(ctx, j.MaxLines))
}

func (r *runner) await(ctx context.Context, j *db.BatchJob) (b openai.Batch, err error) {
	if j.BatchID == "" {
		// An earlier try may have got through without its answer arriving.
		err = r.retry(ctx, "create the batch", func() (err error) {
			if b, err = r.Client.FindBatch(ctx, j.FileID); err == nil && b.ID == "" {
				b, err = r.Client.CreateBatch(ctx, j.FileID)
			}
			return err
		})
		if e, ok := errors.AsType[*pipeline.Error](err); ok && e.Fault == pipeline.Rejected {
			// The job is closed, or every run would offer this file again.
			err = errors.Join(err, r.deleteFiles(ctx, *j, b), r.closeJob(ctx, j.MaxLines))
		}
		j.BatchID = b.ID
		if err != nil {
			return b, err
		}
		if err := r.saveJob(ctx, *j); err != nil {
			return b, err
		}
	}
	r.Logger.Info("waiting for the batch, which can take 24 hours; it is safe to stop and run the same command again",
		"batch", j.BatchID, "requests", j.Lines)
	// Small jobs end soon, so the first polls come sooner.
	for wait := min(r.Poll, 250*time.Millisecond); ; wait = min(2*wait, r.Poll) {
		before := b
		err := r.retry(ctx, "poll the batch", func() (err error) {
			b, err = r.Client.Batch(ctx, j.BatchID)
			return err
		})
		if err != nil {
			return b, err
		}
		if b.Status != before.Status || b.RequestCounts != before.RequestCounts {
			r.Logger.Info("batch", "id", b.ID, "status", b.Status, "completed", b.RequestCounts.Completed,
				"failed", b.RequestCounts.Failed)
		}
		if b.Ended() {
			return b, nil
		}
		if err := sleep(ctx, wait); err != nil {
			return b, err
		}
	}
}

// deleteFiles also finds uploads whose id was never recorded.
func (r *runner) deleteFiles(ctx context.Context, j db.BatchJob, b openai.Batch) error {
	ids, _ := r.Client.FindFiles(ctx, j.Name) // Not every server lists files.
	ids = append(ids, j.FileID, b.OutputFileID, b.ErrorFileID)
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		if id == "" {
			continue
		}
		err := r.retry(ctx, "delete the file "+id, func() error { return r.Client.DeleteFile(ctx, id) })
		if err != nil {
			return err
		}
	}
	return nil
}

// retry waits out the service's faults, for some minutes.
func (r *runner) retry(ctx context.Context, what string, op func() error) error {
	for attempt := 0; ; attempt++ {
		err := op()
		e, ok := errors.AsType[*pipeline.Error](err)
		if err == nil || ctx.Err() != nil {
			return cmp.Or(ctx.Err(), err)
		}
		passing := ok && (e.Fault == pipeline.Unavailable || e.Fault == pipeline.Throttled ||
			e.Fault == pipeline.Unreachable && attempt < 4)
		if !passing || attempt == 15 {
			return fmt.Errorf("%s: %w", what, err)
		}
		r.Logger.Warn("cannot "+what+"; retrying", "error", err)
		if err := sleep(ctx, max(e.RetryAfter, min(200*time.Millisecond<<attempt, time.Minute))); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
