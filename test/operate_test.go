package test

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

func TestTheUsualMistakesGetOneClearMessage(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produce(postsJSON(0, 5)...)
	file := s.write("posts.csv", "id,text\n1,hello\n")
	closed := fmt.Sprint("127.0.0.1:", freePort(t))
	s.run("migrate")
	testdb.Exec(t, s.pool, `create role reader login password 'reader'; grant usage on schema modpipe to reader;
		grant select on all tables in schema modpipe to reader`)
	readOnly, err := url.Parse(s.dbURL)
	check(t, err)
	readOnly.User = url.UserPassword("reader", "reader")

	for _, c := range []struct {
		env   string
		fault sandbox.Fault
		want  string
	}{
		{env: "OPENAI_API_KEY=", want: "set OPENAI_API_KEY"},
		{env: "OPENAI_API_KEY=wrong", want: "check OPENAI_API_KEY"},
		{env: "OPENAI_BASE_URL=" + strings.TrimSuffix(s.api.URL, "/v1"), want: "try " + s.api.URL},
		{env: "OPENAI_BASE_URL=http://" + closed + "/v1", want: "check the base URL"},
		{fault: sandbox.WrongModel, want: "check --model"},
		{fault: sandbox.NoQuota, want: "billing"},
		{fault: sandbox.BadRequest, want: "refuses even a harmless text"},
		{env: "DATABASE_URL=postgres://u:hunter2@" + closed + "/db", want: "check that it is running"},
		{env: "DATABASE_URL=postgres://u:hunter2@host:port/db", want: "URL is not valid"},
		{env: "DATABASE_URL=" + readOnly.String(), want: "lacks a permission"},
	} {
		s.behave(always(c.fault))
		for _, args := range [][]string{{"run"}, {"backfill", file}} {
			cmd := s.command(args...)
			cmd.Env = append(cmd.Env, cmp.Or(c.env, "UNUSED=1"))
			p := launch(t, cmd)
			p.fails(1, c.want)
			if strings.Count(p.stderr.String(), "modpipe: ") != 1 || strings.Contains(p.stderr.String(), "hunter2") {
				t.Errorf("%s: %s", c.env, p.stderr.String())
			}
		}
	}
	equal(t, "rows", s.count("dead_letters")+s.count("results"), 0)
	s.run("status", "--database-url", readOnly.String())
	s.start("run", "--brokers", closed).fails(1, "check --brokers")
	s.start("backfill", s.write("empty.csv", "")).fails(1, "empty.csv has no rows")
	s.start("backfill", file, "--text-field", "txt").fails(1, `no field "txt"`, `"id", "text"`)
	for _, args := range []string{
		"nonsense", "run --nonsense", "run --batch-size 0", "run --tier 9", "backfill", "dead-letters",
		"dead-letters discard", "prune", "erase 1",
	} {
		s.start(strings.Fields(args)...).fails(2, "--help")
	}
	s.env = append(s.env, "DATABASE_URL=")
	s.start("run").fails(2, "run needs a database")
	s.start("backfill", file, "--no-migrate", "--database-url", testdb.URL(t)).fails(1, "run modpipe migrate")
}

func TestARunningWorkerPausesAndResumes(t *testing.T) {
	s := newStack(t).withBroker(2)
	worker := s.start("run", "--listen", "127.0.0.1:0")
	base := worker.url()
	awaitReady := func(status int, phrase string) {
		eventually(t, "readiness to say "+phrase, func() bool {
			got, text := get(t, base+"/readyz")
			return got == status && strings.Contains(text, phrase)
		})
	}
	awaitReady(http.StatusOK, "ready")
	for i, c := range []struct {
		fault  sandbox.Fault
		phrase string
	}{
		{fault: sandbox.WrongKey, phrase: "OPENAI_API_KEY"},
		{fault: sandbox.NoQuota, phrase: "billing"},
		{fault: sandbox.ProxyHTML, phrase: "502"},
		{fault: sandbox.BareTooManyRequests, phrase: "billing"},
	} {
		s.behave(always(c.fault))
		s.produce(postsJSON(i*100, i*100+100)...)
		awaitReady(http.StatusServiceUnavailable, c.phrase)
		status, _ := get(t, base+"/healthz")
		equal(t, "health", status, http.StatusOK)
		s.behave(sandbox.Behaviour{})
		s.awaitCommitted()
		awaitReady(http.StatusOK, "ready")
	}
	s.verify(400)

	var metrics string
	eventually(t, "the lag", func() bool {
		_, metrics = get(t, base+"/metrics")
		return strings.Contains(metrics, `topic="posts"} 0`)
	})
	contains(t, metrics, `modpipe_posts_total{outcome="scored"} 400`, `modpipe_posts_total{outcome="dead"} 0`,
		`modpipe_api_requests_total{status="401"}`, "modpipe_post_to_row_seconds_count 400",
		"modpipe_batch_size_bucket")
	for _, path := range []string{"../deploy/alerts.yml", "../deploy/grafana.json", "../docs/operations.md"} {
		text, err := os.ReadFile(path)
		check(t, err)
		// This one is there only for a partition without a leader, which has its own test.
		named := strings.ReplaceAll(string(text), "modpipe_partition_stalled", "")
		contains(t, metrics, regexp.MustCompile(`modpipe_[a-z_]+`).FindAllString(named, -1)...)
	}
	eventually(t, "the worker's report", func() bool {
		return strings.Contains(s.run("status", "--json", "--topic="), `"cache_misses": 400`)
	})
	worker.stop()
	contains(t, s.run("status"), "400 (0 flagged", "No worker is running")
}

