package test

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"

	"github.com/parquet-go/parquet-go"

	"github.com/modpipe/modpipe/internal/sandbox"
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
	equal(t, "summary", fmt.Sprintf("%+v", s.backfill(file))[:53],
		"{Rows:7 Stored:4 Flagged:1 Skipped:1 Dead:2 Edits:1 I")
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
		"kill -9":                {40_000, os.Kill, nil, 2000},
		"Ctrl-C without a cache": {6000, os.Interrupt, []string{"--no-cache"}, 1},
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

func TestExport(t *testing.T) {
	s := newStack(t)
	texts := []string{
		"=1+1", " +SUM(A1)", "@x " + sandbox.Marker("hate"), "-2, you idiot", "two\nlines, \"quoted\"", "'=already",
	}
	var lines []string
	for i, text := range texts {
		lines = append(lines,
			fmt.Sprintf(`{"id":%d,"text":%q,"created_at":"2024-01-0%dT00:00:00Z","n":%d}`, -i, text, i+1, i))
	}
	s.backfill(s.write("a.jsonl", strings.Join(lines, "\n")), s.write("b.txt", "other"), "--keep-field", "n")

	table, err := csv.NewReader(strings.NewReader(s.run("export", "--source", "a.jsonl"))).ReadAll()
	check(t, err)
	cells := map[string]string{}
	for _, row := range table {
		cells[row[1]] = row[8]
	}
	equal(t, "cells", fmt.Sprintf("%q", cells), `map["-1":"' +SUM(A1)" "-2":"'@x [[hate]]" "-3":"'-2, `+
		`you idiot" "-4":"two\nlines, \"quoted\"" "-5":"''=already" "0":"'=1+1" "id":"text"]`)

	for flags, want := range map[string]int{"": 7, "--flagged": 2, "--flagged=false": 5, "--category hate": 1,
		"--category harassment --min-score 0.5": 1,
		"--min-score 0.5":                       2, "--max-score 0.5": 5, "--since 2024-01-02 --until 2024-01-04": 2,
		"--model stand-in --revision 1": 7} {
		equal(t, "rows with "+flags, strings.Count(s.run(append([]string{"export", "--format", "jsonl"},
			strings.Fields(flags)...)...), "\n"), want)
	}
	s.start("export", "--category", "rudeness").fails(1, "unknown category", "self-harm/intent")
	s.start("export", "--source", "typo").fails(1, "unknown source", "a.jsonl")

	s.run("export", "--category", "hate", "-o", "out.parquet")
	type row struct {
		Text      string    `parquet:"text"`
		Hate      *float64  `parquet:"hate"`
		Flagged   *bool     `parquet:"flagged"`
		Metadata  *string   `parquet:"metadata"`
		CreatedAt time.Time `parquet:"created_at,timestamp(microsecond)"`
	}
	rows, err := parquet.ReadFile[row](filepath.Join(s.dir, "out.parquet"))
	check(t, err)
	if r := rows[0]; len(rows) != 1 || r.Text != texts[2] || *r.Hate != sandbox.Scores(texts[2])[3] || !*r.Flagged ||
		*r.Metadata != `{"n": 2}` || r.CreatedAt.UTC().Day() != 3 {
		t.Errorf("%+v", rows)
	}
}
