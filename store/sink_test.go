package store_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

const onText = pipeline.AppliedReported | pipeline.AppliedText

func scored(id, text string, seq int64) *pipeline.Outcome {
	return &pipeline.Outcome{Status: pipeline.Scored, Chunks: 1,
		Message: &pipeline.Message{
			Source:  "s",
			ID:      id,
			Text:    text,
			Payload: []byte(text),
			Version: pipeline.Version{Lane: 1, Seq: seq, Time: epoch},
		},
		Result: &pipeline.Result{Model: "m", Revision: 1, Scores: []pipeline.Score{
			{Category: "hate", Value: 0.7, Assessed: true, Flag: pipeline.FlagFalse, Applied: onText}}}}
}

func ended(status pipeline.Status, id string, seq int64) *pipeline.Outcome {
	o := scored(id, "text", seq)
	o.Status = status
	o.Result = nil
	if status == pipeline.Dead {
		o.Problem = &pipeline.Problem{Reason: "rejected", Detail: "no"}
	}
	return o
}

func write(t *testing.T, pool *pgxpool.Pool, outcomes ...*pipeline.Outcome) {
	t.Helper()
	if err := store.NewSink(pool, store.KeepAll).Write(t.Context(), outcomes); err != nil {
		t.Fatal(err)
	}
}

func TestViewsShowWhatTheAPISaid(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	o := scored("1", "text", 1)
	o.Result.Scores = append(o.Result.Scores,
		pipeline.Score{
			Category: "violence/graphic",
			Value:    1.2345678901234567e-300,
			Assessed: true,
			Flag:     pipeline.FlagTrue,
			Applied:  onText | pipeline.AppliedImage,
		},
		pipeline.Score{Category: "illicit", Value: 0.25, Assessed: true},
		pipeline.Score{Category: "sexual", Applied: pipeline.AppliedReported},
		pipeline.Score{Category: "spam", Value: 0.5, Assessed: true, Flag: pipeline.FlagTrue, Applied: onText})
	write(t, pool, o)
	shows := func(expression, want string) {
		t.Helper()
		testdb.Want(t, pool, want, "select "+expression+" from modpipe.results")
	}
	shows("categories", `{"hate": false, "spam": true, "sexual": null, "illicit": null, "violence/graphic": true}`)
	shows("category_scores - 'violence/graphic'", `{"hate": 0.7, "spam": 0.5, "sexual": null, "illicit": 0.25}`)
	shows("category_applied_input_types",
		`{"hate": ["text"], "spam": ["text"], "sexual": [], "violence/graphic": ["text", "image"]}`)
	shows("(hate >= 0.7, violence_graphic, sexual, harassment)", "(t,1.2345678901234568e-300,,)")
	shows("(category_scores ->> 'violence/graphic')::float8 = violence_graphic", "true")
	if got := testdb.Value[[]string](t, pool,
		"select modpipe.known_categories()"); !slices.Equal(got, store.Categories()) {
		t.Errorf("SQL and Go list different categories: %v", got)
	}
}

func TestEachCategoryHasItsOwnColumn(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for seq := range int64(2) { // An insert, then an update.
		o := scored("1", "text", seq)
		o.Result.Scores = nil
		for i, name := range store.Categories() {
			o.Result.Scores = append(o.Result.Scores,
				pipeline.Score{Category: name, Value: float64(i+1+int(seq)) / 16, Assessed: true})
		}
		write(t, pool, o)
		for _, s := range o.Result.Scores {
			testdb.Want(t, pool, "true", `select (to_jsonb(r) ->> translate($1, '/-', '__'))::float8 = $2
				and (category_scores ->> $1)::float8 = $2
				from modpipe.results r`, s.Category, s.Value)
		}
	}
}

