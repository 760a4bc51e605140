// Package worker streams Kafka topics through a scorer into Postgres, inside any Go program. Fill in a Config and
// call Run, which is all that the command modpipe run does. No setting is read from the environment.
package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/internal/ui/listen"
	"github.com/modpipe/modpipe/internal/ui/metrics"
	"github.com/modpipe/modpipe/internal/ui/words"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// ErrConfig matches, with errors.Is, an error of Run about a Config that is incomplete or contradicts itself.
var ErrConfig = errors.New("wrong configuration")

// configError keeps its cause's message.
type configError struct{ error }

func (configError) Is(target error) bool { return target == ErrConfig }

// Run scores the topics' posts until ctx ends. Then it saves the answers in flight, commits, and returns nil.
// An offset is committed only once its post's outcome is durable.
//
// Run returns an error if cfg is wrong, or if the brokers, the database or the scorer refuse it at the start.
// Later faults of theirs are waited out.
func Run(ctx context.Context, cfg Config) error {
	if err := cfg.check(); err != nil {
		return configError{error: fmt.Errorf("worker.Config: %w", err)}
	}
	cfg.Topics = slices.Compact(slices.Sorted(slices.Values(cfg.Topics)))
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if err := connectAndStream(ctx, cfg); !errors.Is(err, ctx.Err()) {
		return err
	}
	return nil
}

// connectAndStream opens the parts, those that fail fastest first, and closes them after the stream.
func connectAndStream(ctx context.Context, cfg Config) error {
	cluster, err := kafka.NewCluster(kafka.Config(cfg.Kafka))
	if err != nil {
		return configError{error: err}
	}
	defer cluster.Close()
	schemas, err := registry.New(registry.Config(cfg.SchemaRegistry))
	if err != nil {
		return configError{error: err}
	}
	defer schemas.Close()
	// A registry that is only down is waited for, once a record needs it.
	if err := schemas.Check(ctx); errors.Is(err, registry.ErrSettings) {
		return err
	}
	session, err := scorer.New(scorer.Config(cfg.Scoring), cfg.Logger)
	if err != nil {
		return err
	}
	if _, err := cluster.Describe(ctx, cfg.Topics); err != nil {
		return err
	}
	for _, topic := range cfg.Topics {
		if err := cluster.CheckRead(ctx, topic); err != nil {
			return err
		}
	}
	if session.Pool = cfg.Pool; cfg.Pool == nil {
		if session.Pool, err = store.Connect(ctx, cfg.DatabaseURL); err != nil {
			return err
		}
		defer session.Pool.Close()
	}
	defer session.Close()
	if err := db.EnsureWritable(ctx, session.Pool, cfg.NoMigrate); err != nil {
		return err
	}
	w := &worker{cfg: cfg, session: session, metrics: metrics.New()}
	if err := w.assemble(ctx, cluster, schemas); err != nil {
		return err
	}
	return w.stream(ctx)
}

type worker struct {
	cfg      Config
	session  *scorer.Session
	metrics  *metrics.Metrics
	engine   *pipeline.Engine
	consumer *kafka.Consumer
}

// assemble makes the engine and the consumer. An outcome is stored, measured, published and told, in that order.
func (w *worker) assemble(ctx context.Context, cluster *kafka.Cluster, schemas *registry.Client) error {
	parts := &w.session.Engine
	parts.Scorer = w.metrics.Scorer(parts.Scorer)
	if err := w.session.Join(ctx, scorer.Live); err != nil {
		return err
	}
	parts.Sink = w.metrics.Sink(parts.Sink)
	if err := w.session.PublishVerdicts(ctx, cluster, scorer.Verdicts(w.cfg.Verdicts)); err != nil {
		return err
	}
	if w.cfg.OnOutcome != nil {
		parts.Sink = tellingSink{next: parts.Sink, tell: w.cfg.OnOutcome}
	}
	w.engine = pipeline.New(*parts)
	reading := w.cfg.consumer()
	reading.Registry = schemas
	w.consumer = cluster.Consumer(reading)
	w.session.Heartbeat(ctx, "run", func() (pipeline.Stats, *int64) {
		stats, status := w.engine.Stats(), w.consumer.Status()
		stats.Trouble = cmp.Or(stats.Trouble, status.Trouble)
		return stats, new(kafka.TotalLag(status.Lag))
	})
	return nil
}

func (w *worker) stream(ctx context.Context) error {
	log, watcher := w.cfg.Logger, w.session.Watcher
	if w.cfg.Listen != "" {
		listener, err := listen.Open(ctx, w.cfg.Listen)
		if err != nil {
			return err
		}
		url, stop := listen.Serve(listener, w.metrics.Handler(func() metrics.State { return w.state(ctx) }), log)
		defer stop()
		log.Info("serving /metrics, /healthz and /readyz", "url", url)
	}
	model, err := w.engine.Check(ctx)
	if err != nil {
		return err
	}
	if err := watcher.Check(ctx); err != nil {
		return err
	}
	log.Info("the endpoint answers", "endpoint", w.session.Endpoint, "model", model,
		"revision", watcher.Revision(model))
	if w.cfg.OnReady != nil {
		w.cfg.OnReady(w.engine.Stats)
	}
	err = w.consumer.Run(ctx, w.engine.Run)
	stats := w.engine.Stats()
	log.Info("stopped", "stored", stats.Scored+stats.Incomplete, "flagged", stats.Flagged,
		"incomplete", stats.Incomplete, "blank", stats.Blank, "tombstones", stats.Deleted, "dead", stats.Dead,
		"requests", stats.Requests, "cache_hit_rate", words.Percent(job.SummaryOf(stats).CacheHitRate))
	return err
}

// state is what the metrics and the health checks show.
func (w *worker) state(ctx context.Context) metrics.State {
	state := metrics.State{
		Engine: w.engine.Stats(), Kafka: w.consumer.Status(),
		Limits: w.session.Limits, ModelChanges: w.session.Watcher.Changes(),
	}
	state.Share, state.Scale = w.session.Limiter.State()
	if ctx.Err() != nil {
		state.Trouble = errors.New("stopping")
	}
	return state
}

// tellingSink tells of each outcome that next has made durable.
type tellingSink struct {
	next pipeline.Sink
	tell func(*pipeline.Outcome)
}

func (s tellingSink) Write(ctx context.Context, outcomes []*pipeline.Outcome) error {
	if err := s.next.Write(ctx, outcomes); err != nil {
		return err
	}
	for _, outcome := range outcomes {
		s.tell(outcome)
	}
	return nil
}
