package pipeline

import (
	"errors"
	"fmt"
	"time"
)

// dispatch is the part of a run that packs units into requests and sends them.
type dispatch struct {
	ready []*unit
	// retries are sent before the ready units, the newest first, so that one split ends before the next begins.
	retries    []*batch
	permitting bool
	inFlight   int
}

// batch is the content of one request.
type batch struct {
	units  []*unit
	sentAt time.Time
	record
}

func (b *batch) tokens() int {
	n := 0
	for _, u := range b.units {
		n += u.Tokens
	}
	return n
}

// cost is b.tokens, but with what the server has been seen to charge for an image.
func (r *run) cost(b *batch) int {
	if b.units[0].Image != "" && r.imageCost > 0 {
		return r.imageCost
	}
	return b.tokens()
}

func (r *run) hasWork() bool {
	// Answers that are not yet saved are paid for again after a crash, so few may pile up.
	room := r.unsaved+len(r.fresh) < 2*r.cfg.Concurrency*r.cfg.BatchSize
	return r.probeDue() || !r.down && room && len(r.retries)+len(r.ready) > 0
}

// startPermit waits for quota first and fills the request afterwards: batches grow while quota is
// scarce, and a lone post leaves at once when it is not.
func (r *run) startPermit() {
	if r.permitting || r.inFlight >= r.cfg.Concurrency || !r.hasWork() {
		return
	}
	r.permitting = true
	pause := time.Until(r.pausedUntil)
	r.spawn(func() func() {
		maxTokens := 0
		err := sleep(r.intakeCtx, pause)
		if err == nil {
			maxTokens, err = r.cfg.Limiter.Wait(r.intakeCtx)
		}
		return func() {
			r.permitting = false
			switch {
			case r.stopping || time.Now().Before(r.pausedUntil) || !r.hasWork():
			case err != nil:
				r.fail(fmt.Errorf("wait for quota: %w", err))
			case r.probeDue():
				r.probe()
			default:
				b := r.nextBatch(maxTokens)
				r.send(b, func(results []Result, err error) { r.answer(b, results, err) })
			}
		}
	})
}

func (r *run) nextBatch(maxTokens int) *batch {
	if last := len(r.retries) - 1; last >= 0 {
		b := r.retries[last]
		r.retries[last] = nil
		r.retries = r.retries[:last]
		return b
	}
	inputs, tokens := r.capacity.bounds(r.cfg.BatchSize, lower(r.cfg.BatchTokens, maxTokens))
	return &batch{units: take(&r.ready, fit(r.ready, inputs, tokens))}
}

// send makes the request and runs done on the loop. Results reach done only if there is one for each input.
func (r *run) send(b *batch, done func([]Result, error)) {
	inputs := make([]Input, len(b.units))
	for i, u := range b.units {
		inputs[i] = u.Input
	}
	b.sentAt = time.Now()
	r.cfg.Limiter.Spend(r.cost(b))
	r.inFlight++
	r.stats.Requests++
	r.stats.Inputs += int64(len(inputs))
	r.stats.Tokens += int64(r.cost(b))
	r.spawn(func() func() {
		results, err := r.cfg.Scorer.Score(r.requestCtx, inputs)
		if err == nil && len(results) != len(inputs) {
			err = fmt.Errorf("the reply has %d results for %d inputs, so none can be matched",
				len(results), len(inputs))
		}
		return func() {
			r.inFlight--
			if err == nil {
				r.model = results[0].Model
				r.recovered()
			}
			done(results, err)
		}
	})
}

func (r *run) answer(b *batch, results []Result, err error) {
	switch {
	case errors.Is(err, ErrDeferred):
		for _, u := range b.units {
			r.release(u, nil, nil)
		}
	case err != nil:
		r.failed(b, asError(err))
	default:
		r.passed(b)
		r.capacity.answered(len(b.units))
		revision := r.cfg.Revision(r.model)
		for i, u := range b.units {
			u.result = &results[i]
			u.result.Revision = revision
			if r.cacheable(u.Input) {
				r.fresh[u.Key] = u.result
			} else {
				r.unsaved++
			}
			for _, w := range u.waiters {
				r.deliver(w, u.result, nil)
			}
			u.waiters = nil
		}
	}
}

// asError takes any other error, and any unknown Fault, as Unavailable.
func asError(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok && int(e.Fault) < len(rules) {
		return e
	}
	return &Error{Fault: Unavailable, Message: err.Error()}
}
