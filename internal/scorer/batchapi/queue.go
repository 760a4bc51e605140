package batchapi

import (
	"context"
	"errors"
	"time"

	"github.com/modpipe/modpipe/internal/db"
)

// The queue refuses a job that is too large in the same words as one for which other jobs leave no room. So every
// refusal is waited out, jobs shrink unless other jobs are seen, and they grow again as soon as one is taken.

const (
	// While other jobs are seen, only every patientRefusals-th refusal halves a job. It may be too large as well.
	patientRefusals = 4
	// maxRefusals in a row take about two days at the default polling interval.
	maxRefusals = 300
	// maxWaitPolls is the longest wait between two jobs, in polling intervals.
	maxWaitPolls = 20
)

// queueState is what a run has learned about the batch queue.
type queueState struct {
	// refusals and taken count the latest jobs in a row that met that end.
	refusals, taken int
	// wasFull is set once even one request has found no room, which shows that size was not the cause.
	wasFull bool
}

// backoff returns the wait after the nth setback in a row.
func (r *runner) backoff(n int) time.Duration {
	return min(min(r.Poll, time.Second)<<min(n-1, 20), maxWaitPolls*r.Poll)
}

// queueRefused sets the wait before the next job, and returns that job's size.
func (r *runner) queueRefused(ctx context.Context, j db.BatchJob) (maxLines int, err error) {
	q := &r.queue
	q.refusals++
	q.taken = 0
	if q.refusals >= maxRefusals {
		return j.MaxLines, errors.New("the batch queue has had no room for a long time: let the account's other " +
			"jobs end or lower --batch-tokens, and run the same command again, or run it without --batch-api")
	}
	r.delay = r.backoff(q.refusals)
	q.wasFull = q.wasFull || j.Lines == 1
	if j.Lines == 1 || q.refusals%patientRefusals != 0 && r.Client.HasOpenBatches(ctx) {
		r.Logger.Warn("the batch queue is full of other jobs; waiting for room", "wait", r.delay)
		return j.MaxLines, nil
	}
	r.Logger.Warn("the batch queue takes fewer tokens than this; halving the jobs", "requests", j.Lines/2)
	return j.Lines / 2, nil
}

// queueTook returns the size of the job after one that the queue took. It grows faster with each such job in a row.
func (r *runner) queueTook(j db.BatchJob) (maxLines int) {
	wasFull := r.queue.wasFull
	r.queue = queueState{taken: r.queue.taken + 1}
	if wasFull {
		return r.MaxLines
	}
	return min(j.MaxLines<<min(r.queue.taken, 8), r.MaxLines)
}
