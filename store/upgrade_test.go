package store_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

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
	return regexp.MustCompile(`(?m)^\\ir .*$`).ReplaceAllStringFunc(string(sql), func(line string) string { return readFixture(t, strings.Fields(line)[1]) })
}

// Each testdata/release-N.sql names the migrations of a release with their hashes, and fills every table as that
// release would. It is never edited. A release that adds migrations adds such a file.
func TestDataOfEveryReleaseSurvivesTheUpgrade(t *testing.T) {
	t.Parallel()
	releases, _ := filepath.Glob("testdata/release-*.sql")
	if len(releases) == 0 {
		t.Fatal("no release is recorded")
	}
	for _, path := range releases {
		fixture := readFixture(t, filepath.Base(path))
		pool := testdb.Connect(t, testdb.URL(t))
		testdb.Exec(t, pool, `create schema modpipe;
			create table modpipe.migration (version int primary key, name text not null, applied_at timestamptz not null default now())`)
		for i, m := range regexp.MustCompile(`(?m)^-- ([0-9a-f]{64})  (.*)$`).FindAllStringSubmatch(fixture, -1) {
			sql, err := migrations.Files.ReadFile(m[2])
			if err != nil || fmt.Sprintf("%x", sha256.Sum256(sql)) != m[1] {
				t.Fatalf("the released migration %s has been edited or removed (%v): add a new one instead", m[2], err)
			}
			testdb.Exec(t, pool, string(sql))
			testdb.Exec(t, pool, "insert into modpipe.migration values ($1, $2)", i+1, m[2])
		}
		testdb.Exec(t, pool, fixture)

		// Every table and view is read with the columns that it had then. A migration that reshapes a table says here how to read it.
		queries := testdb.Value[[]string](t, pool, `
			select array_agg(format('select string_agg(r::text, E''\n'' order by r::text) from (select %s from modpipe.%I) r', columns, table_name))
			from (select table_name, string_agg(quote_ident(column_name), ', ' order by ordinal_position) as columns from information_schema.columns
				where table_schema = 'modpipe' and table_name not in ('migration', 'stored_result') group by 1) t`)
		before := map[string]string{}
		for _, query := range queries {
			before[query] = testdb.Value[string](t, pool, query) // an empty table fails here
		}
		if _, err := store.Migrate(t.Context(), pool); err != nil {
			t.Fatal(err)
		}
		for query, rows := range before {
			testdb.Want(t, pool, rows, query)
		}

		// The rows must also still mean the same to the code.
		cached, err := store.NewCache(pool, "scope", 1<<62).Get(t.Context(), []pipeline.Key{{1}})
		if got := fmt.Sprint(cached[pipeline.Key{1}]); err != nil || got != "&{m 2 true [{hate 0.75 true 2 3} {spam 0 false 0 1}]}" {
			t.Errorf("the cache entry reads %s, %v", got, err)
		}
		write(t, pool, scored("whole", "a replay of an older version", 4), scored("erased", "a late result", 1))
		testdb.Want(t, pool, "whole", "select string_agg(id, ',') from modpipe.post where text_hash = $1 or id = 'erased' and not erased", store.TextHash("Café 😀", nil))
	}
}
