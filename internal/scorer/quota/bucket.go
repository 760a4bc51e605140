package quota

import (
	"math"
	"time"

	"golang.org/x/time/rate"
)

// milli lets the limiter's whole tokens stand for fractions of a request.
const milli = 1000

// bucket is a token bucket that can go into debt, so that a request can be charged after it was
// filled, whatever its size. A nil bucket has no limit.
type bucket struct{ limiter *rate.Limiter }

func newBucket(limit int) *bucket {
	if limit == 0 {
		return nil
	}
	return &bucket{}
}

// set changes the rate and the capacity. A new bucket starts full.
func (b *bucket) set(now time.Time, perSecond, capacity float64) {
	if b == nil {
		return
	}
	limit := rate.Limit(max(perSecond, 1e-9) * milli)
	burst := int(math.Ceil(max(capacity, 1) * milli))
	if b.limiter == nil {
		b.limiter = rate.NewLimiter(limit, burst)
	}
	b.limiter.SetLimitAt(now, limit)
	b.limiter.SetBurstAt(now, burst)
}

// reset is set with a given level.
func (b *bucket) reset(now time.Time, perSecond, capacity, level float64) {
	if b == nil {
		return
	}
	b.limiter = nil
	b.set(now, perSecond, capacity)
	b.take(now, max(capacity, 1)-level)
}

func (b *bucket) take(now time.Time, amount float64) {
	if b == nil || amount <= 0 {
		return
	}
	// The limiter refuses to reserve more than its burst.
	n := int(amount * milli)
	burst := b.limiter.Burst()
	b.limiter.SetBurstAt(now, max(n, burst))
	b.limiter.ReserveN(now, n)
	b.limiter.SetBurstAt(now, burst)
}

// until returns how long it takes at the present rate to hold level, at most an hour.
func (b *bucket) until(now time.Time, level float64) time.Duration {
	if b == nil {
		return 0
	}
	missing := level*milli - b.limiter.TokensAt(now)
	if missing < 1 {
		return 0
	}
	return time.Duration(min(missing/float64(b.limiter.Limit()), 3600) * float64(time.Second))
}
