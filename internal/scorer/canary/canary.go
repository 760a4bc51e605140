// Package canary notices a model that changes behind an unchanged name. The fleet takes turns to
// score fixed texts and a few stored posts, and opens a new revision when their scores shift.
//
// Each process has one Watcher, which takes its turns and knows the current revisions. A check loads the
// model's memory, whose method decide holds all the rules and does no I/O.
package canary

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

const refreshEvery = time.Second

// Config describes a Watcher.
type Config struct {
	Pool *pgxpool.Pool
	// Engine gives the scorer, limiter and batch bounds with which the canaries are sent.
	Engine          pipeline.Config
	Endpoint, Model string
	// Interval is the time between two readings in the whole fleet; 0 takes none.
	Interval time.Duration
	// StoreText says which stored posts may be sent: those whose text this process would store.
	StoreText store.KeepText
	Logger    *slog.Logger
}

// Watcher knows each model's current revision.
type Watcher struct {
	cfg Config
	// mu orders the refreshes.
	mu        sync.Mutex
	revisions atomic.Pointer[map[string]int]
	changes   atomic.Int64
	// rollouts holds the models that this process has warned of.
	rollouts map[string]bool
	// rolloutEnded is when the endpoint's last rollout ended, in microseconds since 1970, or 0.
	rolloutEnded atomic.Int64
}

// Cost returns the most requests and estimated tokens that one reading takes.
func Cost(batchSize int) (requests, tokens int64) {
	for _, text := range texts {
		tokens += int64(len(text)/4 + 1)
	}
	batches := func(inputs int) int64 { return int64((inputs + batchSize - 1) / batchSize) }
	return batches(len(texts)) + batches(maxPosts), tokens + maxAllBytes/2
}

// New reads the current revisions.
func New(ctx context.Context, cfg Config) (*Watcher, error) {
	w := &Watcher{cfg: cfg, rollouts: map[string]bool{}}
	return w, w.refresh(ctx)
}

// Revision returns a model's current revision.
func (w *Watcher) Revision(model string) int { return max((*w.revisions.Load())[model], 1) }

// Changes counts the revisions that opened while this process ran.
func (w *Watcher) Changes() int64 { return w.changes.Load() }

// Run follows the fleet's revisions and takes its turns, until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	every := func(d time.Duration, step func(context.Context) error) {
		for {
			select {
			case <-time.After(d):
			case <-ctx.Done():
				return
			}
			if err := step(ctx); err != nil {
				w.cfg.Logger.Debug("the canaries will be tried again", "error", err)
			}
		}
	}
	var tasks sync.WaitGroup
	tasks.Go(func() { every(refreshEvery, w.refresh) })
	if w.cfg.Interval > 0 {
		tasks.Go(func() { every(min(w.cfg.Interval, time.Minute), w.Check) })
	}
	tasks.Wait()
}

func (w *Watcher) refresh(ctx context.Context) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, err := db.LatestRevisions(ctx, w.cfg.Pool)
	if err != nil {
		return fmt.Errorf("read the models' revisions: %w", err)
	}
	before := w.revisions.Swap(&now)
	for name, revision := range now {
		if before != nil && revision > max((*before)[name], 1) {
			w.changes.Add(1)
			w.cfg.Logger.Warn("THE MODEL HAS CHANGED behind its name: "+
				"cached scores are retired, and thresholds need another look "+
				"(modpipe rescore --sample 2000, then modpipe drift)", "model", name, "revision", revision)
		}
	}
	return w.refreshRollouts(ctx)
}

func (w *Watcher) refreshRollouts(ctx context.Context) error {
	rollouts, err := db.Rollouts(ctx, w.cfg.Pool, w.cfg.Endpoint)
	if err != nil {
		return err
	}
	for _, r := range rollouts {
		if r.Ended != nil {
			w.rolloutEnded.Store(max(w.rolloutEnded.Load(), r.Ended.UnixMicro()))
		}
		going := r.Since != nil
		switch {
		case going && !w.rollouts[r.Model]:
			w.cfg.Logger.Warn("a rollout seems to be going on: the old and the new model both answer under one name, "+
				"so this revision's scores are a mix; wait for its end before you rescore or choose thresholds",
				"model", r.Model, "revision", r.Revision)
		case !going && w.rollouts[r.Model]:
			w.cfg.Logger.Info("the rollout is over, and the scores that were cached during it are retired",
				"model", r.Model, "revision", r.Revision)
		}
		w.rollouts[r.Model] = going
	}
	return nil
}

// Check takes a reading if one is due and no other process has claimed it. It fails as pipeline.Engine.Run does.
func (w *Watcher) Check(ctx context.Context) error {
	c := w.cfg
	if c.Interval == 0 {
		return nil
	}
	claimed, err := db.ClaimCanaryTurn(ctx, c.Pool, c.Endpoint, c.Model, c.Interval)
	if err != nil || !claimed {
		return err
	}
	if err = w.compare(ctx); err != nil {
		undoCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = w.MakeDue(undoCtx) // If this fails too, the turn comes again after one interval.
	}
	return err
}

// MakeDue lets the next Check take a reading, however recent the last one was.
func (w *Watcher) MakeDue(ctx context.Context) error {
	return db.FreeCanaryTurn(ctx, w.cfg.Pool, w.cfg.Endpoint, w.cfg.Model)
}

// compare starts again if a check at another endpoint, or one that was made due, got ahead of it.
func (w *Watcher) compare(ctx context.Context) error {
	for range 3 {
		done, err := runCheck(ctx, w.cfg)
		if err != nil {
			return err
		}
		if done {
			break
		}
	}
	return w.refresh(ctx)
}
