package test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

type summary struct {
	Rows, Stored, Flagged, Skipped, Dead, Edits, Inputs int
	CacheHits                                           int `json:"cache_hits"`
}

func (s *stack) backfill(args ...string) summary {
	s.t.Helper()
	return decode[summary](s.t, s.run(append([]string{"backfill", "--json"}, args...)...))
}

func (s *stack) writePosts(name string, n int) string {
	return s.write(name, strings.Join(postsJSON(0, n), "\n")+"\n")
}

func TestTheSummaryAccountsForEveryRow(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	file := s.write("posts.csv",
		"id,body\n1,first\n2, \n3,POISON\n4,too,wide\n1,edited\n5,"+sandbox.Marker("hate")+"\n6,edited\n")
	got := s.backfill(file)
	got.Inputs, got.CacheHits = 0, 0 // They depend on how the refused request was split.
	equal(t, "summary", got, summary{Rows: 7, Stored: 4, Flagged: 1, Skipped: 1, Dead: 2, Edits: 1})
	s.want("posts.csv line 4 3,POISON|posts.csv line 5 4,too,wide", "select string_agg(position || ' ' || "+
		"convert_from(payload, 'utf8'), '|' order by position) from modpipe.dead_letters")
	s.want("edited", "select text from modpipe.results where id = '1' and source = 'posts.csv'")

	before := s.api.Usage().Requests
	contains(t, s.run("backfill", file), "already finished", "7 rows: 4 stored (1 flagged), 1 skipped, 2 dead")
	equal(t, "requests for a finished file", s.api.Usage().Requests, before)

	s.behave(sandbox.Behaviour{})
	contains(t, s.run("dead-letters", "retry"), "1 stored", "1 dead")
	s.backfill(file, "--restart")
	equal(t, "dead letters after a restart", s.count("dead_letters"), 1)
}

func TestAChangedFileIsNoticedAndPaysOnlyForTheChange(t *testing.T) {
	s := newStack(t)
	path := filepath.Join(s.dir, s.write("a.csv", "id,text\n1,same\n2,before\n"))
	stat, err := os.Stat(path)
	check(t, err)
	for i, text := range []string{"before", "behind", "before"} {
		s.write("a.csv", "id,text\n1,same\n2,"+text+"\n")
		check(t, os.Chtimes(path, stat.ModTime(), stat.ModTime()))
		p := s.start("backfill", "a.csv", "--json")
		equal(t, "inputs", decode[summary](t, p.succeeds()).Inputs, 2-i)
		equal(t, "the change is announced", strings.Contains(p.stderr.String(), "changed"), i > 0)
		s.want(text, "select text from modpipe.results where id = '2'")
	}
}

func TestTwoFilesWithOneNameKeepTheirRows(t *testing.T) {
	s := newStack(t)
	s.write("dump/a/plain.txt", "one\nshared\n")
	s.write("dump/b/plain.txt", "two\nshared\n")
	s.write("dump/a/posts.csv", "id,text\n1,three\n")
	s.write("dump/b/posts.csv", "id,text\n1,four\n")
	s.write("dump/b/empty.csv", "")
	for range 2 {
		s.backfill("dump")
		s.want("b/posts.csv 1,plain.txt 4,posts.csv 1", `select string_agg(source || ' ' || n, ',' order by source)
			from (select source, count(*) n from modpipe.results group by 1) s`)
	}
}

func TestAKilledBackfillContinues(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		rows   int
		signal os.Signal
		flags  []string
		twice  int
	}{
		"kill -9":                {rows: 40_000, signal: os.Kill, twice: 2000},
		"Ctrl-C without a cache": {rows: 6000, signal: os.Interrupt, flags: []string{"--no-cache"}, twice: 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t)
			args := append([]string{s.writePosts("posts.jsonl", c.rows)}, c.flags...)
			release := s.hold(fmt.Sprintf("Post %d ", c.rows-1)) // So that it cannot finish first.
			p := s.start(append([]string{"backfill"}, args...)...)
			s.awaitSent("Post", c.rows/2)
			p.signal(c.signal)
			if c.signal == os.Interrupt {
				p.await("stopping")
			}
			release()
			p.wait()
			equal(t, "rows", s.backfill(args...).Stored, c.rows)
			s.verify(c.rows)
			if _, repeats := s.sentWith("Post"); repeats >= c.twice {
				t.Errorf("%d posts were sent twice", repeats)
			}
		})
	}
}

func TestAPipeAndADamagedFile(t *testing.T) {
	s := newStack(t)
	cmd := s.command("backfill", "-")
	cmd.Stdin = strings.NewReader(strings.Join(postsJSON(0, 10), "\n"))
	contains(t, launch(t, cmd).succeeds(), "stdin", "10 stored")

	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	fmt.Fprint(w, strings.Join(postsJSON(0, 5000), "\n"))
	check(t, w.Close())
	p := s.start("backfill", s.write("cut.jsonl.gz", packed.String()[:packed.Len()/2]), s.write("b.csv", "x,y\n1,2\n"))
	p.fails(1, "cut short")
	contains(t, p.stdout.String(), "not finished")
	s.want("(t,0)", `select (count(*) > 1000, (select count(*) from modpipe.dead_letters)) from modpipe.results
		where source = 'cut.jsonl.gz'`)
}

