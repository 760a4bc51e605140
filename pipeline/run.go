package pipeline

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"
)

// run is the state of one Engine.Run. Only the goroutine in loop touches it: whatever blocks
// runs as a task, which hands a function back to the loop.
type run struct {
	*Engine
	src    Source
	events chan func()
	tasks  int
	err    error

	// A run that stops cancels these contexts in turn: first that of reads, permits and timers, then that of
	// requests, and last that of writes.
	intakeCtx, requestCtx, writeCtx context.Context
	stopping                        bool
	stop                            func()

	intake
	dispatch
	health
	throttle
	output
}

func (e *Engine) newRun(src Source) *run {
	r := &run{Engine: e, src: src, events: make(chan func(), 64)}
	r.units = map[Key]*unit{}
	r.fresh = map[Key]*Result{}
	return r
}

func (r *run) loop(ctx context.Context) error {
	var endIntake, endRequests, endWrites context.CancelFunc
	r.writeCtx, endWrites = context.WithCancel(context.WithoutCancel(ctx))
	r.requestCtx, endRequests = context.WithCancel(r.writeCtx)
	r.intakeCtx, endIntake = context.WithCancel(r.requestCtx)
	defer endWrites()
	defer endRequests()
	defer endIntake()

	var forceRequests, forceWrites <-chan time.Time
	cancelled := ctx.Done()
	r.stop = func() {
		if r.stopping {
			return
		}
		r.stopping = true
		cancelled = nil
		endIntake()
		forceRequests = time.After(r.cfg.DrainTimeout * 3 / 4)
		forceWrites = time.After(r.cfg.DrainTimeout)
	}

	for {
		if r.drained && r.stats.Held == 0 && !r.down {
			r.stop()
		}
		r.startCaching()
		r.startWrite()
		if !r.stopping {
			r.startRead()
			r.startLookup()
			r.startPermit()
		}
		if r.tasks == 0 && r.stopping {
			r.stats.Held = 0
			r.publish()
			return r.err
		}
		r.publish()

		select {
		case apply := <-r.events:
			apply()
		case <-cancelled:
			r.fail(ctx.Err())
		case <-forceRequests:
			endRequests()
		case <-forceWrites:
			endWrites()
		}
	}
}

// spawn runs task in a goroutine, then runs the function it returns on the loop.
func (r *run) spawn(task func() (apply func())) {
	r.tasks++
	go func() {
		apply := task()
		r.events <- func() {
			r.tasks--
			apply()
		}
	}()
}

// after runs apply on the loop once d has passed, unless the run is stopping by then.
func (r *run) after(d time.Duration, apply func()) {
	r.spawn(func() func() {
		if sleep(r.intakeCtx, d) != nil {
			return func() {}
		}
		return apply
	})
}

// persist calls op until it succeeds or ctx ends, and reports the trouble meanwhile. Only tasks call it.
func (r *run) persist(ctx context.Context, op func(context.Context) error) error {
	for attempt := 0; ; attempt++ {
		// A connection that died silently would otherwise block for good.
		opCtx, cancel := context.WithTimeout(ctx, time.Minute)
		err := op(opCtx)
		cancel()
		if err == nil && attempt > 0 {
			r.log.Info("storage works again")
			r.events <- func() { r.storageErr = nil }
		}
		if err == nil || ctx.Err() != nil {
			return err
		}
		if attempt%20 == 0 {
			r.log.Warn("storage failed; holding the results and retrying", "error", err)
		}
		r.events <- func() { r.storageErr = err }
		if sleep(ctx, backoff(attempt, 3*time.Second)) != nil {
			return err
		}
	}
}

func (r *run) fail(err error) {
	r.err = cmp.Or(r.err, err)
	r.stop()
}

func (r *run) publish() {
	r.stats.Trouble = cmp.Or(r.serviceErr, r.storageErr)
	r.mu.Lock()
	r.published = r.stats
	r.mu.Unlock()
}

// backoff doubles from 100 ms up to limit, less a jitter of up to half.
func backoff(attempt int, limit time.Duration) time.Duration {
	d := min(100*time.Millisecond<<min(attempt, 16), limit)
	return d - rand.N(d/2)
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
