// Package job holds what the long jobs in the folders below share: the Summary with which one ends, and the Progress
// through which it is watched.
package job

import (
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/pipeline"
)

// Usage is what one run of a job cost.
type Usage struct {
	Requests     int64   `json:"requests"`
	Inputs       int64   `json:"inputs"`
	Tokens       int64   `json:"tokens"`
	CacheHits    int64   `json:"cache_hits"`
	CacheHitRate float64 `json:"cache_hit_rate"`
}

// Summary says how a job's rows ended, and what they cost.
type Summary struct {
	Rows int64 `json:"rows"`
	db.RowCounts
	Usage
}

// SummaryOf sums up an engine's work.
func SummaryOf(s pipeline.Stats) Summary {
	counts := db.RowCounts{
		Stored: s.Scored + s.Incomplete, Flagged: s.Flagged, Incomplete: s.Incomplete,
		Skipped: s.Blank + s.Deleted, Dead: s.Dead,
	}
	usage := Usage{Requests: s.Requests, Inputs: s.Inputs, Tokens: s.Tokens, CacheHits: s.CacheHits}
	usage.CacheHitRate = float64(s.CacheHits) / float64(max(s.CacheHits+s.CacheMisses, 1))
	return Summary{Rows: counts.Rows(), RowCounts: counts, Usage: usage}
}

// Progress starts to show a piece of work, of which earlier runs have finished resumed rows.
type Progress func(name string, resumed int64) Meter

// Meter shows one piece of work.
type Meter interface {
	// Update takes the finished rows, and the part of the work that they are, or 0 if that is unknown.
	Update(done db.RowCounts, part float64)
	// Note sets words to show after the figures.
	Note(string)
	End()
}

// Watch runs work, in which an engine is expected to finish that many rows, and shows the engine's stats meanwhile.
func (p Progress) Watch(name string, rows int64, stats func() pipeline.Stats, work func() error) error {
	meter := p(name, 0)
	defer meter.End()
	ended := make(chan error)
	go func() { ended <- work() }()
	for {
		select {
		case err := <-ended:
			return err
		case <-time.After(100 * time.Millisecond):
			done := SummaryOf(stats())
			meter.Update(done.RowCounts, float64(done.Rows)/float64(max(rows, 1)))
		}
	}
}
