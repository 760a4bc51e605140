package backfill

import (
	"context"
	"time"

	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/batchapi"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// destination is where a backfill's posts go.
type destination interface {
	// Target names it in checkpoints. A file that is finished for one target is not for another.
	Target() string
	// take runs an unfinished file to its end.
	take(ctx context.Context, f *file) error
	// stats counts what was sent to the scorer.
	stats() pipeline.Stats
}

// engineDestination scores the posts. It starts with the first unfinished file, so that finished ones cost nothing.
type engineDestination struct {
	*scorer.Session
	engine *pipeline.Engine
}

func (d *engineDestination) start(ctx context.Context) (err error) {
	if d.engine == nil {
		if err = d.Join(ctx, scorer.Bulk); err == nil {
			d.engine, err = d.BulkEngine(ctx, "backfill")
		}
	}
	return err
}

func (d *engineDestination) take(ctx context.Context, f *file) error {
	if err := d.start(ctx); err != nil {
		return err
	}
	return f.pass(ctx, d.engine.Run)
}

func (d *engineDestination) stats() pipeline.Stats {
	if d.engine == nil {
		return pipeline.Stats{}
	}
	return d.engine.Stats()
}

// topicDestination publishes the posts unscored.
type topicDestination struct {
	target   string
	producer *kafka.Producer
}

func openTopic(ctx context.Context, cfg Config) (*topicDestination, error) {
	topics, err := cfg.Cluster.Describe(ctx, []string{cfg.Topic})
	if err != nil {
		return nil, err
	}
	producer, err := cfg.Cluster.Producer(ctx, cfg.Topic)
	return &topicDestination{target: "topic " + cfg.Topic + "@" + topics[cfg.Topic].ID, producer: producer}, err
}

func (d *topicDestination) Target() string      { return d.target }
func (*topicDestination) stats() pipeline.Stats { return pipeline.Stats{} }

func (d *topicDestination) take(ctx context.Context, f *file) error {
	deadLetters := store.NewSink(f.cfg.Pool, store.KeepNone)
	return f.pass(ctx, func(ctx context.Context, src pipeline.Source) error {
		return d.producer.PublishPosts(ctx, src, f.cfg.Source, deadLetters)
	})
}

// batchDestination scores the posts through the Batch API.
type batchDestination struct {
	*scorer.Session
	sent   pipeline.Stats
	stored int64
}

func (d *batchDestination) take(ctx context.Context, f *file) error {
	if d.Watcher == nil {
		if err := d.Attach(ctx, 0); err != nil { // no canaries are sent, since they would draw on the live quota
			return err
		}
	}
	cfg := batchapi.Config{
		Client: d.Client, Pool: d.Pool, Owner: f.id(), Revision: d.Watcher.Revision, Logger: d.Log,
		MaxLines: f.cfg.BatchLines, Poll: max(f.cfg.BatchPoll, 10*time.Millisecond),
		Pass: func(ctx context.Context, collector pipeline.Scorer, cache pipeline.Cache) error {
			engine := d.Engine
			engine.Scorer, engine.Cache, engine.Limiter = collector, cache, nil
			return f.pass(ctx, pipeline.New(engine).Run)
		},
	}
	if d.CacheTTL >= 24*time.Hour { // answers must last in the cache until the next pass
		cfg.Cache = d.Engine.Cache
	}
	sent, err := batchapi.Run(ctx, cfg)
	d.stored += f.point.Stored - f.resumed.Stored
	d.sent.Requests += sent.Requests
	d.sent.Inputs += sent.Inputs
	d.sent.Tokens += sent.Tokens
	return err
}

// stats counts as hits the posts that this run stored beyond the inputs that it submitted, since
// every answer passes through the cache.
func (d *batchDestination) stats() pipeline.Stats {
	d.sent.CacheHits, d.sent.CacheMisses = max(d.stored-d.sent.Inputs, 0), d.sent.Inputs
	return d.sent
}
