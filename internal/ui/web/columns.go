package web

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/analysis"
)

const (
	// keptColumns lets a few people tune at once, in at most about 200 MB.
	keptColumns = 4
	columnLife  = 15 * time.Minute
)

// columnCache keeps the scores that a calibration page was opened with, so that moving its threshold needs no scan.
type columnCache struct {
	mu      sync.Mutex
	entries []columnEntry
	// loading lets one scan run at a time.
	loading sync.Mutex
}

type columnEntry struct {
	key      string
	column   *analysis.ScoreColumn
	loadedAt time.Time
}

// get reads the scores afresh, unless the request says reuse=true and they are at hand.
func (c *columnCache) get(r *request, load func() (*analysis.ScoreColumn, error)) (*analysis.ScoreColumn, error) {
	filters := maps.Clone(r.query)
	filters.Del("threshold")
	filters.Del("reuse")
	key := filters.Encode()
	c.mu.Lock()
	i := slices.IndexFunc(c.entries, func(e columnEntry) bool { return e.key == key && time.Since(e.loadedAt) < columnLife })
	if i >= 0 && r.query.Get("reuse") == "true" {
		defer c.mu.Unlock()
		return c.entries[i].column, nil
	}
	c.mu.Unlock()

	c.loading.Lock()
	defer c.loading.Unlock()
	column, err := load()
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	others := slices.DeleteFunc(c.entries, func(e columnEntry) bool { return e.key == key || time.Since(e.loadedAt) > columnLife })
	c.entries = append([]columnEntry{{key, column, time.Now()}}, others[:min(len(others), keptColumns-1)]...)
	return column, nil
}
