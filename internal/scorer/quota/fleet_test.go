package quota

import (
	"flag"
	"os"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // -rapid.seed on the command line overrides it
	os.Exit(testdb.Run(m))
}

// newMember returns a member that renews only when the test says so.
func newMember(t *testing.T, pool *pgxpool.Pool, id string, live bool, limits Limits) *Membership {
	t.Helper()
	m := &Membership{limiter: NewLimiter(limits), pool: pool, endpoint: "e", id: id, live: live, renewedAt: time.Now()}
	renew(t, m)
	return m
}

func renew(t *testing.T, members ...*Membership) {
	t.Helper()
	for _, m := range members {
		if err := m.renew(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAnIdleOrDeadMembersShareGoesToTheBusy(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	limits := Limits{TPM: 6000}
	idle := newMember(t, pool, "idle", true, limits)
	busy := newMember(t, pool, "busy", true, limits)
	busy.waitedAt = time.Now().Add(time.Hour)
	renew(t, busy, idle, busy)
	if busy.limiter.share < 0.99 || busy.limiter.share+idle.limiter.share > 1.000001 {
		t.Errorf("busy has %v and idle %v", busy.limiter.share, idle.limiter.share)
	}
	testdb.Exec(t, pool, `update modpipe.quota_lease set renewed_at = now() - interval '4 seconds', want = 1,
		share = 1 where member = 'idle'`)
	renew(t, busy)
	if busy.limiter.share != 1 {
		t.Errorf("beside a dead member, busy has %v", busy.limiter.share)
	}
}

func TestBulkWorkPaysForTheStream(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	limits := Limits{TPM: 6000}
	stream := newMember(t, pool, "stream", true, limits)
	bulk := newMember(t, pool, "bulk", false, limits)
	bulk.limiter.Spend(60_000)
	renew(t, bulk, stream)
	if wait := stream.limiter.tokens.until(time.Now(), 0); wait != 0 {
		t.Errorf("the stream waits %s for bulk work", wait)
	}
	stream.limiter.Spend(60_000)
	renew(t, stream, bulk)
	if wait := bulk.limiter.tokens.until(time.Now(), 0); wait < 19*time.Minute {
		t.Errorf("after twenty minutes of quota were spent, bulk work waits %s", wait)
	}
}

func TestTheDaysCountAndA429ReachOtherProcesses(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	limits := Limits{TPM: 6000, RPD: 200}
	first := newMember(t, pool, "first", true, limits)
	for range 10 {
		first.limiter.Spend(1)
	}
	first.limiter.Throttled(&pipeline.Error{RetryAfter: time.Hour, TokenLimit: 3000, TokensRequested: 100}, 100)
	renew(t, first)
	next := newMember(t, pool, "next", true, limits).limiter
	if _, scale := next.State(); next.day.until(time.Now(), 1) < 5*time.Minute ||
		time.Until(next.pausedUntil) < 59*time.Minute || scale > 0.55 {
		t.Errorf("day %s, pause %s, scale %v", next.day.until(time.Now(), 1), time.Until(next.pausedUntil), scale)
	}
	testdb.Want(t, pool, "10", "select day_requests from modpipe.quota_account")
}