func TestAPostgresCrashCostsNoSecondScoring(t *testing.T) {
	t.Parallel()
	s, server := ownPostgres(t)
	s.withBroker(2)
	release := s.hold("Post")
	s.produce(postsJSON(0, 2000)...)
	worker := s.start("run")
	s.awaitSent("Post", 1)
	check(t, server.Stop("immediate"))
	release()
	worker.await("storage failed")
	if committed, _ := s.offsets(); committed != 0 {
		t.Errorf("%d offsets were committed without a database", committed)
	}
	check(t, server.Start(t.Context()))
	s.awaitCommitted()
	s.awaitCount("results", 2000)
	s.verify(2000)
	_, repeats := s.sentWith("Post")
	equal(t, "posts sent twice", repeats, 0)
}

func TestDoctorNamesEachFault(t *testing.T) {
	s := newStack(t).withBroker(2)
	contains(t, s.run("doctor"), "ok       broker", "posts has 2 partitions", "ok       database", "ok       key",
		"answers as stand-in")
	s.behave(always(sandbox.WrongModel))
	p := s.start("doctor", "--topic", "typo")
	p.fails(1)
	contains(t, p.stdout.String(), "failed   topic", "ok       key", "failed   model", "check --model")
	equal(t, "tables made", s.count("migration"), -1)
}

func TestDeadLettersAreListedRetriedAndDiscarded(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	s.produce(postJSON(1, "POISON \u202e"), postJSON(2, "POISON, then edited"), postJSON(2, "edited"), "junk \x1b[2J")
	s.work()
	if list := s.run("dead-letters", "list"); strings.ContainsAny(list, "\x1b\u202e") ||
		!strings.Contains(list, "3 dead letters") {
		t.Errorf("%q", list)
	}
	contains(t,
		s.run("dead-letters", "list", "--reason", "rejected", "--id", "1", "--since", "1h", "--json"), `"total": 1`)
	contains(t, s.run("dead-letters", "retry"), "3 dead")
	s.behave(sandbox.Behaviour{})
	contains(t, s.run("dead-letters", "retry"), "1 dead")
	s.want("POISON,edited", "select string_agg(left(text, 6), ',' order by id) from modpipe.results")
	contains(t, s.run("dead-letters", "discard", "--source", "other"), "Discarded 0")
	contains(t, s.run("dead-letters", "discard", "--reason", "invalid_json"), "Discarded 1")
	equal(t, "dead letters", s.count("dead_letters"), 0)
}

func TestARetryKeepsTheID(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produceKeyed("k", `{"body":"private"}`)
	s.work("--id-field", "@key", "--max-undecodable", "0")
	s.run("dead-letters", "retry", "--text-field", "body")
	s.want("k", "select id from modpipe.results")
}

func TestErasedPostsStayErased(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produce(postJSON(1, "private"), `{"id":"1","private":true}`, postJSON(2, "kept"))
	s.work()
	testdb.Exec(t, s.pool,
		`insert into modpipe.past_result select * from modpipe.post; update modpipe.past_result set model = 'old';
		insert into modpipe.label (source, id, category, label) select source, id, 'hate', true from modpipe.post`)
	s.start("erase", "--source", "post", "1").fails(1, "unknown source")
	contains(t, s.run("erase", "--source", "posts", "1", "99"), "Erased 1 post and 1 dead letter.", "99")
	s.group = "replay"
	s.work("--group", "replay")
	s.run("backfill", "--source", "posts", s.write("old.csv", "id,text\n1,private\n"))
	s.want("2,2,2", `select string_agg(id, ',')
		from (select id from modpipe.result_history union all select id from modpipe.labels union all select id
		from modpipe.dead_letters) r`)
	s.want("0", `select count(*) from modpipe.post p
		where id = '1' and (p::text like '%private%' or hate is not null or text_hash is not null)`)

	s.produce(postJSON(1, "posted again"))
	s.work("--group", "replay")
	s.want("posted again", "select text from modpipe.results where id = '1'")
}

func TestPruneAppliesRetention(t *testing.T) {
	s := newStack(t)
	const rows = "id,text,created_at\nnew,fresh,\nold,stale,2020-01-01\n"
	s.run("backfill", s.write("a.csv", rows), s.write("b.csv", rows))
	testdb.Exec(t, s.pool,
		`insert into modpipe.label (source, id, category, label) select source, id, 'hate', true from modpipe.post;
		insert into modpipe.post (source, id, archive, lane, seq, version_at, created_at, model, revision)
		select 'a.csv', g::text, true, 0, 0, now(), '2020-01-01', 'm', 1 from generate_series(1, 25000) g;
		update modpipe.cache set expires_at = now()`)
	contains(t, s.run("prune", "--older-than", "90d", "--by", "scored", "--dry-run"), "Would remove 0 posts")
	contains(t, s.run("prune", "--older-than", "90d", "--dry-run"), "Would remove 25,002 posts")
	contains(t, s.run("prune", "--older-than", "90d", "--source", "a.csv"), "Removed 25,001 posts")
	s.want("(3,3,0)", `select (count(*), (select count(*) from modpipe.labels), (select count(*)
		from modpipe.cache)) from modpipe.results`)
}
