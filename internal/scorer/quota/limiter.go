package quota

import (
	"context"
	"sync"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

// recheck bounds a sleep, so that a waiter notices a larger share.
const recheck = 100 * time.Millisecond

// Limiter is a pipeline.Limiter. It has the whole quota to itself until it joins a fleet.
type Limiter struct {
	limits Limits
	// nudge asks the lease to pass a pause on at once.
	nudge chan struct{}

	mu                    sync.Mutex
	requests, tokens, day *bucket
	// share is this process's part of the limits. requestShare narrows it for requests a minute.
	share, requestShare float64
	adaptation          adaptation
	pausedUntil         time.Time
	// unsynced is what the fleet has not been told yet.
	unsynced spending
}

type spending struct {
	requests, tokens int64
	// waited is set if a request had to wait for quota, and cut if a 429 changed the adaptation.
	waited, cut bool
}

// NewLimiter returns a limiter with full buckets.
func NewLimiter(limits Limits) *Limiter {
	l := &Limiter{limits: limits, nudge: make(chan struct{}, 1), share: 1, requestShare: 1,
		adaptation: adaptation{scale: 1},
		requests:   newBucket(limits.RPM), tokens: newBucket(limits.TPM), day: newBucket(limits.RPD)}
	now := time.Now()
	l.retune(now)
	l.day.set(now, limits.dayRate(), limits.dayBurst())
	return l
}

// retune sets the minute buckets' rates. Each holds one second, so that no burst trips a limit
// that is enforced over a few.
func (l *Limiter) retune(now time.Time) {
	perSecond := l.perSecond(now)
	requests := float64(l.limits.RPM) * perSecond * l.requestShare
	tokens := float64(l.limits.TPM) * perSecond
	l.requests.set(now, requests, requests)
	l.tokens.set(now, tokens, tokens)
}

// perSecond returns the part of a minute's limit that this process may use in a second.
func (l *Limiter) perSecond(now time.Time) float64 { return l.share * l.adaptation.at(now) / 60 }

// Wait returns once a request is available and the tokens of earlier ones are paid off.
func (l *Limiter) Wait(ctx context.Context) (maxTokens int, err error) {
	for {
		l.mu.Lock()
		now := time.Now()
		l.retune(now)
		wait := max(l.pausedUntil.Sub(now), l.requests.until(now, 1), l.tokens.until(now, 0), l.day.until(now, 1))
		l.unsynced.waited = l.unsynced.waited || wait > 0
		l.mu.Unlock()
		if wait <= 0 {
			return l.limits.requestTokens(), nil
		}
		select {
		case <-time.After(min(wait, recheck)):
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

// Spend charges one request. Failed requests count too, so nothing is ever refunded.
func (l *Limiter) Spend(tokens int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	l.requests.take(now, 1)
	l.day.take(now, 1)
	l.tokens.take(now, float64(tokens))
	l.unsynced.requests++
	l.unsynced.tokens += int64(tokens)
}

// Throttled slows the whole fleet.
func (l *Limiter) Throttled(err *pipeline.Error, tokens int) {
	wait := err.RetryAfter
	l.mu.Lock()
	if l.limits.RPM+l.limits.TPM > 0 && l.adaptation.cut(time.Now(), l.limits, err, tokens) {
		l.unsynced.cut = true
		// The server's bucket is empty. Without some slack in it, the next uneven moment is refused too.
		wait = max(wait, time.Second)
	}
	l.mu.Unlock()
	l.Pause(wait)
}

// Pause stops the whole fleet's requests for d.
func (l *Limiter) Pause(d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pauseUntil(time.Now().Add(d))
	select {
	case l.nudge <- struct{}{}:
	default:
	}
}

// pauseUntil also forfeits the tokens that the bucket would gather meanwhile, which are at most a second's. A burst
// after the pause would be refused again, and lower the limits too far.
func (l *Limiter) pauseUntil(t time.Time) {
	now := time.Now()
	if added := min(t.Sub(now), t.Sub(l.pausedUntil)); added > 0 {
		l.retune(now)
		l.tokens.take(now, float64(l.limits.TPM)*l.perSecond(now)*min(added, time.Second).Seconds())
		l.pausedUntil = t
	}
}

// State returns this process's share of the limits, and the part of them that 429s have left.
func (l *Limiter) State() (share, scale float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.share, l.adaptation.at(time.Now())
}
