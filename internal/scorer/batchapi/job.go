package batchapi

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

const leaseLife = 6 * time.Second

// job is the row of the file's open job. Without a fileID there is none.
type job struct {
	// name is that of every upload for this file.
	name            string
	fileID, batchID string
	lines, maxLines int
}

// lease waits until no other process works on the file. The context ends if the lease is lost.
func (r *runner) lease(ctx context.Context) (_ context.Context, release func(), err error) {
	take := func(ctx context.Context) (bool, error) {
		tag, err := r.Pool.Exec(ctx, `
			insert into modpipe.batch_job as j (owner, name, holder, leased_until, max_lines) values ($1, $2, $3, now() + $4::interval, $5)
			on conflict (owner) do update set holder = $3, leased_until = excluded.leased_until, max_lines = least(j.max_lines, $5)
			where j.holder = $3 or j.leased_until < now()`, r.Owner, "modpipe-"+rand.Text()+".jsonl", r.holder, leaseLife, r.MaxLines)
		return tag.RowsAffected() == 1, err
	}
	for waited := 0; ; waited++ {
		held, err := take(ctx)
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
	renew := func(ctx context.Context, d time.Duration) (lost bool) {
		tag, err := r.Pool.Exec(ctx, `update modpipe.batch_job set leased_until = now() + $3::interval where owner = $1 and holder = $2`, r.Owner, r.holder, d)
		return err == nil && tag.RowsAffected() == 0
	}
	go func() {
		defer close(done)
		for sleep(ctx, leaseLife/4) == nil {
			if renew(ctx, leaseLife) {
				cancel()
			}
		}
	}()
	return ctx, func() {
		cancel()
		<-done
		last, stop := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer stop()
		renew(last, 0)
	}, nil
}

func (r *runner) loadJob(ctx context.Context) (j job, err error) {
	err = r.Pool.QueryRow(ctx, `select name, coalesce(file_id, ''), coalesce(batch_id, ''), lines, max_lines from modpipe.batch_job where owner = $1`,
		r.Owner).Scan(&j.name, &j.fileID, &j.batchID, &j.lines, &j.maxLines)
	if err != nil {
		return j, fmt.Errorf("read the batch job: %w", err)
	}
	return j, nil
}

// saveJob outlasts ctx: what it records has already happened.
func (r *runner) saveJob(ctx context.Context, j job) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	tag, err := r.Pool.Exec(ctx, `
		update modpipe.batch_job set file_id = nullif($3, ''), batch_id = nullif($4, ''), lines = $5, max_lines = $6
		where owner = $1 and holder = $2`, r.Owner, r.holder, j.fileID, j.batchID, j.lines, j.maxLines)
	if err == nil && tag.RowsAffected() == 0 {
		err = errors.New("another process has taken the file over")
	}
	if err != nil {
		return fmt.Errorf("record the batch job: %w", err)
	}
	return nil
}

// closeJob frees the inputs that got no answer for the next job.
func (r *runner) closeJob(ctx context.Context, maxLines int) error {
	if err := r.saveJob(ctx, job{maxLines: maxLines}); err != nil {
		return err
	}
	if _, err := r.Pool.Exec(ctx, `update modpipe.batch_input set line = null, place = null where owner = $1 and line is not null`, r.Owner); err != nil {
		return fmt.Errorf("free the batch's inputs: %w", err)
	}
	return nil
}

func (r *runner) forget(ctx context.Context) error {
	_, err := r.Pool.Exec(ctx, `
		with inputs as (delete from modpipe.batch_input where owner = $1)
		delete from modpipe.batch_job where owner = $1`, r.Owner)
	if err != nil {
		return fmt.Errorf("remove the batch job: %w", err)
	}
	return nil
}
