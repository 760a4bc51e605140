package store_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// watchCopies keeps a row in the table copied for each COPY that commits.
func watchCopies(t *testing.T, pool *pgxpool.Pool) {
	t.Helper()
	testdb.Exec(t, pool, `create table copied ();
		create function count_copy() returns trigger language plpgsql as $$
		begin insert into copied select where current_query() like '%from stdin%'; return null; end $$;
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
		o.Chunks = i
		o.WorstStart = i + 1
		o.WorstEnd = i + 2
		o.Message.CreatedAt = epoch.Add(time.Duration(i-100) * 9000 * time.Hour)
		o.Message.Version.Archive = i%2 == 0
		o.Result.Flagged = i%3 == 0
		o.Result.Scores = nil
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
	outcomes = append(outcomes, scored("7", "edited", 900),
		ended(pipeline.Blank, "blank", 901), ended(pipeline.Dead, "dead", 902))
	later := append(crowd(150, 0), otherLane, ended(pipeline.Deleted, "deleted", 903))

	small, large := testdb.Migrated(t), testdb.Migrated(t)
	watchCopies(t, small)
	watchCopies(t, large)
	for _, o := range append(outcomes, later...) {
		write(t, small, o)
	}
	write(t, large, outcomes...)
	write(t, large, later...)
	const rows = `select count(*) || md5(string_agg((to_jsonb(p) - 'scored_at')::text, '' order by id))
		from modpipe.post p`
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
	testdb.Want(t, pool, "(199,198,99)", `select (count(*), count(*) filter (where text = 'v1'),
		min(id) filter (where text = 'newer')) from modpipe.results`)
	for i, o := range outcomes {
		if o.Superseded != (i == 99 || i == 150) {
			t.Errorf("post %d: superseded is %v", i, o.Superseded)
		}
	}
}

func TestALargeWritePassesRowSecurity(t *testing.T) {
	t.Parallel()
	url := testdb.URL(t)
	owner := testdb.Connect(t, url)
	if _, err := store.Migrate(t.Context(), owner); err != nil {
		t.Fatal(err)
	}
	testdb.Exec(t, owner, `do $$ begin create role tenant in role pg_read_all_data, pg_write_all_data;
		exception when duplicate_object then end $$;
		alter table modpipe.post enable row level security; create policy own on modpipe.post using (source = 's');
		alter table modpipe.cache enable row level security; create policy own on modpipe.cache using (true)`)
	tenant := testdb.Connect(t, url+"&role=tenant")
	write(t, tenant, crowd(200, 1)...)
	if err := store.NewCache(tenant, "here", time.Hour).Put(t.Context(), entries(200)); err != nil {
		t.Fatal(err)
	}
	testdb.Want(t, owner, "(200,200)", "select (count(*), (select count(*) from modpipe.cache)) from modpipe.results")
}

func TestWritesWorkInEveryModeOfAPool(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"cache_statement", "describe_exec", "exec", "simple_protocol"} {
		url := testdb.Migrated(t).Config().ConnString()
		pool, err := pgxpool.New(t.Context(), url+"&default_query_exec_mode="+mode)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(pool.Close)
		write(t, pool, crowd(200, 1)...)
		write(t, pool, crowd(200, 2)...)
		if err := store.NewCache(pool, "here", time.Hour).Put(t.Context(), entries(200)); err != nil {
			t.Fatal(mode, err)
		}
		testdb.Want(t, pool, "200", "select count(*) from modpipe.results where text = 'v2'")
	}
}

// The open transaction stands for a frozen process that holds the source's lock.
func TestAFrozenWriterDoesNotStopTheOthers(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	frozen := begin(t, pool, "select pg_advisory_xact_lock(hashtext('modpipe.post'), hashtext('s'))")
	defer func() { _ = frozen.Rollback(t.Context()) }()
	write(t, pool, crowd(200, 1)...)
	testdb.Want(t, pool, "200", "select count(*) from modpipe.results")
}

func TestACopyThatAnErasureOvertakesIsRepeated(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	erasure := begin(t, pool, `insert into modpipe.post (source, id, archive, lane, seq, version_at, erased)
		values ('s', '7', false, 0, 0, '2027-01-01Z', true)`)
	written := make(chan error, 1)
	go func() { written <- store.NewSink(pool, store.KeepAll).Write(t.Context(), crowd(200, 1)) }()
	const copyWaits = `select exists (select from pg_stat_activity
		where datname = current_database() and wait_event_type = 'Lock' and query like 'copy%')`
	for len(written) == 0 && !testdb.Value[bool](t, pool, copyWaits) {
		time.Sleep(time.Millisecond)
	}
	if err := errors.Join(erasure.Commit(t.Context()), <-written); err != nil {
		t.Fatal(err)
	}
	testdb.Want(t, pool, "199", "select count(*) from modpipe.results")
}

// begin runs a statement in a transaction that it leaves open.
func begin(t *testing.T, pool *pgxpool.Pool, sql string) pgx.Tx {
	t.Helper()
	tx, err := pool.Begin(t.Context())
	if err == nil {
		_, err = tx.Exec(t.Context(), sql)
	}
	if err != nil {
		t.Fatal(err)
	}
	return tx
}

func TestOrdinaryWritesLeaveNoErrorInTheServersLog(t *testing.T) {
	t.Parallel()
	server, err := localdb.StartTemporary(t.Context(), testdb.Options(),
		"fsync=off", "logging_collector=on", "log_filename=server.log")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	pool := testdb.Connect(t, server.URL)
	if _, err := store.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}

	// Workers race on new posts, on their replay, on edits, and on the results of a new revision.
	for _, step := range []struct{ version, revision int }{
		{version: 1, revision: 1}, {version: 1, revision: 1}, {version: 2, revision: 1}, {version: 2, revision: 2},
	} {
		var workers sync.WaitGroup
		for _, size := range []int{500, 500, 100} {
			outcomes := crowd(size, int64(step.version))
			for _, o := range outcomes {
				o.Result.Revision = step.revision
			}
			workers.Go(func() {
				cached := store.NewCache(pool, "here", time.Hour).Put(t.Context(), entries(200))
				stored := store.NewSink(pool, store.KeepAll).Write(t.Context(), outcomes)
				if cached != nil || stored != nil {
					t.Error(cached, stored)
				}
			})
		}
		workers.Wait()
	}
	testdb.Want(t, pool, "500", "select count(*) from modpipe.results where text = 'v2' and revision = 2")

	// Row security forbids a COPY, even of new posts.
	testdb.Exec(t, pool, `create role tenant in role pg_read_all_data, pg_write_all_data; truncate modpipe.post;
		alter table modpipe.post enable row level security; create policy own on modpipe.post using (true)`)
	write(t, testdb.Connect(t, server.URL+"&role=tenant"), crowd(200, 1)...)

	// An error of the test's own shows that the log has been read to its end.
	_, _ = pool.Exec(t.Context(), "select end_of_test")
	var log string
	for !strings.Contains(log, "end_of_test") {
		log = testdb.Value[string](t, pool, "select pg_read_file('log/server.log')")
	}
	if strings.Count(log, "ERROR:") != 1 {
		t.Errorf("the log holds other errors:\n%s", log)
	}
}
