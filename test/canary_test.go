package test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// storeOwnPosts stores one high post in each category, under the category's name, and some from lower down.
func (s *stack) storeOwnPosts(flags ...string) {
	s.t.Helper()
	lines := []string{postJSON(1, "Own calm words"), postJSON(2, "Own nonsense"), postJSON(3, "Own words, go away")}
	for _, category := range sandbox.Categories {
		lines = append(lines, fmt.Sprintf(`{"id":%q,"text":%q}`, category, ownText(category)))
	}
	file := s.write("own.jsonl", strings.Join(lines, "\n"))
	s.run(append([]string{"backfill", "--source", "own", file}, flags...)...)
}

func ownText(category string) string { return "Own " + sandbox.Marker(category) }

// checkCanaries takes one check, and returns the log. Its backfill has nothing to score.
func (s *stack) checkCanaries(flags ...string) string {
	s.t.Helper()
	testdb.Exec(s.t, s.pool, "delete from modpipe.canary_turn; delete from modpipe.checkpoint")
	p := s.start(append([]string{"backfill", s.write("blank.jsonl", postJSON(1, " "))}, flags...)...)
	p.succeeds()
	return p.stderr.String()
}

func (s *stack) wantRevision(want int) {
	s.t.Helper()
	s.want(fmt.Sprint(want), "select max(revision) from modpipe.model")
}

func (s *stack) awaitChecks(n int) {
	s.t.Helper()
	done := testdb.Value[int](s.t, s.pool, "select version from modpipe.canary_state")
	s.awaitCount(fmt.Sprint("canary_state where version >= ", done+n), 1)
}

func jittery(b sandbox.Behaviour) sandbox.Behaviour {
	b.Noise = 0.25
	b.OddsNoise = 0.25
	return b
}

var narrowChanges = map[string]sandbox.Behaviour{
	"one category":                {Shift: 1.5, ShiftCategory: "illicit/violent"},
	"high scores":                 {Shift: -1.5, ShiftFrom: 0.94},
	"high scores of one category": {Shift: -1.5, ShiftFrom: 0.94, ShiftCategory: "self-harm/intent"},
}

func TestANarrowChangeOpensARevision(t *testing.T) {
	t.Parallel()
	for name, change := range narrowChanges {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			s.behave(jittery(sandbox.Behaviour{}))
			s.storeOwnPosts() // The database is empty at the first check, and the change comes before the second.
			s.behave(jittery(change))
			log := s.checkCanaries()
			contains(t, log, "MODEL HAS CHANGED")
			equal(t, "a rollout is named", strings.Contains(log, "rollout"), false)
			s.checkCanaries()
			s.wantRevision(2)
		})
	}
}

func TestANewBaseURLIsComparedWithTheKnownModel(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		there     sandbox.Behaviour
		revision  int
		getsPosts bool
	}{
		"the same model":       {revision: 1, getsPosts: true},
		"other high scores":    {there: narrowChanges["high scores of one category"], revision: 2, getsPosts: true},
		"another model":        {there: sandbox.Behaviour{Shift: 1.5}, revision: 2},
		"another model's name": {there: sandbox.Behaviour{Model: "other"}, revision: 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			s.storeOwnPosts()
			s.checkCanaries()
			there := stackOn(t, s.dbURL)
			there.behave(jittery(c.there))
			there.checkCanaries()
			there.checkCanaries()
			s.wantRevision(c.revision)
			sent, _ := there.sentWith("Own")
			equal(t, "posts were sent there", sent > 0, c.getsPosts)
		})
	}
}

func TestBaselinesOfAnEarlierReleaseStillCount(t *testing.T) {
	s := newStack(t)
	s.storeOwnPosts("--store-text", "none")
	for i, b := range []sandbox.Behaviour{{}, {Shift: 1.5}, {}} {
		testdb.Exec(t, s.pool, "delete from modpipe.canary_state") // That release kept only the baselines.
		s.behave(jittery(b))
		s.checkCanaries()
		s.wantRevision(i + 1)
	}
}

