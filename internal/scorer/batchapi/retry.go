package batchapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

// retry waits out the service's faults, for some minutes.
func (r *runner) retry(ctx context.Context, what string, op func() error) error {
	return r.retryUpTo(ctx, maxRetries, what, op)
}

func (r *runner) retryUpTo(ctx context.Context, retries int, what string, op func() error) error {
	for attempt := 0; ; attempt++ {
		err := op()
		e, ok := errors.AsType[*pipeline.Error](err)
		if err == nil || ctx.Err() != nil {
			return cmp.Or(ctx.Err(), err)
		}
		passing := ok && (e.Fault == pipeline.Unavailable || e.Fault == pipeline.Throttled ||
			e.Fault == pipeline.Unreachable && attempt < 4)
		if !passing || attempt == retries {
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
