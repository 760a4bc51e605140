// Package scorer assembles what every scoring command needs around the engine: a scorer, its share of the quota, the
// canaries, the cache and the sink. New makes a Session from a Config. The folders below hold the parts.
package scorer

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/scorer/canary"
	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// Priority says whose requests go first when the quota is short.
type Priority bool

// A stream is Live, and never waits for a Bulk job.
const (
	Live Priority = true
	Bulk Priority = false
)

// Session is one process's use of a scorer. After New, set Pool, call Join or Attach, and Close at the end.
type Session struct {
	Pool *pgxpool.Pool
	Log  *slog.Logger
	// Endpoint names the scorer. Its quota, canaries and cache entries are kept under that name.
	Endpoint string
	// Client is nil if the scorer runs in the process.
	Client  *openai.Client
	Limits  quota.Limits
	Limiter *quota.Limiter
	// CacheTTL is 0 if there is no cache.
	CacheTTL time.Duration
	// Join and Attach set Watcher, and complete Engine with a sink and a cache.
	Engine  pipeline.Config
	Watcher *canary.Watcher

	cfg     Config
	model   string
	closers []func()
}

// New checks cfg. It sends nothing and holds nothing open, so it can come before anything slow.
func New(cfg Config, log *slog.Logger) (*Session, error) {
	limits, err := cfg.Limits()
	if err != nil {
		return nil, err
	}
	if cfg.Model == builtin.Name {
		log.Warn(builtin.Caveat)
		cfg.Scorer, cfg.ScorerName = builtin.Scorer{}, builtin.Name
		cfg.NoCache = true // Scoring a text takes less than looking it up.
	}
	cfg.BatchSize = cmp.Or(cfg.BatchSize, 32) // the engine's default, which the canaries' cost depends on
	s := &Session{Log: log, Limits: limits, Limiter: quota.NewLimiter(limits), cfg: cfg}
	if !cfg.NoCache {
		s.CacheTTL = Number(cfg.CacheTTL, 30*24*time.Hour)
	}
	s.Engine = pipeline.Config{
		Limiter: s.Limiter, Logger: log, DrainTimeout: cfg.DrainTimeout,
		BatchSize: cfg.BatchSize, BatchTokens: cfg.BatchTokens, Concurrency: cfg.Concurrency,
	}
	endpoint := cfg.Endpoint()
	if cfg.Scorer != nil {
		s.Endpoint = "scorer:" + cfg.ScorerName // no base URL starts like this
		s.Engine.Scorer = custom{next: cfg.Scorer, name: cfg.ScorerName, timeout: endpoint.Timeout}
		return s, nil
	}
	endpoint.Exhausted = s.Limiter.Pause
	if s.Client, err = openai.New(endpoint); err != nil {
		return nil, err
	}
	s.onClose(s.Client.Close)
	s.Engine.Scorer, s.Endpoint, s.model = s.Client, s.Client.Endpoint(), endpoint.Model
	return s, nil
}

// Target names the scorer and the requested model. Cache entries and checkpoints are stored under it.
func (s *Session) Target() string { return s.Endpoint + " " + s.model }

// Join takes a share of the quota that all processes on the database divide, and then calls Attach.
func (s *Session) Join(ctx context.Context, priority Priority) error {
	if s.Limits != (quota.Limits{}) {
		s.Log.Info("the limits in force, shared by all processes on this database; "+
			"--tier raises them, or --tpm, --rpm and --rpd", "limits", s.Limits.String())
	} else if s.cfg.Model != builtin.Name {
		s.Log.Info("no limits are in force; --tier sets them, or --tpm, --rpm and --rpd")
	}
	membership, err := quota.Join(ctx, s.Limiter, s.Pool, s.Endpoint, priority == Live, s.Log)
	if err != nil {
		return err
	}
	s.onClose(membership.Leave)

	// An interval of 110 times a reading's cost keeps the canaries under 1% of even a very small quota.
	byDefault := max(time.Hour, 110*s.Limits.Steady(canary.Cost(s.cfg.BatchSize)))
	return s.Attach(ctx, Number(s.cfg.CanaryInterval, byDefault))
}

// Attach adds the sink, the cache and the models' revisions. With a canaryInterval of 0 it draws on no quota.
func (s *Session) Attach(ctx context.Context, canaryInterval time.Duration) (err error) {
	s.Watcher, err = canary.New(ctx, canary.Config{
		Pool: s.Pool, Engine: s.Engine, Endpoint: s.Endpoint, Model: s.model, Interval: canaryInterval, Logger: s.Log,
		StoreText: s.cfg.StoreText,
	})
	if err != nil {
		return err
	}
	s.Engine.Revision = s.Watcher.Revision
	sink := store.NewSink(s.Pool, cmp.Or(s.cfg.StoreText, store.KeepAll))
	s.Engine.Sink = sink
	s.Engine.Holds = sink.Holds
	if s.CacheTTL > 0 {
		s.Engine.Cache = s.Watcher.Cache(store.NewCache(s.Pool, s.Target(), s.CacheTTL))
	}
	s.background(ctx, s.Watcher.Run)
	sweep := func(ctx context.Context) error {
		return db.SweepCache(ctx, s.Pool, Number(s.cfg.CacheEntries, 20_000_000))
	}
	s.onClose(func() {
		if ctx.Err() == nil { // A job that ends by itself leaves the cache within its bound.
			_ = sweep(ctx) // The next process sweeps too.
		}
	})
	s.every(ctx, 10*time.Minute, sweep)
	// Sinks fold as they write. This takes the last erased posts out of the summaries once a stream is quiet.
	s.every(ctx, time.Minute, func(ctx context.Context) error { return db.FoldSummaries(ctx, s.Pool) })
	return nil
}

// BulkEngine returns the engine of a command that scores a finite source. It follows Join.
func (s *Session) BulkEngine(ctx context.Context, command string) (*pipeline.Engine, error) {
	// The canaries go first, so that a cache which a change of model has outdated is not used.
	if err := s.Watcher.Check(ctx); err != nil {
		return nil, err
	}
	engine := pipeline.New(s.Engine)
	s.Heartbeat(ctx, command, func() (pipeline.Stats, *int64) { return engine.Stats(), nil })
	return engine, nil
}

// Close stops the background tasks and gives up the share of the quota. The pool must still be open, and stays so.
func (s *Session) Close() {
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
}

func (s *Session) onClose(closer func()) { s.closers = append(s.closers, closer) }

// background runs task until Close. It outlasts ctx, since an engine that drains still needs it.
func (s *Session) background(ctx context.Context, task func(context.Context)) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	s.onClose(func() {
		cancel()
		running.Wait()
	})
}

// every runs a chore now and after each interval. A failure waits for the next turn.
func (s *Session) every(ctx context.Context, interval time.Duration, chore func(context.Context) error) {
	s.background(ctx, func(ctx context.Context) {
		for ctx.Err() == nil {
			if err := chore(ctx); err != nil {
				s.Log.Debug("a chore failed", "error", err)
			}
			select {
			case <-time.After(interval):
			case <-ctx.Done():
			}
		}
	})
}
