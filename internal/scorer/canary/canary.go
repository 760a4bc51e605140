// Package canary notices a model that changes behind an unchanged name. The fleet takes turns to
// score a fixed set of texts, and opens a new revision when their scores shift.
package canary

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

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
	rows, _ := w.cfg.Pool.Query(ctx, `select name, max(revision) from modpipe.model group by name`)
	now := map[string]int{}
	var name string
	var revision int
	if _, err := pgx.ForEachRow(rows, []any{&name, &revision}, func() error { now[name] = revision; return nil }); err != nil {
		return fmt.Errorf("read the models' revisions: %w", err)
	}
	before := w.revisions.Swap(&now)
	for name, revision := range now {
		if before != nil && revision > max((*before)[name], 1) {
			w.changes.Add(1)
			w.cfg.Logger.Warn("THE MODEL HAS CHANGED behind its name: cached scores are retired, and thresholds need another look "+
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
	tag, err := c.Pool.Exec(ctx, `
		insert into modpipe.canary_turn as t (endpoint, model, claimed_at) values ($1, $2, now())
		on conflict (endpoint, model) do update set claimed_at = now() where t.claimed_at <= now() - $3::interval`, c.Endpoint, c.Model, c.Interval)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	if err = w.compare(ctx); err != nil {
		undoCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = w.MakeDue(undoCtx) // if this fails too, the turn comes again after one interval
	}
	return err
}

// MakeDue lets the next Check take a reading, however recent the last one was.
func (w *Watcher) MakeDue(ctx context.Context) error {
	_, err := w.cfg.Pool.Exec(ctx, `delete from modpipe.canary_turn where endpoint = $1 and model = $2`, w.cfg.Endpoint, w.cfg.Model)
	return err
}

func (w *Watcher) compare(ctx context.Context) error {
	model, first, err := w.read(ctx)
	if err != nil || model == "" {
		return err
	}
	if err := w.refresh(ctx); err != nil {
		return err
	}
	revision := w.Revision(model)
	var baseline reading
	err = w.cfg.Pool.QueryRow(ctx, `select scores from modpipe.canary_baseline where endpoint = $1 and model = $2 and revision = $3`,
		w.cfg.Endpoint, model, revision).Scan(&baseline)
	if errors.Is(err, pgx.ErrNoRows) {
		return w.open(ctx, model, revision, first)
	}
	if err != nil || !shifted(baseline, first) {
		return err
	}
	again, second, err := w.read(ctx)
	if err != nil || again != model || !shifted(baseline, first, second) {
		return err
	}
	return w.open(ctx, model, revision+1, second)
}

func (w *Watcher) open(ctx context.Context, model string, revision int, baseline reading) error {
	_, err := w.cfg.Pool.Exec(ctx, `
		with opened as (insert into modpipe.model (name, revision) values ($2, $3) on conflict do nothing)
		insert into modpipe.canary_baseline (endpoint, model, revision, scores) values ($1, $2, $3, $4) on conflict do nothing`,
		w.cfg.Endpoint, model, revision, baseline)
	if err != nil {
		return fmt.Errorf("store the canaries' baseline: %w", err)
	}
	return w.refresh(ctx)
}

// read scores the canaries with an engine of their own, which has no cache. The model is "" if several answered.
func (w *Watcher) read(ctx context.Context) (model string, _ reading, err error) {
	p := &pass{scores: reading{}, models: map[string]bool{}}
	cfg := w.cfg.Engine
	cfg.Sink, cfg.Cache, cfg.Concurrency = p, nil, 1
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
		p.scores[o.Message.Text], p.models[o.Result.Model] = scores, true
	}
	return nil
}
