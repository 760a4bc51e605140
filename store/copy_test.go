package store_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// watchCopies keeps a row in the table copied for each COPY that commits. The sequence tried counts the others too.
func watchCopies(t *testing.T, pool *pgxpool.Pool) {
	t.Helper()
	testdb.Exec(t, pool, `create sequence tried; create table copied (n int);
		create function count_copy() returns trigger language plpgsql as $$
		begin insert into copied select nextval('tried') where current_query() like '%from stdin%'; return null; end $$;
		create trigger count_copy before insert on modpipe.post execute function count_copy()`)
}

// crowd returns posts with the ids from 0 to n-1, in the given version.
func crowd(n int, version int64) (outcomes []*pipeline.Outcome) {
	for i := range n {
		outcomes = append(outcomes, scored(strconv.Itoa(i), fmt.Sprint("v", version), version*int64(n)+int64(i)))
	}
	return outcomes
}

func TestALargeWriteStoresWhatSmallOnesDo(t *testing.T) {
	t.Parallel()
	outcomes := crowd(200, 1)
	for i, o := range outcomes {
		o.Chunks, o.WorstStart, o.WorstEnd = i, i+1, i+2
		o.Message.CreatedAt, o.Message.Version.Archive = epoch.Add(time.Duration(i-100)*9000*time.Hour), i%2 == 0
		o.Result.Flagged, o.Result.Scores = i%3 == 0, nil
		for n, name := range store.Categories()[:i%14] {
			o.Result.Scores = append(o.Result.Scores, pipeline.Score{Category: name, Value: 1 / float64(n+i+1),
				Assessed: (n+i)%5 > 0, Flag: pipeline.Flag((n + i) % 3), Applied: pipeline.Applied((n + i) % 8)})
		}
	}
	outcomes[1].Message.Text = strings.Repeat("😀\t\\.\n", 1<<17)
	outcomes[2].Message.Metadata, outcomes[3].Message.Metadata = []byte(`{"a\u0000":[1e999999,"é"]}`), []byte("{")
	outcomes[4].Result.Scores = []pipeline.Score{{Category: "spam\xff", Value: 0.5, Assessed: true}}
	outcomes[5].Status, outcomes[5].Problem = pipeline.Incomplete, &pipeline.Problem{Reason: "rejected", Detail: "\x00"}
	outcomes[5].Message.Images = []string{"https://example.invalid/a.png"}
	otherLane := scored("6", "edited elsewhere", 1)
	otherLane.Message.Version = pipeline.Version{Lane: 2, Time: epoch.Add(time.Hour)}
	outcomes = append(outcomes, otherLane, scored("7", "edited", 900),
		ended(pipeline.Blank, "blank", 901), ended(pipeline.Dead, "dead", 902), ended(pipeline.Deleted, "deleted", 903))

	small, large := testdb.Migrated(t), testdb.Migrated(t)
	watchCopies(t, small)
	watchCopies(t, large)
	for _, o := range outcomes {
		write(t, small, o)
	}
	write(t, large, outcomes...)
	const rows = `select count(*) || md5(string_agg((to_jsonb(p) - 'scored_at')::text, '' order by id)) from modpipe.post p`
	testdb.Want(t, large, testdb.Value[string](t, small, rows), rows)
	testdb.Want(t, large, "dead", "select string_agg(id, ',') from modpipe.dead_letters")
	testdb.Want(t, small, "0", "select count(*) from copied")
	testdb.Want(t, large, "1", "select count(*) from copied")
}

func TestKnownPostsAmongNewOnesKeepTheirOrder(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	write(t, pool, scored("0", "older", 1), scored("99", "newer", 5000), ended(pipeline.Deleted, "150", 5001))
	outcomes := crowd(200, 1)
	write(t, pool, outcomes...)
	testdb.Want(t, pool, "(199,198,99)", "select (count(*), count(*) filter (where text = 'v1'), min(id) filter (where text = 'newer')) from modpipe.results")
	for i, o := range outcomes {
		if o.Superseded != (i == 99 || i == 150) {
			t.Errorf("post %d: superseded is %v", i, o.Superseded)
		}
	}
}

func TestEditsMakeCopiesRarer(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	watchCopies(t, pool)
	copies := func() int { return testdb.Value[int](t, pool, "select last_value * is_called::int from tried") }
	sink := store.NewSink(pool, store.KeepAll)
	var tried []int
	for i := range int64(20) {
		before := copies()
		// The repeats count as rows, and cost no statement.
		if err := sink.Write(t.Context(), slices.Repeat(crowd(128, i), 128)); err != nil {
			t.Fatal(err)
		}
		if copies() > before {
			tried = append(tried, int(i))
		}
	}
	if got := fmt.Sprint(tried); got != "[0 1 6 15]" {
		t.Errorf("COPY was tried in the writes %s", got)
	}
	testdb.Want(t, pool, "128", "select count(*) from modpipe.results where text = 'v19'")
}

func TestALargeWritePassesRowSecurity(t *testing.T) {
	t.Parallel()
	url := testdb.URL(t)
	owner := testdb.Connect(t, url)
	if _, err := store.Migrate(t.Context(), owner); err != nil {
		t.Fatal(err)
	}
	testdb.Exec(t, owner, `do $$ begin create role tenant in role pg_read_all_data, pg_write_all_data; exception when duplicate_object then end $$;
		alter table modpipe.post enable row level security; create policy own on modpipe.post using (source = 's');
		alter table modpipe.cache enable row level security; create policy own on modpipe.cache using (true)`)
	tenant := testdb.Connect(t, url+"&role=tenant")
	write(t, tenant, crowd(200, 1)...)
	if err := store.NewCache(tenant, "here", time.Hour).Put(t.Context(), entries(200)); err != nil {
		t.Fatal(err)
	}
	testdb.Want(t, owner, "(200,200)", "select (count(*), (select count(*) from modpipe.cache)) from modpipe.results")
}

func TestAFaultOfTheServerIsNotHeldAgainstCopy(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	watchCopies(t, pool)
	sink := store.NewSink(pool, store.KeepAll)
	testdb.Exec(t, pool, "alter table modpipe.post add constraint broken check (false)")
	if sink.Write(t.Context(), crowd(200, 1)) == nil {
		t.Fatal("the write passed")
	}
	testdb.Exec(t, pool, "alter table modpipe.post drop constraint broken")
	if err := sink.Write(t.Context(), crowd(200, 1)); err != nil {
		t.Fatal(err)
	}
	testdb.Want(t, pool, "1", "select count(*) from copied")
}

// Callers may change a batch as soon as its write has returned.
func TestACancelledCopyOutlastsItsEncoding(t *testing.T) {
	t.Parallel()
	conn, err := testdb.Migrated(t).Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Release()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	returned, encoded := make(chan struct{}), make(chan struct{})
	err = store.CopyIn(ctx, conn.Conn().PgConn(), "copy modpipe.cache from stdin (format binary)", func() {
		defer close(encoded)
		cancel()
		select {
		case <-returned:
			t.Error("it returned while a row was being read")
		case <-time.After(200 * time.Millisecond): // only a fault ends the wait sooner
		}
	})
	close(returned)
	if <-encoded; err == nil {
		t.Error("the copy passed")
	}
}