func TestTheLastVersionWinsInAnyOrder(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	random := rand.New(rand.NewPCG(1, 1))
	var all []*pipeline.Outcome
	for id := range 60 {
		for v := range 4 {
			o := scored(fmt.Sprint(id), fmt.Sprint("v", v), int64(id*4+v))
			switch {
			case id%3 == 0: // One partition, whose producer's clock runs backwards.
				o.Message.Version.Time = epoch.Add(-time.Duration(v) * time.Second)
			case id%3 == 1: // A different partition each time.
				o.Message.Version = pipeline.Version{
					Lane: int64(9 - v),
					Seq:  int64(1000 - v + id*4),
					Time: epoch.Add(time.Duration(v) * time.Second),
				}
			case v < 3: // Archives that were read after the stream.
				o.Message.Version = pipeline.Version{
					Archive: true,
					Lane:    int64(20 + v),
					Seq:     int64(id),
					Time:    epoch.Add(time.Hour),
				}
			}
			all = append(all, o, o)
		}
	}
	random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	for batch := range slices.Chunk(all, 50) {
		write(t, pool, batch...)
	}
	testdb.Want(t, pool, "(60,v3,v3)", "select (count(*), min(text), max(text)) from modpipe.result_history")

	before := testdb.Value[string](t, pool, "select string_agg(xmin::text, ',' order by id) from modpipe.post")
	write(t, pool, all...)
	testdb.Want(t, pool, before, "select string_agg(xmin::text, ',' order by id) from modpipe.post")
	for _, o := range all {
		if o.Superseded != (o.Message.Text != "v3") {
			t.Fatalf("%s of post %s: superseded is %v", o.Message.Text, o.Message.ID, o.Superseded)
		}
	}
}

func TestAnArchiveBeatsTheStreamOnlyIfCreatedLater(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for id, age := range map[string]time.Duration{"older": -time.Hour, "same": 0, "later": time.Hour} {
		live := scored(id, "live", 1)
		archived := scored(id, "archived", 1)
		live.Message.CreatedAt = epoch
		archived.Message.CreatedAt = epoch.Add(age)
		archived.Message.Version = pipeline.Version{Archive: true, Lane: 2, Time: time.Now()}
		write(t, pool, live)
		write(t, pool, archived)
		write(t, pool, live)
	}
	testdb.Want(t, pool, "later archived,older live,same live",
		"select string_agg(id || ' ' || text, ',' order by id) from modpipe.results")
}

func TestAVersionWithoutScoresHidesTheOlderOnes(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for i, status := range []pipeline.Status{pipeline.Deleted, pipeline.Blank, pipeline.Dead} {
		id := string(status)
		seq := int64(10 * i)
		write(t, pool, scored(id, "first", seq+1))
		write(t, pool, ended(status, id, seq+3))
		write(t, pool, scored(id, "late", seq+2))
	}
	testdb.Want(t, pool, "0", "select count(*) from modpipe.results")
	testdb.Want(t, pool, "blank,dead", "select string_agg(id, ',' order by id) from modpipe.result_history")
	write(t, pool, ended(pipeline.Dead, "deleted", 2))
	testdb.Want(t, pool, "dead", "select string_agg(id, ',') from modpipe.dead_letters")

	write(t, pool, scored("dead", "retried", 23), scored("deleted", "posted again", 4))
	testdb.Want(t, pool, "retried,posted again", "select string_agg(text, ',' order by id) from modpipe.results")
	testdb.Want(t, pool, "0", "select count(*) from modpipe.dead_letters")
}

func TestNothingUndoesAnErasure(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	future := scored("archived", "private", 1)
	future.Message.CreatedAt = epoch.Add(9 * time.Hour)
	future.Message.Version = pipeline.Version{Archive: true, Lane: 2, Time: epoch}
	long := ended(pipeline.Dead, fmt.Sprint(rand.Perm(3000)), 9)
	long.Message.Problem = long.Problem
	for _, o := range []*pipeline.Outcome{future, ended(pipeline.Deleted, "archived", 1), future,
		ended(pipeline.Deleted, "again", 5), scored("again", "new", 6), ended(pipeline.Dead, "again", 4), long} {
		write(t, pool, o)
	}
	testdb.Want(t, pool, "new", "select string_agg(text, ',') from modpipe.result_history")
	testdb.Want(t, pool, "(1,0)", "select (count(*), count(id)) from modpipe.dead_letters")
}

