package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/ui/report"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/ui/metrics"
	"github.com/modpipe/modpipe/pipeline"
)

type runOptions struct {
	score    scoreOptions
	kafka    kafka.Config
	consumer kafka.ConsumerConfig
	verdicts verdictOptions
	format   string
	listen   string
}

func (a *app) runCommand() *cobra.Command {
	var o runOptions
	cmd := &cobra.Command{
		Use: "run", Short: "Score the posts of Kafka topics, until stopped", Args: cobra.NoArgs,
		Long: `Consumes topics as a consumer group and stores each post's scores. An offset is committed only
after its post's outcome is durable. SIGTERM finishes the requests in flight; a second signal exits at once.`,
		Example: "  modpipe run --brokers localhost:9092 --topic posts --tier 3",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := a.stream(cmd.Context(), &o); !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		},
	}
	flags := cmd.Flags()
	bindKafka(flags, &o.kafka)
	bindGroup(flags, &o.consumer)
	flags.Var(newValue(&o.consumer.Start, "oldest|newest|TIME", "oldest", parseStart), "start-from", "where a new group starts")
	flags.Var(newDuration(&o.consumer.SessionTimeout, "10s"), "session-timeout", "how long a dead worker's partitions wait for another")
	flags.Var(newCount(&o.consumer.MaxUndecodable, "100", 0), "max-undecodable", "stop if a topic starts with this many unreadable records; 0 never stops")
	flags.StringVar(&o.consumer.Source, "source", "", "`NAME` to store the posts under (default the topic)")
	flags.StringVar(&o.listen, "listen", "", "`ADDR` for /metrics, /healthz and /readyz")
	bindPlainText(flags, &o.format)
	bindFields(flags, &o.consumer.Fields)
	o.verdicts.bind(flags)
	o.score.bind(flags)
	return cmd
}

func parseStart(s string) (kafka.Start, error) {
	switch strings.ToLower(s) {
	case "oldest":
		return kafka.Oldest, nil
	case "newest":
		return kafka.Newest, nil
	}
	t, err := parseTime(s)
	return kafka.StartAt(t), err
}

func (a *app) stream(ctx context.Context, o *runOptions) error {
	o.consumer.Topics = slices.Compact(slices.Sorted(slices.Values(o.consumer.Topics)))
	switch {
	case len(o.consumer.Topics) == 0 || o.consumer.Topics[0] == "":
		return usagef("no topic: pass --topic")
	case a.databaseURL == "":
		return usagef("run needs a database: set DATABASE_URL or --database-url")
	case slices.Contains(o.consumer.Topics, o.verdicts.topic):
		return usagef("--output-topic is also read, so verdicts would be scored as posts: choose another topic")
	case o.consumer.SessionTimeout < time.Second:
		return usagef("--session-timeout must be at least 1s")
	}
	if err := o.verdicts.check(); err != nil {
		return err
	}
	cluster, err := a.openCluster(o.kafka, append(o.consumer.Topics, o.verdicts.topic)...)
	if err != nil {
		return err
	}
	s, err := a.newScoring(&o.score)
	if err != nil {
		return err
	}
	if _, err := cluster.Describe(ctx, o.consumer.Topics); err != nil {
		return err
	}
	pool, err := a.openDatabase(ctx, writes)
	if err != nil {
		return err
	}
	w, err := s.newWorker(ctx, pool, cluster, o)
	if err != nil {
		return err
	}
	return w.run(ctx)
}

// worker is the streaming process, of run and of demo.
type worker struct {
	*scoring
	engine   *pipeline.Engine
	consumer *kafka.Consumer
}

func (s *scoring) newWorker(ctx context.Context, pool *pgxpool.Pool, cluster *kafka.Cluster, o *runOptions) (_ *worker, err error) {
	measured := metrics.New()
	s.config.Scorer = measured.Scorer(s.config.Scorer)
	if err := s.join(ctx, pool, true); err != nil {
		return nil, err
	}
	s.config.Sink = measured.Sink(s.config.Sink)
	if err := s.addVerdicts(ctx, cluster, o.verdicts); err != nil {
		return nil, err
	}
	o.consumer.PlainText, o.consumer.Logger = o.format == "text", s.log
	w := &worker{s, pipeline.New(s.config), cluster.Consumer(o.consumer)}

	s.heartbeat(ctx, "run", func() (pipeline.Stats, *int64) {
		stats, status := w.engine.Stats(), w.consumer.Status()
		stats.Trouble = cmp.Or(stats.Trouble, status.Trouble)
		return stats, new(kafka.TotalLag(status.Lag))
	})
	if o.listen != "" {
		listener, err := listen(ctx, o.listen)
		if err != nil {
			return nil, err
		}
		s.serveHTTP(ctx, listener, measured.Handler(func() metrics.State {
			state := metrics.State{Engine: w.engine.Stats(), Kafka: w.consumer.Status(), Limits: o.score.limits(), ModelChanges: s.watcher.Changes()}
			if state.Share, state.Scale = s.limiter.State(); ctx.Err() != nil {
				state.Trouble = errors.New("stopping")
			}
			return state
		}))
		s.log.Info("serving /metrics, /healthz and /readyz", "url", "http://"+listener.Addr().String())
	}
	return w, nil
}

func (w *worker) run(ctx context.Context) error {
	model, err := w.engine.Check(ctx)
	if err != nil {
		return err
	}
	if err := w.watcher.Check(ctx); err != nil {
		return err
	}
	w.log.Info("the endpoint answers", "endpoint", w.client.Endpoint(), "model", model, "revision", w.watcher.Revision(model))
	err = w.consumer.Run(ctx, w.engine.Run)
	stats := w.engine.Stats()
	w.log.Info("stopped", "stored", stats.Scored+stats.Incomplete, "flagged", stats.Flagged, "incomplete", stats.Incomplete, "blank", stats.Blank,
		"tombstones", stats.Deleted, "dead", stats.Dead, "requests", stats.Requests, "cache_hit_rate", report.Percent(usageOf(stats).CacheHitRate))
	return err
}
