package pipeline

import (
	"cmp"
	"time"
)

// A 429 is the quota's or an input's, and only what follows tells which. It was the quota's if the same request passes
// later, or if a probe as large is refused too. Only then are the limits lowered.

const (
	// lastingThrottles is how many refusals in a row, with no answer between, count as trouble.
	lastingThrottles = 4
	// overcharge is how many times its estimate the server must ask for a request, for that to be the input's doing.
	overcharge = 8
)

// throttle is the part of a run that acts on 429s.
type throttle struct {
	// throttles counts the pauses since the last answer, of which the latest began at throttledAt.
	throttles   int
	throttledAt time.Time
	// overQuota is set from a refused probe until the next answer. limitedAt is when the limits were last lowered.
	overQuota bool
	limitedAt time.Time
}

// pauser is a Limiter that can also hold back the other processes on its quota.
type pauser interface{ Pause(time.Duration) }

// throttled returns how long a refused batch is to wait by itself. If the refusal may well be the quota's, all
// requests wait instead, and this one goes first.
func (r *run) throttled(b *batch) time.Duration {
	first := b.refusal == nil && !b.halved
	b.refusal, b.refusedAt = b.err, b.failedAt
	spacing := backoff(b.inconclusive, time.Minute)
	if !r.overQuota && (!first || r.inputsThrottled || r.overcharged(b, b.err)) {
		return max(b.err.RetryAfter, spacing)
	}
	err := *b.err
	if b.inconclusive > 0 && err.RetryAfter > 0 {
		err.RetryAfter = max(err.RetryAfter, spacing)
	}
	r.pause(b, &err)
	return 0
}

func (r *run) overcharged(b *batch, err *Error) bool {
	return err.TokensRequested > overcharge*r.cost(b)
}

// pause stops all sending. Requests that left before the last pause began do not lengthen the back-off.
func (r *run) pause(b *batch, err *Error) {
	if b.sentAt.After(r.throttledAt) {
		r.throttledAt = time.Now()
		r.throttles++
		if r.throttles >= lastingThrottles {
			r.trouble(err)
		}
	}
	wait := cmp.Or(err.RetryAfter, backoff(r.throttles+1, time.Minute))
	if until := time.Now().Add(wait); until.After(r.pausedUntil) {
		r.pausedUntil = until
	}
	if fleet, ok := r.cfg.Limiter.(pauser); ok {
		fleet.Pause(wait)
	}
}

// passed follows the answer to a batch. If that had been refused before, the quota was the cause.
func (r *run) passed(b *batch) {
	if b.refusal == nil {
		return
	}
	err := *b.refusal
	err.RetryAfter = 0 // That wait is over.
	if r.overcharged(b, &err) {
		err.TokenLimit, err.TokensRequested = 0, 0 // These figures say nothing about other requests.
	} else if b.units[0].Image != "" && err.TokensRequested > 0 {
		r.imageCost = err.TokensRequested
	}
	r.inputsThrottled = false
	if !b.refusedAt.Before(r.limitedAt) { // Otherwise the limits have been lowered for the same cause.
		r.limit(b, &err)
	}
}

// probeThrottled follows the refusal of a probe, which is no input's fault.
func (r *run) probeThrottled(probe *batch) {
	r.overQuota, r.inputsThrottled = true, false
	r.pause(probe, withReason(probe.err))
	err := *probe.err
	err.RetryAfter = time.Until(r.pausedUntil)
	r.limit(probe, &err)
}

func (r *run) limit(b *batch, err *Error) {
	r.limitedAt = time.Now()
	r.cfg.Limiter.Throttled(err, r.cost(b))
}

// singledOut reports whether the probe that has just passed counts against a refused batch. For a lone input it does
// not if the quota has made anything wait in between. Halving an array harms nothing.
func (r *run) singledOut(b *batch) bool {
	if len(b.units) == 1 && (r.pausedUntil.After(b.failedAt) || r.limitedAt.After(b.failedAt)) {
		return false
	}
	r.inputsThrottled = true
	return true
}