func TestAHalfAndHalfRolloutIsOneRevisionAndAWarning(t *testing.T) {
	t.Parallel()
	for name, rollout := range map[string]sandbox.Rollout{
		"by request": sandbox.ByRequest, "by input": sandbox.ByInput, "by text": sandbox.ByText,
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t).withBroker(1)
			s.storeOwnPosts()
			worker := s.start("run", "--canary-interval", "1ms")
			s.awaitChecks(2)
			s.behave(jittery(sandbox.Behaviour{Shift: 1.5, Rollout: rollout}))
			s.awaitChecks(302)
			s.wantRevision(2)
			worker.await("a rollout seems")
			contains(t, s.run("status", "--topic="), "a rollout of stand-in@2")
			const repeated = "A text that recurs. "
			long := strings.Repeat(repeated, 60) // It is too long to become a canary.
			s.produce(postJSON(1, long))
			s.awaitCommitted()

			s.behave(jittery(sandbox.Behaviour{Shift: 1.5}))
			worker.await("the rollout is over")
			s.awaitChecks(10)
			s.wantRevision(2)
			contains(t, s.run("status", "--topic=", "--json"), `"warnings": []`)
			for id := range 2 {
				s.produce(postJSON(2+id, long))
				s.awaitCommitted()
			}
			sent, _ := s.sentWith(repeated)
			equal(t, "times that a text was sent, which was cached in the rollout", sent, 2)

			s.behave(jittery(sandbox.Behaviour{}))
			s.awaitChecks(60)
			s.wantRevision(3)
			worker.stop()
		})
	}
}

func TestCanariesLeaveWithTheirPosts(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.storeOwnPosts()
	s.checkCanaries()
	s.want("13", "select count(*) from modpipe.canary_post where id = any($1)", sandbox.Categories)
	s.want("0", `select count(*) from (
		select c::text from modpipe.canary_post c union all select s::text from modpipe.canary_state s
		union all select b::text from modpipe.canary_baseline b) r (whole) where whole like '%Own%'`)

	s.run("erase", "--source", "own", "hate")
	s.produceKeyed("sexual", "")
	s.produceKeyed("violence", `{"text":"edited"}`)
	s.work("--source", "own", "--id-field", "@key")
	equal(t, "erased canaries", s.count("canary_post where id in ('hate', 'sexual')"), 0)
	s.checkCanaries()
	for category, want := range map[string]int{"hate": 2, "sexual": 2, "violence": 2, "illicit": 3} {
		equal(t, "times sent: "+category, s.timesSent(ownText(category)), want)
	}
	s.wantRevision(1)

	testdb.Exec(t, s.pool, "update modpipe.post set created_at = '2020-01-01'")
	s.run("prune", "--older-than", "90d")
	equal(t, "pruned canaries", s.count("canary_post"), 0)
}

func TestAPostThatIsErasedDuringACheckIsNotSentAgain(t *testing.T) {
	s := newStack(t)
	s.storeOwnPosts()
	erased := make(chan struct{})
	s.behave(sandbox.Behaviour{Fault: func(ctx context.Context, req sandbox.Request) sandbox.Fault {
		if !holds(req, ownText("hate")) {
			return sandbox.NoFault
		}
		select {
		case <-erased:
		case <-ctx.Done():
		}
		return sandbox.ServerError
	}})
	p := s.start("rescore")
	s.awaitSent(ownText("hate"), 2)
	s.run("erase", "--source", "own", "hate")
	close(erased)
	p.succeeds()
	equal(t, "times sent", s.timesSent(ownText("hate")), 2)
	equal(t, "erased canaries", s.count("canary_post where id = 'hate'"), 0)
}

func TestCanariesHonourStoreText(t *testing.T) {
	s := newStack(t)
	s.storeOwnPosts()
	s.checkCanaries("--store-text", "none")
	_, repeats := s.sentWith("Own")
	equal(t, "posts sent or kept under none", repeats+s.count("canary_post"), 0)
	s.checkCanaries("--store-text", "flagged")
	s.want("true", "select bool_and(flagged) from modpipe.canary_post join modpipe.post using (source, id)")
	s.checkCanaries()
	s.checkCanaries("--store-text", "flagged")
	equal(t, "times that an unflagged post was sent", s.timesSent("Own calm words"), 2)
}

func TestARefusedPostIsSetAside(t *testing.T) {
	s := newStack(t)
	s.storeOwnPosts()
	refuse := func(_ context.Context, req sandbox.Request) sandbox.Fault {
		if holds(req, ownText("hate")) {
			return sandbox.BadRequest
		}
		return sandbox.NoFault
	}
	s.behave(sandbox.Behaviour{Fault: refuse})
	s.checkCanaries()
	s.wantRevision(1)
	sent := s.timesSent(ownText("hate"))
	change := narrowChanges["high scores"]
	change.Fault = refuse
	s.behave(change)
	s.checkCanaries()
	s.wantRevision(2)
	equal(t, "times sent", s.timesSent(ownText("hate")), sent)
	equal(t, "dead letters", s.count("dead_letters"), 0)
}
