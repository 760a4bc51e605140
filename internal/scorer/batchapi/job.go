package batchapi

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/openai"
)

const leaseLife = 6 * time.Second

// lease waits until no other process works on the file. The context ends if the lease is lost.
func (r *runner) lease(ctx context.Context) (_ context.Context, release func(), err error) {
	first := db.BatchJob{Name: "modpipe-" + rand.Text() + ".jsonl", MaxLines: r.MaxLines}
	for waited := 0; ; waited++ {
		held, err := db.TakeBatchLease(ctx, r.Pool, r.claim, first)
		if err != nil {
			return nil, nil, fmt.Errorf("record the batch job: %w", err)
		}
		if held {
			break
		}
		if waited == 0 {
			r.Logger.Info("waiting for another process that works, or has just worked, on this file")
		}
		if err := sleep(ctx, 250*time.Millisecond); err != nil {
			return nil, nil, err
		}
	}

	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for sleep(ctx, leaseLife/4) == nil {
			if lost := db.RenewBatchLease(ctx, r.Pool, r.claim); lost {
				cancel()
			}
		}
	}()
	return ctx, func() {
		cancel()
		<-done
		last, stop := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer stop()
		ended := r.claim
		ended.Life = 0
		db.RenewBatchLease(last, r.Pool, ended)
	}, nil
}

// saveJob goes on after ctx has ended, because what it records has already happened.
func (r *runner) saveJob(ctx context.Context, j db.BatchJob) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	if err := db.SaveBatchJob(ctx, r.Pool, r.claim, j); err != nil {
		return fmt.Errorf("record the batch job: %w", err)
	}
	return nil
}

// closeJob frees the inputs that got no answer for the next job.
func (r *runner) closeJob(ctx context.Context, maxLines int) error {
	if err := r.saveJob(ctx, db.BatchJob{MaxLines: maxLines}); err != nil {
		return err
	}
	if err := db.FreeBatchInputs(ctx, r.Pool, r.Owner); err != nil {
		return fmt.Errorf("free the batch's inputs: %w", err)
	}
	return nil
}

// discard deletes a job's files, also uploads whose id was never recorded, and closes it. A file that cannot be
// deleted is only warned of.
func (r *runner) discard(ctx context.Context, j db.BatchJob, b openai.Batch) error {
	ids, _ := r.Client.FindFiles(ctx, j.Name) // Not every server lists files.
	ids = append(ids, j.FileID, b.OutputFileID, b.ErrorFileID)
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		if id == "" || r.kept[id] {
			continue
		}
		err := r.retryUpTo(ctx, deleteRetries, "delete the file "+id, func() error {
			return r.Client.DeleteFile(ctx, id)
		})
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			r.kept[id] = true
			r.Logger.Warn("cannot delete a batch file, which may hold posts; delete it by hand, "+
				"or give the key the right to delete files", "file", id, "error", err)
		}
	}
	return r.closeJob(ctx, j.MaxLines)
}

func (r *runner) forget(ctx context.Context) error {
	if err := db.RemoveBatchJob(ctx, r.Pool, r.Owner); err != nil {
		return fmt.Errorf("remove the batch job: %w", err)
	}
	return nil
}
