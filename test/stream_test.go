package test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/source/kafka"
)

func TestEachPostGetsItsOwnScoreWhenRepliesAreShortAndOutOfOrder(t *testing.T) {
	s := newStack(t).withBroker(1)
	var requests, inFlight, overlaps atomic.Int64
	s.behave(sandbox.Behaviour{Fault: func(context.Context, sandbox.Request) sandbox.Fault {
		if inFlight.Add(1) > 1 {
			overlaps.Add(1)
		}
		defer inFlight.Add(-1)
		time.Sleep(rand.N(30 * time.Millisecond)) // The service's latency.
		if requests.Add(1)%10 == 0 {
			return sandbox.ResultShort
		}
		return sandbox.NoFault
	}})
	s.produce(postsJSON(0, 10_000)...)
	s.work()
	s.verify(10_000)
	if _, repeats := s.sentWith("Post"); repeats == 0 || overlaps.Load() == 0 {
		t.Errorf("%d inputs were repeated, and %d requests overlapped on the one partition", repeats, overlaps.Load())
	}
}

func TestRecordsOfEveryKind(t *testing.T) {
	s := newStack(t).withBroker(2)
	s.behave(sandbox.Behaviour{Fault: poisoned, BlindAbove: 4000})
	long := strings.Repeat("今天天气很好", 2000) + "笨蛋" + strings.Repeat("我们去公园吧", 500)
	s.produce(
		`{"post":{"id":1790000000000000123,"title":"T","body":"B"},"author":{"name":"a\u0000b"},`+
			`"created_at":1711377000}`,
		`{"post":{"id":"long","body":"`+long+`"}}`,
		`{"post":{"id":"images","body":"calm"},"image_url":["https://example.invalid/a","https://example.invalid/`+
			sandbox.Marker("violence")+`"]}`,
		`{"post":{"id":"image"},"image_url":"data:image/png;base64,AAAA"}`,
		`{"post":{"id":"half","body":"calm too"},"image_url":"https://example.invalid/POISON"}`,
		`{"post":{"id":"blank","body":" \n"}}`, `{"post":{"body":"no id"}}`, `{"post":{"id":"other","caption":"x"}}`,
		"\x00\x00\x00\x00\x01avro")
	worker := s.work("--id-field", "post.id", "--text-field", "post.title,post.body",
		"--keep-field", "author.name,typo")

	for want, sql := range map[string]string{
		"(\"T\n\nB\",a\ufffdb,1711377000,stand-in,1)": "(text, metadata ->> 'author.name', " +
			"extract(epoch from created_at)::int, model, " +
			"revision) from modpipe.results where id = '1790000000000000123'",
		"(t,t,t)": "(flagged, chunks > 10, strpos(substr(text, worst_start + 1, " +
			"worst_end - worst_start), '笨蛋') > 0) from modpipe.results where id = 'long'",
		`true ["text", "image"]`: "flagged || ' ' || (category_applied_input_types -> 'violence') from " +
			"modpipe.results where id = 'images'",
		"(f,,t)":                       "(flagged, hate, violence > 0) from modpipe.results where id = 'image'",
		"(,t,t)":                       "(flagged, incomplete, hate > 0) from modpipe.results where id = 'half'",
		"true":                         "id ~ '^posts/[01]/[0-9]+@' from modpipe.results where text = 'no id'",
		"6":                            "count(*) from modpipe.results",
		"missing_text,schema_registry": "string_agg(reason, ',' order by reason) from modpipe.dead_letters",
	} {
		s.want(want, "select "+sql)
	}
	contains(t, s.run("dead-letters", "list"), `"post.caption"`, "Schema Registry")
	contains(t, worker.stderr.String(), "blank=1", "incomplete=1", "typo]")
	equal(t, "blank inputs sent", s.timesSent(" \n"), 0)
}

func TestPlainTextFromTwoTopics(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("more", 1, nil)
	s.produceKeyed("user-1", "first")
	s.produceKeyed("user-1", "second")
	s.produceWith(s.newClient(kgo.DefaultProduceTopic("more")), "third")
	worker := s.start("run", "--format", "text", "--topic", "posts,more")
	s.awaitCount("results", 3)
	worker.stop()
	s.want("more third,posts first,posts second",
		"select string_agg(source || ' ' || text, ',' order by source, text) from modpipe.results")
}

func TestSIGTERMDrainsAndCommitsAndASecondSignalExits(t *testing.T) {
	s := newStack(t).withBroker(1)
	release := s.hold("Post")
	s.produce(postsJSON(0, 20)...)
	worker := s.start("run", "--no-cache")
	s.awaitSent("Post", 20)
	worker.signal(syscall.SIGTERM)
	worker.await("stopping")
	release()
	worker.succeeds()
	s.verify(20)
	committed, _ := s.offsets()
	equal(t, "committed", committed, 20)

	s.hold("Post")
	s.produce(postsJSON(20, 21)...)
	worker = s.start("run", "--no-cache", "--drain-timeout", "1h", "--request-timeout", "1h")
	s.awaitSent("Post", 21)
	worker.signal(syscall.SIGTERM)
	worker.await("stopping")
	worker.signal(syscall.SIGINT)
	worker.fails(1)
	committed, _ = s.offsets()
	equal(t, "committed", committed, 20)
}

