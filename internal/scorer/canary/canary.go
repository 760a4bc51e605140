// Package canary notices a model that changes behind an unchanged name. The fleet takes turns to
// score a fixed set of texts, and opens a new revision when their scores shift.
//
// Each process has one Watcher, which takes its turns and knows the current revisions.
package canary

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/pipeline"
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
	Logger   *slog.Logger
}

// Watcher knows each model's current revision.
type Watcher struct {
	cfg Config
	// mu orders the refreshes.
	mu        sync.Mutex
	revisions atomic.Pointer[map[string]int]
	changes   atomic.Int64
}

// Cost returns the requests and estimated tokens of one reading.
func Cost(batchSize int) (requests, tokens int64) {
	for _, text := range texts {
		tokens += int64(len(text)/4 + 1)
	}
	return int64((len(texts) + batchSize - 1) / batchSize), tokens
}

// New reads the current revisions.
func New(ctx context.Context, cfg Config) (*Watcher, error) {
	w := &Watcher{cfg: cfg}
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

func (w *Watcher) compare(ctx context.Context) error {
	model, first, err := w.read(ctx)
	if err != nil || model == "" {
		return err
	}
	if err := w.refresh(ctx); err != nil {
		return err
	}
	revision := db.CanaryRevision{Endpoint: w.cfg.Endpoint, Model: model, Revision: w.Revision(model)}
	baseline, err := db.CanaryBaseline(ctx, w.cfg.Pool, revision)
	if err == nil && baseline == nil {
		return w.open(ctx, revision, first)
	}
	if err != nil || !shifted(baseline, first) {
		return err
	}
	again, second, err := w.read(ctx)
	if err != nil || again != model || !shifted(baseline, first, second) {
		return err
	}
	revision.Revision++
	return w.open(ctx, revision, second)
}

func (w *Watcher) open(ctx context.Context, revision db.CanaryRevision, baseline reading) error {
	if err := db.OpenCanaryRevision(ctx, w.cfg.Pool, revision, baseline); err != nil {
		return fmt.Errorf("store the canaries' baseline: %w", err)
	}
	return w.refresh(ctx)
}

// read scores the canaries with an engine of their own, which has no cache. The model is "" if several answered.
func (w *Watcher) read(ctx context.Context) (model string, _ reading, err error) {
	p := &pass{scores: reading{}, models: map[string]bool{}}
	cfg := w.cfg.Engine
	cfg.Sink = p
	cfg.Cache = nil
	cfg.Concurrency = 1
	if err := pipeline.New(cfg).Run(ctx, p); err != nil || len(p.models) != 1 {
		return "", nil, err
	}
	return slices.Collect(maps.Keys(p.models))[0], p.scores, nil
}

// pass is the source and the sink of one reading.
type pass struct {
	scores reading
	models map[string]bool
}

func (*pass) Read(context.Context) ([]*pipeline.Message, error) {
	messages := make([]*pipeline.Message, len(texts))
	for i, text := range texts {
		messages[i] = &pipeline.Message{ID: strconv.Itoa(i), Position: "canary " + strconv.Itoa(i), Text: text}
	}
	return messages, io.EOF
}

func (p *pass) Write(_ context.Context, outcomes []*pipeline.Outcome) error {
	for _, o := range outcomes {
		if o.Result == nil {
			continue
		}
		scores := map[string]float64{}
		for _, s := range o.Result.Scores {
			if s.Assessed {
				scores[s.Category] = s.Value
			}
		}
		p.scores[o.Message.Text] = scores
		p.models[o.Result.Model] = true
	}
	return nil
}
