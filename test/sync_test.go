package test

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"github.com/parquet-go/parquet-go"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

const (
	firstDay  = "day=2026-03-01/results.parquet"
	secondDay = "day=2026-03-02/results.parquet"
)

// lake is a target of export --sync, and the test's own way into it.
type lake struct {
	*stack
	target string
	files  func() map[string][]byte
	put    func(name, content string)
	remove func(name string)
	// beforeRequest, if set, sees each request to S3, and may answer it.
	beforeRequest atomic.Pointer[func(http.ResponseWriter, *http.Request) (answered bool)]
}

func folderLake(t *testing.T) *lake {
	l := &lake{stack: newStack(t), target: "lake"}
	root := filepath.Join(l.dir, "lake")
	l.put = func(name, content string) { l.write("lake/"+name, content) }
	l.remove = func(name string) { check(t, os.Remove(filepath.Join(root, name))) }
	l.files = func() map[string][]byte {
		files := map[string][]byte{}
		check(t, fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				files[name], err = os.ReadFile(filepath.Join(root, name))
			}
			return err
		}))
		return files
	}
	l.fill()
	return l
}

func bucketLake(t *testing.T) *lake {
	l := &lake{stack: newStack(t), target: "s3://posts/lake"}
	backend := s3mem.New()
	check(t, backend.CreateBucket("posts"))
	fake := gofakes3.New(backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if before := l.beforeRequest.Load(); before == nil || !(*before)(w, r) {
			fake.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	l.env = append(l.env, "AWS_ENDPOINT_URL="+server.URL, "AWS_ACCESS_KEY_ID=id", "AWS_SECRET_ACCESS_KEY=key",
		"AWS_EC2_METADATA_DISABLED=true")
	l.put = func(name, content string) {
		meta := map[string]string{"Last-Modified": "Mon, 25 Mar 2024 14:30:00 GMT"}
		_, err := backend.PutObject("posts", "lake/"+name, meta, strings.NewReader(content), int64(len(content)), nil)
		check(t, err)
	}
	l.remove = func(name string) {
		_, err := backend.DeleteObject("posts", "lake/"+name)
		check(t, err)
	}
	l.files = func() map[string][]byte {
		list, err := backend.ListBucket("posts", nil, gofakes3.ListBucketPage{})
		check(t, err)
		files := map[string][]byte{}
		for _, item := range list.Contents {
			_, body := get(t, server.URL+"/posts/"+item.Key)
			files[strings.TrimPrefix(item.Key, "lake/")] = []byte(body)
		}
		return files
	}
	l.fill()
	return l
}

func inEachLake(t *testing.T, test func(*testing.T, *lake)) {
	t.Parallel()
	t.Run("in a folder", func(t *testing.T) { test(t, folderLake(t)) })
	t.Run("in S3", func(t *testing.T) { test(t, bucketLake(t)) })
}

// fill stores three days. Neither the process nor its session is in UTC.
func (l *lake) fill() {
	l.env = append(l.env, "TZ=Asia/Kolkata", "PGTZ=America/St_Johns")
	l.store("posts.csv", "1,one,2026-03-01T00:00:00Z", "2,"+sandbox.Marker("hate")+",2026-03-01T23:59:59.999999Z",
		"3,three,2026-03-02T00:00:00Z", "4,vier ü,2026-03-02T23:30:00-02:00")
}

func (l *lake) store(file string, rows ...string) {
	l.run("backfill", "--source", "forum", l.write(file, "id,text,created_at\n"+strings.Join(rows, "\n")+"\n"))
}

func (l *lake) startSync() *process { return l.start("export", "--sync", l.target) }

// sync checks the run's report, and that the target then equals the view.
func (l *lake) sync(report string) {
	l.t.Helper()
	p := l.startSync()
	p.succeeds()
	contains(l.t, p.stderr.String(), report)
	copied, view := l.copiedValues(), l.viewValues()
	for i := range min(len(copied), len(view)) {
		if copied[i] != view[i] {
			l.t.Fatalf("the target has %s, and the view %s", copied[i], view[i])
		}
	}
	equal(l.t, "values in the target", len(copied), len(view))
}

// copiedValues lists each value of each file as "file id column value".
func (l *lake) copiedValues() (values []string) {
	schemas := map[string]bool{}
	for name, data := range l.files() {
		if !strings.HasSuffix(name, ".parquet") {
			continue
		}
		file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
		check(l.t, err)
		schemas[file.Schema().String()] = true
		reader := parquet.NewReader(file)
		for range file.NumRows() {
			row := map[string]any{}
			check(l.t, reader.Read(&row))
			for column, value := range row {
				values = append(values, fmt.Sprint(name, " ", row["id"], " ", column, " ", value))
			}
		}
	}
	equal(l.t, "at most one schema", len(schemas) <= 1, true)
	return slices.Sorted(slices.Values(values))
}

// viewValues is copiedValues for whatever columns the view has.
func (l *lake) viewValues() (values []string) {
	rows, _ := l.pool.Query(l.t.Context(), `select
			to_char(coalesce(created_at, scored_at) at time zone 'UTC', '"day="YYYY-MM-DD"/results.parquet"'), id, key,
			case when value = 'null' then '<nil>'
				when key like '%\_at' then (extract(epoch from (value #>> '{}')::timestamptz) * 1e6)::bigint::text
				else value #>> '{}' end,
			case when jsonb_typeof(value) = 'number' then value::float8 end
		from modpipe.results r, jsonb_each(to_jsonb(r))`)
	var file, id, column, text string
	var number *float64
	_, err := pgx.ForEachRow(rows, []any{&file, &id, &column, &text, &number}, func() error {
		if number != nil {
			text = fmt.Sprint(*number)
		}
		values = append(values, file+" "+id+" "+column+" "+text)
		return nil
	})
	check(l.t, err)
	return slices.Sorted(slices.Values(values))
}

// refuses checks that a sync fails and changes nothing.
func (l *lake) refuses(phrases ...string) {
	l.t.Helper()
	before := l.files()
	l.startSync().fails(1, phrases...)
	equal(l.t, "the target is as it was", maps.EqualFunc(before, l.files(), bytes.Equal), true)
}

func TestSyncRewritesOnlyTheDaysThatChanged(t *testing.T) {
	inEachLake(t, func(t *testing.T, l *lake) {
		l.sync("Wrote 3 days with 4 results, removed 0 and left 0 unchanged.")
		l.sync("Wrote 0 days with 0 results, removed 0 and left 3 unchanged.")
		l.store("edit.csv", "3,three again,2026-03-02T00:00:00Z")
		l.sync("Wrote 1 day with 1 result, removed 0 and left 2 unchanged.")
		l.store("move.csv", "1,one,2026-03-02T12:00:00Z")
		l.sync("Wrote 2 days with 3 results, removed 0 and left 1 unchanged.")
		l.run("erase", "--source", "forum", "3")
		l.sync("Wrote 1 day with 1 result, removed 0 and left 2 unchanged.")
		l.run("prune", "--older-than", "2026-03-02T00:00:00Z")
		l.sync("Wrote 0 days with 0 results, removed 1 and left 2 unchanged.")
		l.store("odd.csv", "5,timeless,", "6,early,1969-12-31T23:00:00Z")
		l.sync("Wrote 2 days with 2 results, removed 0 and left 2 unchanged.")
		l.run("erase", "--source", "forum", "1", "4", "5", "6")
		l.sync("removed 4 and left 0 unchanged.")
		left, err := filepath.Glob(filepath.Join(l.dir, "lake", "day=*"))
		check(t, err)
		equal(t, "folders of days", len(left), 0)
	})
}

func TestSyncSeesChangesThatKeepTheTimeOfScoring(t *testing.T) {
	l := folderLake(t)
	l.sync("Wrote 3 days")
	for i, scores := range []string{"a,0.1\nb,0.9", "a,0.9\nb,0.1", "a,0.9\nb,0.2"} {
		for _, category := range []string{"hate", "spam"} {
			file := l.write(fmt.Sprintf("scores%d.csv", i), "id,score\n"+scores+"\n")
			l.run("scores", "import", file, "--source", "forum", "--model", "vendor", "--category", category)
			l.sync("Wrote 1 day with 2 results")
		}
	}
	for _, change := range []string{
		"text = null", `metadata = '{"author": "x"}'`, "created_at = created_at + '1 s'", "source = 'other'",
		"flagged = not flagged", "flag_true = 5", "problem = 'lost'", "worst_end = 2", "on_image = 1",
	} {
		testdb.Exec(t, l.pool, "update modpipe.post set "+change+" where id = '3'")
		l.sync("Wrote 1 day with 1 result")
	}
}

func TestSyncScansUntilTheSummariesAreReadyAndRefusesWrongOnes(t *testing.T) {
	l := folderLake(t)
	l.sync("Wrote 3 days")
	testdb.Exec(t, l.pool, `update modpipe.summary_state set ready = false;
		delete from modpipe.hour_count; delete from modpipe.count_change`)
	l.sync("left 3 unchanged")
	l.run("migrate", "--rebuild")
	l.sync("left 3 unchanged")
	testdb.Exec(t, l.pool, `update modpipe.hour_count set posts = posts + 1`)
	l.startSync().fails(1, "2026-03-01 has 2 results, but the summaries count 4", "migrate --rebuild")
	l.run("migrate", "--rebuild")
	l.sync("Wrote 3 days")
}

func TestSyncMendsItsOwnFilesAndTouchesNoOthers(t *testing.T) {
	inEachLake(t, func(t *testing.T, l *lake) {
		l.put(firstDay, "someone else's")
		l.refuses(firstDay, "name an empty target")
		l.remove(firstDay)
		l.put(".DS_Store", "kept")
		l.sync("Wrote 3 days")

		l.remove(firstDay)
		l.put(secondDay, "damaged")
		l.sync("Wrote 2 days with 3 results, removed 0 and left 1 unchanged.")

		l.run("erase", "--source", "forum", "3")
		for _, name := range []string{"notes.txt", "day=2026-03-02/mine.parquet", "day=2020-01-01/results.parquet"} {
			l.put(name, "someone else's")
			l.refuses(name, "move such files away")
			l.remove(name)
		}
		l.put("day=2026-03-02/_SUCCESS", "kept")
		l.sync("removed 1")
		equal(t, "hidden files", string(l.files()[".DS_Store"])+string(l.files()["day=2026-03-02/_SUCCESS"]),
			"keptkept")

		manifest := string(l.files()["_modpipe_sync.json"])
		for content, phrase := range map[string]string{
			manifest[:20]: "damaged",
			strings.Replace(manifest, firstDay, "../posts.csv", 1):   "damaged",
			strings.Replace(manifest, `"format":1`, `"format":2`, 1): "a later release",
		} {
			l.put("_modpipe_sync.json", content)
			l.refuses(phrase)
		}
		l.put("_modpipe_sync.json", manifest)
		l.env = append(l.env, "DATABASE_URL="+testdb.URL(t))
		l.run("migrate")
		l.refuses("another database", "DATABASE_URL")
	})
}

func TestSyncRefusesFiltersAndOtherKindsOfTarget(t *testing.T) {
	l := folderLake(t)
	for _, flag := range []string{
		"--source=forum", "--since=1d", "--until=1d", "--model=m", "--revision=1", "--category=hate",
		"--flagged=false", "--min-score=0.1", "--max-score=0.9", "--format=csv", "--output=x",
	} {
		l.start("export", "--sync", "lake", flag).fails(2, "leave out "+strings.Split(flag, "=")[0])
	}
	for _, target := range []string{"", "-", "gs://posts/lake"} {
		l.start("export", "--sync", target).fails(2, "a folder or s3://")
	}
	l.start("export", "--sync", "posts.csv").fails(1, "name a folder")
	l.run("export", "--sync", "lake", "--format=parquet", "--json", "--database-url", l.dbURL)
	l.env = append(l.env, "MODPIPE_SOURCE=forum")
	l.startSync().fails(2, "leave out MODPIPE_SOURCE")
}

func TestAKilledSyncLeavesOnlyWholeFilesInAFolder(t *testing.T) {
	l := folderLake(t)
	l.sync("Wrote 3 days")
	old := l.copiedValues()
	l.run("erase", "--source", "forum", "1")
	blocker, err := l.pool.Begin(t.Context())
	check(t, err)
	defer func() { _ = blocker.Rollback(t.Context()) }()
	_, err = blocker.Exec(t.Context(), "lock modpipe.post")
	check(t, err)

	parts := func() int {
		names, err := filepath.Glob(filepath.Join(l.dir, "lake", ".modpipe-sync-part-*"))
		check(t, err)
		return len(names)
	}
	first := l.startSync()
	eventually(t, "the sync to wait for its rows", func() bool {
		return l.count(`summary_state, pg_stat_activity
			where datname = current_database() and wait_event_type = 'Lock'`) == 1
	})
	equal(t, "files being written", parts(), 1)
	l.startSync().fails(1, "another sync")
	l.start("export", "--sync", filepath.Join(l.dir, "lake")).fails(1, "another sync")
	first.kill()
	equal(t, "a reader finds the old files", slices.Equal(l.copiedValues(), old), true)
	check(t, blocker.Rollback(t.Context()))
	l.awaitNoSync()
	l.sync("Wrote 1 day with 1 result")
	equal(t, "files left over", parts(), 0)
}

// awaitNoSync waits until Postgres has noticed that a sync was killed.
func (l *lake) awaitNoSync() {
	eventually(l.t, "the lock's release", func() bool {
		return l.count(`summary_state, pg_locks l join pg_database d on d.oid = l.database
			where datname = current_database() and locktype = 'advisory'`) == 0
	})
}

// holdUpload stops the first upload of a file until release is called, which tells whether to refuse it.
func (l *lake) holdUpload(name string) (reached <-chan struct{}, release func(refuse bool)) {
	arrived, released := make(chan struct{}), make(chan bool, 1)
	var once sync.Once
	l.beforeRequest.Store(new(func(w http.ResponseWriter, r *http.Request) (refuse bool) {
		if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, name) {
			once.Do(func() {
				close(arrived)
				select {
				case refuse = <-released:
				case <-l.t.Context().Done():
				}
			})
		}
		if refuse {
			w.WriteHeader(http.StatusForbidden)
		}
		return refuse
	}))
	return arrived, func(refuse bool) { released <- refuse }
}

func (l *lake) syncUntilUploadOf(name string) (_ *process, release func(refuse bool)) {
	reached, release := l.holdUpload(name)
	p := l.startSync()
	select {
	case <-reached:
	case <-p.exited:
		l.t.Fatalf("the sync ended before it wrote %s", name)
	}
	return p, release
}

func TestAnInterruptedSyncToS3GoesOn(t *testing.T) {
	l := bucketLake(t)
	p, release := l.syncUntilUploadOf(secondDay)
	l.start("export", "--sync", l.target+"/").fails(1, "another sync")
	p.kill()
	release(true)
	l.awaitNoSync()

	// The killed run's file is known as ours, so it goes when its day does.
	l.run("erase", "--source", "forum", "1", "2")
	p, release = l.syncUntilUploadOf("day=2026-03-03/results.parquet")
	release(true)
	p.fails(1, "may put and delete")
	l.sync("Wrote 1 day with 1 result, removed 0 and left 1 unchanged.")
}

func TestASyncCopiesOneMoment(t *testing.T) {
	l := bucketLake(t)
	before := l.viewValues()
	p, release := l.syncUntilUploadOf(firstDay)
	l.store("move.csv", "1,one,2026-03-02T12:00:00Z")
	release(false)
	p.succeeds()
	equal(t, "the target shows the start of the run", slices.Equal(l.copiedValues(), before), true)
	l.sync("Wrote 2 days with 3 results")
}

func TestOnlyOneOfTwoDatabasesClaimsAnEmptyPrefix(t *testing.T) {
	l := bucketLake(t)
	late, release := l.syncUntilUploadOf("_modpipe_sync.json")
	l.put("_modpipe_sync.json", "the other's")
	release(false)
	late.fails(1, "another sync")
	equal(t, "the manifest", string(l.files()["_modpipe_sync.json"]), "the other's")
	equal(t, "files", len(l.files()), 1)
}

func TestSyncNoticesAnUploadThatWasNotStoredAsSent(t *testing.T) {
	l := bucketLake(t)
	l.beforeRequest.Store(new(func(_ http.ResponseWriter, r *http.Request) bool {
		garbled := r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, secondDay)
		if garbled {
			l.put(secondDay, "half")
		}
		return garbled
	}))
	l.startSync().fails(1, secondDay, "holds 4 bytes")
	l.beforeRequest.Store(nil)
	l.sync("Wrote 2 days with 2 results, removed 0 and left 1 unchanged.")
}
