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
	// A call is repeated for some minutes, but a deletion only briefly, since the results wait for it.
	maxRetries    = 15
	deleteRetries = 3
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
	queue   queueState
	// delay is the wait between the next upload and its job.
	delay time.Duration
	// lastUnfetched is when a job was last found unable to download an image.
	lastUnfetched time.Time
	// setback is the latest failure that a later job may not meet.
	setback error
	// kept holds the files that the server would not delete.
	kept map[string]bool
}

// Run submits jobs, one at a time, until a pass leaves nothing to submit. It first finishes the job
// that an earlier run left open.
func Run(ctx context.Context, cfg Config) (Usage, error) {
	r := &runner{
		Config:  cfg,
		claim:   db.BatchLease{Owner: cfg.Owner, Holder: rand.Text(), Life: leaseLife},
		private: store.NewCache(cfg.Pool, "batch "+cfg.Owner, answerLife),
		kept:    map[string]bool{},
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
		if err := sleep(ctx, r.delay); err != nil {
			return r.usage, err
		}
		r.delay = 0
		progressed, err := r.finish(ctx, j)
		if err != nil {
			return r.usage, err
		}
		idle++
		if progressed {
			idle, r.setback = 0, nil
		} else {
			r.delay = r.backoff(idle)
		}
	}
	err = fmt.Errorf("%d batch jobs in a row ended without an answer: "+
		"run the same command again later, or without --batch-api", maxIdleJobs)
	if r.setback != nil {
		err = fmt.Errorf("%w. The last failure: %w", err, r.setback)
	}
	return r.usage, err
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
	if passCtx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil // The collector ends the pass once the job is full.
	}
	if err := cmp.Or(c.err, ctx.Err(), err); err != nil {
		return err
	}
	if c.usage.Requests == 0 {
		return nil
	}
	if err := c.writeMirrors(); err != nil {
		return fmt.Errorf("build the batch file: %w", err)
	}
	if c.imageStrikes > 0 {
		wait := fetchWaits[min(c.imageStrikes, len(fetchWaits))-1]
		r.delay = max(r.delay, time.Until(r.lastUnfetched.Add(wait)))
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
	if j.BatchID == "" {
		refusal, err := r.submit(ctx, &j)
		if err != nil {
			return false, err
		}
		if refusal != nil {
			return r.resubmit(ctx, j, openai.Batch{}, refusal)
		}
	}
	b, err := r.await(ctx, j)
	if openai.NotFound(err) {
		r.Logger.Warn("the batch is gone; submitting its inputs again", "batch", j.BatchID)
		return false, r.closeJob(ctx, j.MaxLines)
	} else if err != nil {
		return false, err
	}
	progressed, failure := r.ingest(ctx, b)
	if _, refused := errors.AsType[*pipeline.Error](failure); failure != nil && !refused {
		return false, failure
	}
	switch b.Status {
	case "failed":
		cause := r.Client.BatchFailure(b)
		if openai.QueueFull(cause) || cause.Fault == pipeline.Unavailable {
			return r.resubmit(ctx, j, b, cause)
		}
		failure = cause
	case "cancelled":
		failure = fmt.Errorf("the batch %s was cancelled: run the same command again to submit the rest", b.ID)
	default:
		j.MaxLines = r.queueTook(j)
	}
	return progressed, errors.Join(failure, r.discard(ctx, j, b))
}

// submit makes a job of the uploaded file. It returns a refusal if a new upload may fare better. Servers have many
// ways to say that a file is gone, so that is any 404 or rejection.
func (r *runner) submit(ctx context.Context, j *db.BatchJob) (refusal *pipeline.Error, err error) {
	err = r.retry(ctx, "create the batch", func() error {
		// An earlier try may have got through without its answer arriving.
		b, err := r.Client.FindBatch(ctx, j.FileID)
		if err != nil || b.ID != "" {
			j.BatchID = b.ID
			return err
		}
		b, err = r.Client.CreateBatch(ctx, j.FileID)
		j.BatchID = b.ID
		e, ok := errors.AsType[*pipeline.Error](err)
		if ok && (e.Fault == pipeline.Rejected || openai.NotFound(e) || openai.QueueFull(e)) {
			// The request held only the file's id, so the server's words can quote no post.
			refusal = &pipeline.Error{Message: "create the batch: " + cmp.Or(e.Detail, e.Message), Detail: e.Detail}
			return nil
		}
		return err
	})
	if err != nil || refusal != nil {
		return refusal, err
	}
	return nil, r.saveJob(ctx, *j)
}

// resubmit closes a job that was never run, so that its inputs are uploaded again. Waiting for room counts as progress.
func (r *runner) resubmit(
	ctx context.Context, j db.BatchJob, b openai.Batch, cause *pipeline.Error,
) (progressed bool, err error) {
	if openai.QueueFull(cause) {
		j.MaxLines, err = r.queueRefused(ctx, j)
		return true, errors.Join(err, r.discard(ctx, j, b))
	}
	r.setback = cause
	r.Logger.Warn("the batch's input file was not found or not accepted; uploading it again", "error", cause)
	return false, r.discard(ctx, j, b)
}

func (r *runner) await(ctx context.Context, j db.BatchJob) (b openai.Batch, err error) {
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
