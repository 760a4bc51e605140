package test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

func TestATextIsPaidForOnce(t *testing.T) {
	s := newStack(t).withBroker(3)
	var values []string
	for id := range 2000 {
		values = append(values, postJSON(id, textOf(id%1020)))
	}
	s.produce(values...)
	s.work()
	file := s.write("again.jsonl", strings.Join(values, "\n"))
	for i, step := range []struct {
		flags []string
		sent  int
	}{
		{sent: 0},
		{flags: []string{"--model", "other"}, sent: 1020},
		{flags: []string{"--cache-ttl", "1ms", "--batch-size", "2000"}, sent: 1020},
		{flags: []string{"--no-cache"}, sent: 2000},
	} {
		before, _ := s.sentWith("Post")
		// A check of the canaries would send a stored post again.
		s.backfill(append(step.flags, file, "--source", fmt.Sprint(i), "--canary-interval", "0")...)
		after, _ := s.sentWith("Post")
		if sent := after - before; i == 0 && before != 1020 || sent < step.sent || sent > step.sent && i != 2 {
			t.Errorf("%v sent %d inputs after %d, want %d", step.flags, sent, before, step.sent)
		}
	}
}

func TestAnEditedLongPostPaysForTheChangedChunks(t *testing.T) {
	s := newStack(t)
	var text strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&text, "This is sentence %d of a long post. ", i)
	}
	first := s.backfill(s.write("a.txt", text.String()))
	second := s.backfill(s.write("b.txt",
		strings.Replace(text.String(), "sentence 300 of", "a sentence, much longer since its edit, of", 1)))
	if first.Inputs < 20 || second.Inputs > 3 || second.CacheHits < first.Inputs-3 {
		t.Errorf("%+v, then %+v", first, second)
	}
}

func TestA429IsWaitedOutAndSlowsTheFleet(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{TPM: 600_000, Surcharge: 0.3})
	s.backfill(s.writePosts("posts.jsonl", 1000), "--tpm", "6000000")
	s.verify(1000)
	s.want("true", "select scale < 0.12 and day_requests = $1 from modpipe.quota_account", s.api.Usage().Requests)
}

func TestTheDailyCapSurvivesARestart(t *testing.T) {
	s := newStack(t)
	args := []string{
		"backfill", s.writePosts("posts.jsonl", 50), "--rpd", "100", "--batch-size", "1", "--canary-interval", "0",
	}
	for range 2 {
		p := s.start(args...)
		p.await("100 requests a day")
		eventually(t, "the backfill to wait for quota", func() bool {
			return s.count("quota_lease where want = 1") == 1
		})
		p.signal(os.Interrupt)
		p.fails(1, "the same command continues")
	}
	equal(t, "requests, of a daily cap of which a twentieth can be spent at once", s.api.Usage().Requests, 5)
}

func TestTheBatchAPI(t *testing.T) {
	s := newStack(t)
	var requests atomic.Int64
	s.behave(sandbox.Behaviour{MaxBatchLines: 40, BatchPolls: 1,
		Fault: func(ctx context.Context, req sandbox.Request) sandbox.Fault {
			if fault := poisoned(ctx, req); fault != sandbox.NoFault || holds(req, "Hello") {
				return fault
			}
			return map[int64]sandbox.Fault{
				3: sandbox.Hang,
				5: sandbox.ServerError,
				7: sandbox.ResultShort,
				9: sandbox.RateLimited,
			}[requests.Add(1)]
		}})
	s.backfill(s.writePosts("known.jsonl", 1), "--batch-api", "--batch-api-poll", "10ms", "--source", "posts")
	long := strings.Repeat("A long and calm sentence. ", 200) + sandbox.Marker("hate")
	others := []string{postJSON(-1, "POISON"), postJSON(-2, "CURSED"), postJSON(-3, long),
		postJSON(-4, textOf(7)), "junk",
		`{"id":-5,"image_url":"https://example.invalid/a"}`,
		`{"id":-6,"text":"calm","image_url":"https://example.invalid/POISON"}`}
	file := s.write("posts.jsonl", strings.Join(append(postsJSON(0, 2000), others...), "\n"))
	got := s.backfill(file, "--batch-api", "--batch-api-poll", "10ms", "--source", "posts")
	if got.Rows != 2007 || got.Stored != 2004 || got.Dead != 3 || got.Flagged != 1 {
		t.Errorf("%+v", got)
	}
	s.want("-3 true,-4 false,-5 false,-6 unknown", `select string_agg(id || ' ' || coalesce(flagged::text,
		'unknown'), ',' order by id) from modpipe.results where id like '-%'`)
	testdb.Exec(t, s.pool, "delete from modpipe.post where id like '-%'")
	s.verify(2000)
	_, files := s.api.Batches()
	equal(t, "live requests, files left and rows left",
		s.api.Usage().Requests+files+s.count("batch_input")+s.count("batch_job"), 0)
	equal(t, "times that the known text was sent", s.timesSent(textOf(0)), 1)
}

func TestABatchIsNeverSubmittedTwice(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{BatchPolls: 1 << 30})
	args := []string{
		"backfill", s.writePosts("posts.jsonl", 500), "--batch-api", "--batch-api-poll", "10ms", "--no-cache",
	}
	p := s.start(args...)
	p.await("waiting for the batch")
	p.kill()
	// As if it had died between creating the batch and recording that.
	testdb.Exec(t, s.pool, "update modpipe.batch_job set batch_id = null, leased_until = now()")
	s.behave(sandbox.Behaviour{})
	s.run(args...)
	s.verify(500)
	created, files := s.api.Batches()
	total, _ := s.sentWith("Post")
	equal(t, "batches, files and inputs", fmt.Sprint(created, files, total), "1 0 500")
}

func TestAnOperatorsFaultInABatchMakesNoDeadLetters(t *testing.T) {
	s := newStack(t)
	args := []string{"backfill", s.writePosts("posts.jsonl", 50), "--batch-api", "--batch-api-poll", "10ms"}
	for fault, phrase := range map[sandbox.Fault]string{
		sandbox.WrongModel: "check --model", sandbox.ServerError: "without an answer",
	} {
		s.behave(always(fault))
		s.start(args...).fails(1, phrase)
	}
	s.behave(sandbox.Behaviour{})
	s.run(args...)
	s.verify(50)
	equal(t, "dead letters", s.count("dead_letters"), 0)
}