func TestADryRunNeedsNoKeyAndNoDatabase(t *testing.T) {
	s := newStack(t)
	s.env = append(s.env, "DATABASE_URL=", "OPENAI_API_KEY=", "MODPIPE_TPM=")
	file := s.write("a.csv", "ID;Comment\n"+strings.Repeat("1;\x1b[31m"+strings.Repeat("x", 1995-5)+"\n", 3)+"2;"+
		strings.Repeat("word ", 300)+"\n3;\n")
	out := s.run("backfill", "--dry-run", file)
	contains(t, out, `csv, utf-8, delimiter ";"`, "text from comment", `\u001b[31m`, "5 rows: 4 posts, 1 skipped",
		"2 distinct texts", "874 tokens", "takes 5 s")
	entries, err := os.ReadDir(s.dir)
	check(t, err)
	equal(t, "files made, and requests", len(entries)+s.api.Usage().Requests, 1)

	var images []string
	for i := range 21 {
		images = append(images, fmt.Sprintf(`"https://example.invalid/%d"`, i))
	}
	album := s.write("album.jsonl", `{"id":1,"text":"Many views","image_url":[`+strings.Join(images, ",")+"]}")
	contains(t, s.run("backfill", "--dry-run", album), "1 row: 1 post,")
}

func TestAnArchiveNeverOverwritesTheStream(t *testing.T) {
	s := newStack(t).withBroker(2)
	s.produce(postJSON(1, "live"))
	s.work()
	file := s.write("old.csv",
		"id,body,author,created_at\n1,archived,a,2020-01-01\n2,second,b,2020-01-02\n3,broken,row,here,too\n")
	contains(t, s.run("backfill", file, "--to-topic", "posts", "--keep-field", "author"),
		"2 published to posts", "1 dead")
	s.work("--text-field", "other")
	s.run("backfill", file, "--to-topic", "posts", "--source", "own")
	s.work()
	equal(t, "posts under the source that was asked for", s.count("results where source = 'own'"), 2)
	testdb.Exec(t, s.pool, "delete from modpipe.post where source = 'own'")
	equal(t, "edits", s.backfill(file, "--source", "posts", "--keep-field", "author").Edits, 1)
	s.want("live,second b 2020", `select string_agg(concat_ws(' ', text, metadata ->> 'author',
		case when id = '2' then extract(year from created_at) end), ',' order by id) from modpipe.results`)
}

func TestThePrivateDatabaseIsSharedAndStopped(t *testing.T) {
	s := newStack(t)
	s.env = append(s.env, "DATABASE_URL=")
	release := s.hold("Post")
	first := s.start("backfill", s.writePosts("a.jsonl", 5))
	second := s.start("backfill", s.write("b.txt", "calm\n"))
	second.succeeds()
	s.awaitSent("Post", 5)
	dir := first.await("private database in (.*)")
	stat, err := os.Stat(dir)
	check(t, err)
	if !strings.HasPrefix(dir, s.dir) || stat.Mode().Perm() != 0o700 {
		t.Errorf("%s has the mode %s", dir, stat.Mode())
	}
	first.kill() // Which leaves the server running, for the next command to find.
	release()
	s.run("backfill", "a.jsonl")
	equal(t, "lines exported", strings.Count(s.run("export"), "\n"), 7)
	if _, err := os.Stat(filepath.Join(dir, "cluster", "data", "postmaster.pid")); err == nil {
		t.Error("the private Postgres is still running")
	}
}

func TestKeptFieldsNamedLikeAPostsOwnStayMetadataThroughATopic(t *testing.T) {
	s := newStack(t).withBroker(1)
	for id, kept := range []string{"id,text,image_url,created_at", "ID,Text,imageUrl,CreatedAt"} {
		file := s.write(fmt.Sprint(id, ".csv"),
			fmt.Sprintf("key,body,picture,sent,%s\n%d,calm,,,7,other,https://example.invalid/a,2020-01-01\n", kept, id))
		args := []string{
			"backfill", file, "--id-field", "key", "--text-field", "body", "--image-field", "picture",
			"--time-field", "sent", "--keep-field", kept,
		}
		s.run(append(args, "--source", "direct")...)
		s.run(append(args, "--source", "published", "--to-topic", "posts")...)
	}
	s.work()
	const posts = `select string_agg((id, text, images, created_at, metadata)::text, ' ' order by id)
		from modpipe.results where source = $1`
	direct := testdb.Value[string](t, s.pool, posts, "direct")
	contains(t, direct, "(0,calm,0,,", "(1,calm,0,,", "image_url", "CreatedAt")
	s.want(direct, posts, "published")
}