func TestOtherModelsStayInTheHistory(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for _, step := range []struct {
		model         string
		revision      int
		current, past string
	}{
		{"a", 1, "a1", "NULL"}, {"a", 2, "a2", "a1"}, {"a", 1, "a2", "a1"}, {"b", 1, "b1", "a1,a2"},
		{"a", 2, "a2", "a1,b1"},
	} {
		o := scored("1", "text", 1)
		o.Result.Model = step.model
		o.Result.Revision = step.revision
		write(t, pool, o)
		testdb.Want(t, pool, step.current, "select model || revision from modpipe.results")
		testdb.Want(t, pool, step.past, `select string_agg(model || revision, ',' order by model, revision)
			from modpipe.result_history where not is_current`)
	}
	write(t, pool, ended(pipeline.Deleted, "1", 2), scored("1", "new", 3))
	testdb.Want(t, pool, "new", "select string_agg(text, ',') from modpipe.result_history")
}

func TestNoCharacterFailsABatch(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for i, c := range []struct{ metadata, want string }{
		{`{"a\u0000":"\u0000"}`, "{\"a\ufffd\": \"\ufffd\"}"}, {`{"a":"\ud800 \ud83d\ude00"}`, "{\"a\": \"\ufffd 😀\"}"},
		{`{"a":1e999999,"b":[-1E-999999,1e2]}`, `{"a": "1e999999", "b": ["-1E-999999", 100]}`},
		{"{\"a\":\"\xff\"}", "{\"a\": \"\ufffd\"}"},
		{`{"a":"\\u0000 1e9999","b":1234567890123456789}`, `{"a": "\\u0000 1e9999", "b": 1234567890123456789}`},
		{`{"a":1e99999999999999999999}`, `{"a": "1e99999999999999999999"}`}, {`{`, `"{"`},
	} {
		o := scored(fmt.Sprint(i), "text", int64(i))
		dead := ended(pipeline.Dead, fmt.Sprint("dead\x00", i), int64(100+i))
		o.Message.Metadata = []byte(c.metadata)
		dead.Message.Metadata = []byte(c.metadata)
		o.Message.CreatedAt = time.Unix(1<<50, 0)
		o.Result.Model = "m\x00"
		o.Result.Scores = append(o.Result.Scores, pipeline.Score{Category: "odd\x00\xff"})
		dead.Message.Problem = dead.Problem
		dead.Message.Payload = []byte("\x00\xff")
		dead.Problem.Detail = "\x00\xff"
		write(t, pool, o, dead)
		testdb.Want(t, pool, c.want, "select metadata from modpipe.results where id = $1", o.Message.ID)
	}
	testdb.Want(t, pool, "7", `select count(*) from modpipe.dead_letters where payload = '\x00ff'`)
}

func TestTextIsKeptAsAsked(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	for keep, want := range map[store.KeepText]string{
		store.KeepAll: "calm,rude", store.KeepFlagged: "rude", store.KeepNone: "NULL",
	} {
		calm := scored(string(keep)+"1", "calm", 1)
		rude := scored(string(keep)+"2", "rude", 2)
		rude.Result.Flagged = true
		if err := store.NewSink(pool, keep).Write(t.Context(), []*pipeline.Outcome{calm, rude}); err != nil {
			t.Fatal(err)
		}
		testdb.Want(t, pool, want,
			"select string_agg(text, ',' order by id) from modpipe.results where starts_with(id, $1)", keep)
	}
}

func TestWritersInOppositeOrderDoNotDeadlock(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			for round := range 5 {
				var batch []*pipeline.Outcome
				for _, id := range rand.Perm(300) {
					batch = append(batch, scored(fmt.Sprint(id), fmt.Sprint(round*4+w), int64(round*4+w)))
				}
				if err := store.NewSink(pool, store.KeepAll).Write(t.Context(), batch); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	testdb.Want(t, pool, "300", "select count(*) from modpipe.results where text = '19'")
}
