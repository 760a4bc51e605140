package web

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/analysis"
)

const (
	// keptSnapshots lets a few people tune at once, in at most about 200 MB.
	keptSnapshots = 4
	snapshotLife  = 15 * time.Minute
)

// snapshotCache keeps what a calibration page was opened with, so that moving its threshold needs no scan.
type snapshotCache struct {
	mu      sync.Mutex
	entries []snapshotEntry
	// loading lets one scan run at a time.
	loading sync.Mutex
}

type snapshotEntry struct {
	key      string
	snapshot *analysis.Snapshot
	loadedAt time.Time
}

func (e snapshotEntry) expired() bool { return time.Since(e.loadedAt) > snapshotLife }

// get reads the scores afresh, unless the request says reuse=true and they are at hand.
func (c *snapshotCache) get(r *request, load func() (*analysis.Snapshot, error)) (*analysis.Snapshot, error) {
	filters := maps.Clone(r.query)
	filters.Del("threshold")
	filters.Del("reuse")
	key := filters.Encode()
	c.mu.Lock()
	i := slices.IndexFunc(c.entries, func(e snapshotEntry) bool { return e.key == key && !e.expired() })
	if i >= 0 && r.query.Get("reuse") == "true" {
		defer c.mu.Unlock()
		return c.entries[i].snapshot, nil
	}
	c.mu.Unlock()

	c.loading.Lock()
	defer c.loading.Unlock()
	snapshot, err := load()
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	others := slices.DeleteFunc(c.entries, func(e snapshotEntry) bool { return e.key == key || e.expired() })
	fresh := snapshotEntry{key: key, snapshot: snapshot, loadedAt: time.Now()}
	c.entries = append([]snapshotEntry{fresh}, others[:min(len(others), keptSnapshots-1)]...)
	return snapshot, nil
}
