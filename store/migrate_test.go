package store_test

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/store"
)

func TestManyProcessesMigrateOnce(t *testing.T) {
	t.Parallel()
	pool := testdb.Connect(t, testdb.URL(t))
	if err := store.CheckSchema(t.Context(), pool); !errors.Is(err, store.ErrNotMigrated) {
		t.Errorf("an empty database gives %v", err)
	}
	var applied atomic.Int64
	var processes sync.WaitGroup
	for range 6 {
		processes.Go(func() {
			n, err := store.Migrate(t.Context(), pool)
			applied.Add(int64(n))
			if err != nil {
				t.Error(err)
			}
		})
	}
	processes.Wait()
	if n := testdb.Value[int64](t, pool, "select count(*) from modpipe.migration"); n == 0 || n != applied.Load() {
		t.Errorf("%d migrations were applied %d times in all", n, applied.Load())
	}
}

func TestANewerSchemaIsRefused(t *testing.T) {
	t.Parallel()
	pool := testdb.Migrated(t)
	testdb.Exec(t, pool, "insert into modpipe.migration values (9999, 'future')")
	if _, err := store.Migrate(t.Context(), pool); err == nil || !strings.Contains(err.Error(), "upgrade modpipe") {
		t.Errorf("got %v", err)
	}
}