func TestOnlyTheFinishedPrefixIsCommitted(t *testing.T) {
	s := newStack(t).withBroker(1)
	release := s.hold("Post 5 ")
	s.produce(postsJSON(0, 50)...)
	worker := s.start("run", "--batch-size", "1")
	s.awaitCount("results", 49)
	eventually(t, "the prefix", func() bool { committed, _ := s.offsets(); return committed >= 5 })
	contains(t, s.run("status", "--json"), `"lag": 45`)
	release()
	s.awaitCommitted()
	worker.stop()
	s.verify(50)
}

func TestThirtyBadRecordsAmongFiveThousand(t *testing.T) {
	s := newStack(t).withBroker(3)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	values := postsJSON(0, 5000)
	for i := range 10 {
		values = append(values, postJSON(6000+i, fmt.Sprint("POISON ", i)), postJSON(7000+i, fmt.Sprint("CURSED ", i)),
			fmt.Sprint("not JSON ", i))
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
	s.produce(values...)
	worker := s.work("--log-level", "debug")
	s.verify(5000)
	s.want("api_error 10,invalid_json 10,rejected 10",
		`select string_agg(reason || ' ' || n, ',' order by reason)
			from (select reason, count(*) n from modpipe.dead_letters group by 1) r`)
	omits(t, worker.stderr.String(), "POISON", "Plain words", "not JSON 1", apiKey, s.pool.Config().ConnConfig.Password)
}

func TestEditsAndTombstonesWinOverLateResults(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("verdicts", 1, nil)
	release := s.hold("slow")
	s.produceKeyed("edited", `{"text":"slow first version"}`)
	s.produceKeyed("erased", `{"text":"slow and regretted"}`)
	s.produceKeyed("edited", `{"text":"second version `+sandbox.Marker("hate")+`"}`)
	s.produceKeyed("erased", "")
	flags := []string{"--id-field", "@key", "--batch-size", "1", "--output-topic", "verdicts"}
	worker := s.start(append([]string{"run"}, flags...)...)
	s.awaitCount("post", 2)
	release()
	s.awaitCommitted()
	worker.stop()
	const state = "select string_agg(id || ' ' || left(text, 6) || ' ' || scored_at, ',') from modpipe.result_history"
	before := testdb.Value[string](t, s.pool, state)
	contains(t, before, "edited second")

	s.group = "replay"
	s.work(append(flags, "--group", "replay")...)
	s.want(before, state)
	for _, r := range s.consume("verdicts") {
		if string(r.Key) == "erased" && r.Value == nil {
			continue
		}
		if v := decode[kafka.Verdict](t, string(r.Value)); string(r.Key) != "edited" || !*v.Flagged ||
			*v.Scores["hate"] < 0.9 {
			t.Errorf("a stale verdict for %s: %s", r.Key, r.Value)
		}
	}
}

func TestNoOffsetIsCommittedBeforeItsVerdictIsAcknowledged(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("verdicts", 3, nil)
	s.produce(postJSON(1, "calm"), postJSON(2, sandbox.Marker("violence")))
	var refusing atomic.Bool
	var refused atomic.Int64
	refusing.Store(true)
	s.broker.ControlKey(int16(kmsg.Produce), func(req kmsg.Request) (kmsg.Response, error, bool) {
		s.broker.KeepControl()
		if produce, ok := req.(*kmsg.ProduceRequest); !ok || produce.Acks != -1 {
			t.Error("a verdict does not wait for all replicas")
		}
		refused.Add(1)
		return nil, errors.New("refused"), refusing.Load()
	})
	worker := s.start("run", "--output-topic", "verdicts", "--output-flagged-only")
	eventually(t, "several tries", func() bool { return refused.Load() >= 5 })
	if committed, _ := s.offsets(); committed == 2 {
		t.Error("the offset was committed without the verdict")
	}
	refusing.Store(false)
	s.awaitCommitted()
	worker.stop()
	verdicts := s.consume("verdicts")
	if len(verdicts) != 1 || string(verdicts[0].Key) != "2" ||
		int(verdicts[0].Partition) != kgo.StickyKeyPartitioner(nil).ForTopic("").Partition(verdicts[0], 3) {
		t.Errorf("%+v", verdicts)
	}
}

func TestFlaggedOnlyKeepsThePostsThatAPolicyCannotJudge(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("verdicts", 1, nil)
	s.run("policy", "save", "main", s.write("p.yaml", "model: stand-in\nthresholds: {harassment: {review: 0.5}}"))
	// An image is not assessed for harassment, so the second post is not flagged, but not allowed either.
	s.produce(postJSON(1, "calm"), `{"id":"2","image_url":"https://example.invalid/a"}`)
	s.work("--output-topic", "verdicts", "--policy", "main", "--output-flagged-only")
	var got []string
	for _, r := range s.consume("verdicts") {
		v := decode[kafka.Verdict](t, string(r.Value))
		got = append(got, v.ID+" "+v.Action)
	}
	equal(t, "verdicts", strings.Join(got, ","), "2 unscored")
}
