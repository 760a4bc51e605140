package store_test

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

func TestCacheIsSharedWithinItsScopeUntilItExpires(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	result := scored("1", "text", 1).Result
	result.Flagged = true
	result.Revision = 3
	result.Scores = append(result.Scores, pipeline.Score{
		Category: "spam",
		Flag:     pipeline.FlagTrue,
		Applied:  pipeline.AppliedReported | pipeline.AppliedImage,
	})
	want := map[pipeline.Key]*pipeline.Result{{1}: result}
	if err := store.NewCache(pool, "here", time.Hour).Put(t.Context(), want); err != nil {
		t.Fatal(err)
	}
	get := func(c *store.Cache) map[pipeline.Key]*pipeline.Result {
		got, err := c.Get(t.Context(), []pipeline.Key{{1}, {2}})
		if err != nil {
			t.Fatal(err)
		}
		return got
	}
	other := store.NewCache(pool, "here", time.Hour)
	if got := get(other); !reflect.DeepEqual(got, want) {
		t.Errorf("another process reads %+v", got)
	}
	if len(get(store.NewCache(pool, "elsewhere", time.Hour)))+len(get(store.NewCache(pool, "here",
		time.Nanosecond))) != 0 {
		t.Error("an entry of another scope, or an expired one, was used")
	}
	testdb.Exec(t, pool, `update modpipe.cache set result = substr(result, 1, 12)`)
	if len(get(store.NewCache(pool, "here", time.Hour))) != 0 || !reflect.DeepEqual(get(other), want) {
		t.Error("a damaged entry was used, or the one in memory was not")
	}
}

func entries(n int) map[pipeline.Key]*pipeline.Result {
	results := map[pipeline.Key]*pipeline.Result{}
	for i := range n {
		result := scored("", "", 0).Result
		result.Scores[0].Value = float64(i) / float64(n)
		results[pipeline.Key{byte(i), byte(i >> 8)}] = result
	}
	return results
}

func TestEachCacheEntryKeepsItsOwnResult(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for _, n := range []int{0, 3, 3000} {
		want := entries(n)
		scope := strconv.Itoa(n)
		if err := store.NewCache(pool, scope, time.Hour).Put(t.Context(), want); err != nil {
			t.Fatal(err)
		}
		got, err := store.NewCache(pool, scope, time.Hour).Get(t.Context(), slices.Collect(maps.Keys(want)))
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%d entries do not read as they were written: %v", n, err)
		}
	}
}

func TestARespelledCategoryInTheCacheComesBackUnderItsUsualName(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	cache := store.NewCache(pool, "scope", forever)
	old := &pipeline.Result{Model: "m", Scores: []pipeline.Score{
		{Category: "Hate", Value: 0.9, Assessed: true},
		{Category: "hate", Value: 0.1, Assessed: true},
		{Category: "selfharm", Value: 0.2, Assessed: true},
		{Category: "self_harm_intent", Value: 0.3, Assessed: true},
	}}
	if err := cache.Put(t.Context(), map[pipeline.Key]*pipeline.Result{{1}: old}); err != nil {
		t.Fatal(err)
	}
	found, err := cache.Get(t.Context(), []pipeline.Key{{1}})
	const want = "&{m 0 false [{hate 0.1 true 0 0} {selfharm 0.2 true 0 0} {self-harm/intent 0.3 true 0 0}]}"
	if got := fmt.Sprint(found[pipeline.Key{1}]); err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
	for _, name := range append(store.Categories(), "selfharm", "self_harm_intent", "spam") {
		for _, spelling := range []string{name, strings.ToUpper(name)} {
			testdb.Want(t, pool, store.UsualCategory(spelling), "select modpipe.usual_category($1)", spelling)
		}
	}
}
