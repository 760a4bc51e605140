package quota

import (
	"context"
	"crypto/rand"
	_ "embed"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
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

//go:embed account.sql
var accountSQL string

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
	seen *account

	cancel context.CancelFunc
	done   chan struct{}
}

// account is the fleet's shared state. Times are in seconds from now, so that clocks need not agree.
type account struct {
	DayLevel                 float64
	LiveTokens, LiveRequests int64
	Scale, ScaleAge, Pause   float64
}

// Join leases a share for l, and renews it until Leave. While Postgres is down, every process keeps the share it has.
func Join(ctx context.Context, l *Limiter, pool *pgxpool.Pool, endpoint string, live bool, log *slog.Logger) (*Membership, error) {
	m := &Membership{limiter: l, pool: pool, endpoint: endpoint, id: rand.Text(), live: live, renewedAt: time.Now(), done: make(chan struct{})}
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
		_, _ = m.pool.Exec(ctx, `delete from modpipe.quota_lease where endpoint = $1 and member = $2`, m.endpoint, m.id)
	}
}

func (m *Membership) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, leaseLife)
	defer cancel()
	l, now := m.limiter, time.Now()
	l.mu.Lock()
	spent, adapted, pause := l.unsynced, l.adaptation, l.pausedUntil.Sub(now)
	l.unsynced.waited, l.unsynced.cut = false, false
	l.mu.Unlock()

	me := member{Live: m.live, Want: m.want(now, spent)}
	var acct account
	var others []member
	err := pgx.BeginTxFunc(ctx, m.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) (err error) {
		// The account's row is the fleet's lock, so a process that freezes here must lose it.
		if _, err = tx.Exec(ctx, `set local idle_in_transaction_session_timeout = '3s'; set local synchronous_commit = off`); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, accountSQL, m.endpoint, l.limits.dayBurst(), l.limits.dayRate(), spent.requests, spent.tokens,
			m.live, spent.cut, adapted.scale, max(pause, 0).Seconds())
		if acct, err = pgx.CollectExactlyOneRow(rows, pgx.RowToStructByPos[account]); err != nil {
			return err
		}
		rows, _ = tx.Query(ctx, `
			with lapsed as (delete from modpipe.quota_lease where endpoint = $1 and renewed_at <= now() - $3::interval)
			select live, want, share from modpipe.quota_lease
			where endpoint = $1 and member <> $2 and renewed_at > now() - $3::interval`, m.endpoint, m.id, leaseLife)
		if others, err = pgx.CollectRows(rows, pgx.RowToStructByPos[member]); err != nil {
			return err
		}
		me.Share = lease(me, others)
		_, err = tx.Exec(ctx, `
			insert into modpipe.quota_lease (endpoint, member, live, want, share, renewed_at) values ($1, $2, $3, $4, $5, now())
			on conflict (endpoint, member) do update set want = $4, share = $5, renewed_at = now()`,
			m.endpoint, m.id, me.Live, me.Want, me.Share)
		return err
	})
	if err != nil {
		return fmt.Errorf("lease a share of the quota: %w", err)
	}
	m.renewedAt = now
	m.apply(me, others, acct, spent)
	return nil
}

// want asks for everything while requests wait, and otherwise for a little more than the recent use.
func (m *Membership) want(now time.Time, spent spending) float64 {
	limits, elapsed := m.limiter.limits, now.Sub(m.renewedAt).Seconds()
	if elapsed > 0 {
		use := max(ratio(float64(spent.tokens), float64(limits.TPM)), ratio(float64(spent.requests), float64(limits.RPM))) * 60 / elapsed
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

func (m *Membership) apply(me member, others []member, acct account, synced spending) {
	l, now := m.limiter, time.Now()
	waiting := func(live bool) bool {
		return slices.ContainsFunc(others, func(o member) bool { return o.Live == live && o.Want == 1 })
	}
	seconds := func(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsynced.requests -= synced.requests
	l.unsynced.tokens -= synced.tokens
	if !l.unsynced.cut {
		l.adaptation = adaptation{acct.Scale, now.Add(-seconds(acct.ScaleAge))}
	}
	l.pauseUntil(now.Add(seconds(acct.Pause)))
	l.share, l.requestShare = me.Share, 1
	if m.live && waiting(false) && l.limits.TPM > 0 {
		l.requestShare = 1 - bulkRequests
	}
	l.retune(now)

	day := acct.DayLevel - float64(l.unsynced.requests)
	if !m.live && m.seen != nil {
		l.tokens.take(now, me.Share*float64(acct.LiveTokens-m.seen.LiveTokens))
		l.requests.take(now, me.Share*float64(acct.LiveRequests-m.seen.LiveRequests))
	}
	if !m.live && !waiting(true) && slices.ContainsFunc(others, func(o member) bool { return o.Live }) {
		day -= min(dayReserve, (l.limits.dayBurst()-1)/2)
	}
	// Anyone may take the last request. What two take at once is owed by the whole fleet.
	l.day.reset(now, l.limits.dayRate(), l.limits.dayBurst(), max(day*me.Share, min(day, 1)))
	m.seen = &acct
}
