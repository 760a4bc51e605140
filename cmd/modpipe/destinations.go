package main

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/scorer/batchapi"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// destination also opens the database, after the checks that need none, and sets o.files.Pool.
func (a *app) destination(ctx context.Context, o *backfillOptions) (_ destination, err error) {
	if o.topic != "" {
		cluster, err := a.openCluster(o.kafka, o.topic)
		if err != nil {
			return nil, err
		}
		if o.files.Pool, err = a.openDatabase(ctx, writes); err != nil {
			return nil, err
		}
		return a.newTopicDestination(ctx, o.files.Pool, cluster, o.topic, o.files.Source)
	}
	s, err := a.newScoring(&o.score)
	if err != nil {
		return nil, err
	}
	if o.files.Pool, err = a.openDatabase(ctx, writes); err != nil {
		return nil, err
	}
	if o.batchAPI {
		return &batchDestination{scoring: s, flags: o}, nil
	}
	return &engineDestination{scoring: s, db: o.files.Pool}, nil
}

// engineDestination starts with the first unfinished file, so that finished ones cost nothing.
type engineDestination struct {
	*scoring
	db     *pgxpool.Pool
	engine *pipeline.Engine
}

func (d *engineDestination) take(ctx context.Context, job *backfill.Job, progress func(backfill.Counts, float64)) (err error) {
	if d.engine == nil {
		if err := d.join(ctx, d.db, false); err != nil {
			return err
		}
		if d.engine, err = d.bulkEngine(ctx, "backfill"); err != nil {
			return err
		}
	}
	return job.Pass(ctx, d.engine.Run, progress)
}

func (d *engineDestination) usage() usage {
	if d.engine == nil {
		return usage{}
	}
	return usageOf(d.engine.Stats())
}

type topicDestination struct {
	name, source string
	producer     *kafka.Producer
	deadLetters  pipeline.Sink
}

func (a *app) newTopicDestination(ctx context.Context, pool *pgxpool.Pool, cluster *kafka.Cluster, topic, source string) (destination, error) {
	topics, err := cluster.Describe(ctx, []string{topic})
	if err != nil {
		return nil, err
	}
	producer, err := a.openProducer(ctx, cluster, topic)
	return topicDestination{"topic " + topic + "@" + topics[topic].ID, source, producer, store.NewSink(pool, store.KeepNone)}, err
}

func (d topicDestination) target() string { return d.name }
func (topicDestination) usage() usage     { return usage{} }

func (d topicDestination) take(ctx context.Context, job *backfill.Job, progress func(backfill.Counts, float64)) error {
	return job.Pass(ctx, func(ctx context.Context, src pipeline.Source) error {
		return d.producer.PublishPosts(ctx, src, d.source, d.deadLetters)
	}, progress)
}

type batchDestination struct {
	*scoring
	flags  *backfillOptions
	sent   pipeline.Stats
	stored int64
}

func (d *batchDestination) take(ctx context.Context, job *backfill.Job, progress func(backfill.Counts, float64)) error {
	pool := d.flags.files.Pool
	if d.watcher == nil {
		if err := d.attach(ctx, pool, 0); err != nil { // no canaries: they would draw on the live quota
			return err
		}
	}
	cfg := batchapi.Config{Client: d.client, Pool: pool, Owner: job.ID(), Revision: d.watcher.Revision,
		MaxLines: d.flags.batchLines, Poll: max(d.flags.batchPoll, 10*time.Millisecond), Logger: d.log,
		Pass: func(ctx context.Context, scorer pipeline.Scorer, cache pipeline.Cache) error {
			pass := d.config
			pass.Scorer, pass.Cache, pass.Limiter = scorer, cache, nil
			return job.Pass(ctx, pipeline.New(pass).Run, progress)
		}}
	if d.options.cacheTTL >= 24*time.Hour { // answers wait there for the next pass
		cfg.Cache = d.config.Cache
	}
	sent, err := batchapi.Run(ctx, cfg)
	d.stored += job.Counts().Stored - job.Resumed.Stored
	d.sent.Requests += sent.Requests
	d.sent.Inputs += sent.Inputs
	d.sent.Tokens += sent.Tokens
	return err
}

// usage counts as hits the posts that this run stored beyond the inputs that it submitted, since
// every answer passes through the cache.
func (d *batchDestination) usage() usage {
	d.sent.CacheHits, d.sent.CacheMisses = max(d.stored-d.sent.Inputs, 0), d.sent.Inputs
	return usageOf(d.sent)
}
