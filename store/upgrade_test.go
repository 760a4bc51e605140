package store_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/migrations"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// readFixture follows "\ir file" as psql does.
func readFixture(t *testing.T, name string) string {
	t.Helper()
	sql, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`(?m)^\\ir .*$`).ReplaceAllStringFunc(string(sql), func(line string) string {
		return readFixture(t, strings.Fields(line)[1])
	})
}

// loadFixture gives a database the migrations that a fixture names, with their hashes, and then its rows.
func loadFixture(t *testing.T, name string) *pgxpool.Pool {
	t.Helper()
	fixture := readFixture(t, name)
	pool := testdb.Connect(t, testdb.URL(t))
	testdb.Exec(t, pool, `create schema modpipe; create table modpipe.migration (
		version int primary key, name text not null, applied_at timestamptz not null default now())`)
	for i, match := range regexp.MustCompile(`(?m)^-- ([0-9a-f]{64})  (.*)$`).FindAllStringSubmatch(fixture, -1) {
		hash, file := match[1], match[2]
		sql, err := migrations.Files.ReadFile(file)
		if err != nil || fmt.Sprintf("%x", sha256.Sum256(sql)) != hash {
			t.Fatalf("the released migration %s has been edited or removed (%v): add a new one instead", file, err)
		}
		testdb.Exec(t, pool, string(sql))
		testdb.Exec(t, pool, "insert into modpipe.migration values ($1, $2)", i+1, file)
	}
	testdb.Exec(t, pool, fixture)
	return pool
}

// upgrade migrates a database, and fails unless each table and view still has the same rows in the columns that
// it had before. A migration that reshapes a table says here how to read it.
func upgrade(t *testing.T, pool *pgxpool.Pool) {
	t.Helper()
	queries := testdb.Value[[]string](t, pool, `
		select array_agg(format(
			'select string_agg(r::text, E''\n'' order by r::text) from (select %s from modpipe.%I) r',
			columns, table_name))
		from (
			select table_name, string_agg(quote_ident(column_name), ', ' order by ordinal_position) as columns
			from information_schema.columns
			where table_schema = 'modpipe' and table_name not in ('migration', 'stored_result') group by 1) t`)
	before := map[string]string{}
	for _, query := range queries {
		before[query] = testdb.Value[string](t, pool, query) // An empty table fails here.
	}
	if _, err := store.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	for query, rows := range before {
		testdb.Want(t, pool, rows, query)
	}
}

func fixtures(t *testing.T, pattern string) []string {
	t.Helper()
	names, _ := fs.Glob(os.DirFS("testdata"), pattern)
	if len(names) == 0 {
		t.Fatal("no fixture matches ", pattern)
	}
	return names
}

// Each testdata/release-N.sql fills every table with edge cases that were written by hand. It is never edited.
func TestDataOfEveryReleaseSurvivesTheUpgrade(t *testing.T) {
	t.Parallel()
	for _, name := range fixtures(t, "release-*.sql") {
		pool := loadFixture(t, name)
		upgrade(t, pool)

		// The rows must also still mean the same to the code.
		cached, err := store.NewCache(pool, "scope", forever).Get(t.Context(), []pipeline.Key{{1}})
		got := fmt.Sprint(cached[pipeline.Key{1}])
		if err != nil || got != "&{m 2 true [{hate 0.75 true 2 3} {spam 0 false 0 1}]}" {
			t.Errorf("the cache entry reads %s, %v", got, err)
		}
		write(t, pool, scored("whole", "a replay of an older version", 4), scored("erased", "a late result", 1))
		testdb.Want(t, pool, "whole",
			"select string_agg(id, ',') from modpipe.post where text_hash = $1 or id = 'erased' and not erased",
			store.TextHash("Café 😀", nil))
	}
}

const forever = 1 << 62

// Each testdata/format-N.sql is the dump of a database that a release's binary wrote. It is never edited.
func TestADatabaseThatAReleaseWroteSurvivesTheUpgrade(t *testing.T) {
	t.Parallel()
	for _, name := range fixtures(t, "format-*.sql") {
		upgrade(t, loadFixture(t, name))
	}
}

func TestAReleasesSampleAndLabelsKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	pool := loadFixture(t, "format-1.sql")
	testdb.Exec(t, pool,
		"create role upgraded_analyst; grant select on all tables in schema modpipe to upgraded_analyst")
	upgrade(t, pool)
	testdb.Want(t, pool, "true", `select bool_and(posts = (
		select round(sum(weight)) from modpipe.sample s where s.draw = d.id)) from modpipe.draw d`)
	testdb.Want(t, pool, "true", `select bool_and(j.label = l.label and j.judged_at = l.labelled_at and is_current)
		and count(j.label) = count(*)
		from modpipe.labels l left join modpipe.judgements j using (source, id, category)`)
	testdb.Want(t, pool, "NULL", `select string_agg(relname, ', ') from pg_class
		where relnamespace = 'modpipe'::regnamespace and relkind in ('r', 'v')
			and not has_table_privilege('upgraded_analyst', oid, 'select')`)
}

// textSource gives one post.
type textSource string

func (s textSource) Read(context.Context) ([]*pipeline.Message, error) {
	return []*pipeline.Message{{Source: "again", ID: "1", Text: string(s)}}, io.EOF
}

type noScorer struct{}

func (noScorer) Score(context.Context, []pipeline.Input) ([]pipeline.Result, error) {
	return nil, &pipeline.Error{Fault: pipeline.Denied, Message: "the cache did not answer"}
}

func TestTheCacheThatAReleaseWroteStillAnswers(t *testing.T) {
	t.Parallel()
	pool := loadFixture(t, "format-1.sql")
	upgrade(t, pool)
	engine := pipeline.New(pipeline.Config{
		Scorer:   noScorer{},
		Sink:     store.NewSink(pool, store.KeepAll),
		Cache:    store.NewCache(pool, "http://127.0.0.1:55473/v1 omni-moderation-latest", forever),
		Revision: func(string) int { return 2 },
	})
	if err := engine.Run(t.Context(), textSource("Café 😀")); err != nil {
		t.Fatal(err)
	}
	testdb.Want(t, pool, "(2,1)", `select (count(*), count(distinct (model, revision, categories, category_scores)))
		from modpipe.results where id = '1'`)
}
