package quota

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
)

const (
	renewEvery = 500 * time.Millisecond
	// leaseLife is how long a dead process keeps its share.
	leaseLife = 3 * time.Second
	// bulkRequests is the part of the requests a minute that streams leave to waiting bulk work.
	// Lone posts could use up the requests while most tokens stay idle.
	bulkRequests = 0.1
	// dayReserve is how many of the day's requests bulk work leaves for a stream's next posts.
	dayReserve = 10
)

// Membership ties a Limiter to the fleet.
//
// Streams divide the whole quota among themselves, and so do bulk jobs. But bulk jobs are also
// charged all that the streams spend. So a stream never waits for a backfill, and no quota idles.
type Membership struct {
	limiter  *Limiter
	pool     *pgxpool.Pool
	endpoint string
	id       string
	live     bool

	renewedAt, waitedAt time.Time
	use                 float64
	// seen is the account at the last renewal, or nil before the first.
	seen *db.QuotaAccount

	cancel context.CancelFunc
	done   chan struct{}
}

// Join leases a share for l, and renews it until Leave. While Postgres is down, every process keeps the share it has.
func Join(
	ctx context.Context, l *Limiter, pool *pgxpool.Pool, endpoint string, live bool, log *slog.Logger,
) (*Membership, error) {
	m := &Membership{
		limiter:   l,
		pool:      pool,
		endpoint:  endpoint,
		id:        rand.Text(),
		live:      live,
		renewedAt: time.Now(),
		done:      make(chan struct{}),
	}
	if err := m.renew(ctx); err != nil {
		return nil, err
	}
	ctx, m.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(m.done)
		for {
			select {
			case <-time.After(renewEvery):
			case <-l.nudge:
			case <-ctx.Done():
				return
			}
			if err := m.renew(context.WithoutCancel(ctx)); err != nil {
				log.Debug("keeping the present share of the quota", "error", err)
			}
		}
	}()
	return m, nil
}

// Leave records the last requests and frees the share. If that fails, the lease lapses by itself.
func (m *Membership) Leave() {
	m.cancel()
	<-m.done
	ctx, cancel := context.WithTimeout(context.Background(), leaseLife)
	defer cancel()
	if m.renew(ctx) == nil {
		_ = db.LeaveQuota(ctx, m.pool, m.endpoint, m.id)
	}
}

func (m *Membership) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, leaseLife)
	defer cancel()
	l := m.limiter
	now := time.Now()
	l.mu.Lock()
	spent := l.unsynced
	scale := l.adaptation.scale
	pause := max(l.pausedUntil.Sub(now), 0)
	l.unsynced.waited, l.unsynced.cut = false, false
	l.mu.Unlock()

	state, err := db.RenewQuota(ctx, m.pool, db.QuotaRenewal{
		Endpoint: m.endpoint,
		ID:       m.id,
		Member:   member{Live: m.live, Want: m.want(now, spent)},
		Life:     leaseLife,
		DayBurst: l.limits.dayBurst(),
		DayRate:  l.limits.dayRate(),
		Requests: spent.requests,
		Tokens:   spent.tokens,
		Cut:      spent.cut,
		Scale:    scale,
		Pause:    pause,
		Divide:   lease,
	})
	if err != nil {
		return fmt.Errorf("lease a share of the quota: %w", err)
	}
	m.renewedAt = now
	m.apply(state, spent)
	return nil
}

// want asks for everything while requests wait, and otherwise for a little more than the recent use.
func (m *Membership) want(now time.Time, spent spending) float64 {
	limits := m.limiter.limits
	elapsed := now.Sub(m.renewedAt).Seconds()
	if elapsed > 0 {
		use := max(ratio(float64(spent.tokens), float64(limits.TPM)),
			ratio(float64(spent.requests), float64(limits.RPM))) * 60 / elapsed
		m.use += min(elapsed, 1) * (min(use, 1) - m.use)
	}
	if spent.waited {
		m.waitedAt = now
	}
	if now.Sub(m.waitedAt) < renewEvery*3/2 {
		return 1
	}
	return min(1.2*m.use+minWant, 0.99)
}

func (m *Membership) apply(state db.QuotaState, synced spending) {
	acct := state.Account
	l := m.limiter
	now := time.Now()
	waiting := func(live bool) bool {
		return slices.ContainsFunc(state.Others, func(o member) bool { return o.Live == live && o.Want == 1 })
	}
	seconds := func(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsynced.requests -= synced.requests
	l.unsynced.tokens -= synced.tokens
	if !l.unsynced.cut {
		l.adaptation = adaptation{scale: acct.Scale, cutAt: now.Add(-seconds(acct.ScaleAge))}
	}
	l.pauseUntil(now.Add(seconds(acct.Pause)))
	l.share = state.Share
	l.requestShare = 1
	if m.live && waiting(false) && l.limits.TPM > 0 {
		l.requestShare = 1 - bulkRequests
	}
	l.retune(now)

	day := acct.DayLevel - float64(l.unsynced.requests)
	if !m.live && m.seen != nil {
		l.tokens.take(now, state.Share*float64(acct.LiveTokens-m.seen.LiveTokens))
		l.requests.take(now, state.Share*float64(acct.LiveRequests-m.seen.LiveRequests))
	}
	if !m.live && !waiting(true) && slices.ContainsFunc(state.Others, func(o member) bool { return o.Live }) {
		day -= min(dayReserve, (l.limits.dayBurst()-1)/2)
	}
	// Anyone may take the last request. What two take at once is owed by the whole fleet.
	l.day.reset(now, l.limits.dayRate(), l.limits.dayBurst(), max(day*state.Share, min(day, 1)))
	m.seen = &acct
}
