package demo

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/job/imports"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/worker"
)

const group = "modpipe"

// stream fills the topic, and runs a worker on it for as long as follow takes.
func (d *demo) stream(ctx context.Context) error {
	produced, err := d.produce(ctx)
	if err != nil {
		return err
	}
	d.Logger.Info("produced the posts to the embedded Kafka broker", "rows", produced.Rows, "topic", topic)

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var following errgroup.Group
	var ready bool
	cfg := worker.Config{
		Kafka: worker.Kafka{Brokers: []string{d.services.Brokers}}, Topics: []string{topic}, Group: group,
		Source: d.Files.Source, MaxUndecodable: worker.Off,
		Pool: d.pool, Scoring: worker.Scoring(d.Scoring), Logger: d.Logger,
		OnReady: func(stats func() pipeline.Stats) {
			ready = true
			following.Go(func() error {
				defer stop()
				return d.follow(ctx, produced, stats)
			})
		},
	}
	if d.samples != "" { // a file's rows were published under the default fields
		cfg.Fields.Keep = []string{"forum"}
	}
	err = worker.Run(ctx, cfg)
	stop()
	if !ready {
		return cmp.Or(err, ctx.Err())
	}
	return cmp.Or(err, following.Wait())
}

// produce writes the samples as any producer would, and a file as backfill --to-topic does.
func (d *demo) produce(ctx context.Context) (job.Summary, error) {
	if d.samples == "" {
		d.Files.Pool, d.Files.Cluster, d.Files.Topic = d.pool, d.cluster, topic
		listings, err := archive.Expand(ctx, d.paths, d.Files.Options)
		if err != nil {
			return job.Summary{}, err
		}
		result, err := backfill.Run(ctx, d.Files, listings)
		return result.Summary, err
	}
	lines := sandbox.SampleLines(time.Now())
	if err := os.WriteFile(d.samples, lines, 0o600); err != nil { // the labels are imported from there
		return job.Summary{}, err
	}
	producer, err := d.cluster.Producer(ctx, topic)
	if err != nil {
		return job.Summary{}, err
	}
	var records []kafka.Record
	for line := range bytes.Lines(lines) {
		records = append(records, kafka.Record{Value: bytes.TrimSpace(line)})
	}
	return job.Summary{Rows: int64(len(records))}, producer.Publish(ctx, records)
}

// follow waits until the worker has finished the topic, and shows the result. With a dashboard it then waits for ctx.
func (d *demo) follow(ctx context.Context, produced job.Summary, stats func() pipeline.Stats) error {
	err := d.Files.Progress.Watch("the demo", produced.Rows, stats, func() error { return d.awaitNoLag(ctx) })
	if err != nil {
		return err
	}
	r := Result{Summary: job.SummaryOf(stats()), Source: d.Files.Source, StandIn: !d.Live, Query: db.ExampleQuery}
	// Rows that never reached Kafka count too.
	r.Rows = produced.Rows
	r.Dead += produced.Dead
	r.Skipped = r.Rows - r.Stored - r.Dead
	_ = db.RefreshStatistics(ctx, d.pool) // it only makes the queries faster
	if r.Overview, err = db.ReadOverview(ctx, d.pool, r.Source); err != nil {
		return err
	}
	if d.samples != "" {
		if r.Calibration, err = d.calibrate(ctx); err != nil {
			return err
		}
	}
	if d.Dashboard == nil {
		return d.Show(r)
	}
	url, stop := d.Dashboard(d.pool)
	defer stop()
	r.Services, d.services.Dashboard = &d.services, url
	if err := d.Show(r); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// awaitNoLag returns once every record is committed.
func (d *demo) awaitNoLag(ctx context.Context) error {
	for {
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
		if lag, err := d.cluster.Lag(ctx, group, []string{topic}); err == nil && kafka.TotalLag(lag) == 0 {
			return nil
		}
	}
}

// calibrate imports the samples' labels, and finds a threshold from them.
func (d *demo) calibrate(ctx context.Context) (*analysis.Calibration, error) {
	_, err := imports.Labels(ctx, d.pool, d.samples, imports.LabelOptions{
		Source: d.Files.Source, Category: sandbox.SampleCategory, IDField: "id", LabelField: "label",
	})
	if err != nil {
		return nil, err
	}
	subject, err := db.Pin(ctx, d.pool, db.Scope{Sources: []string{d.Files.Source}}, sandbox.SampleCategory)
	if err != nil {
		return nil, err
	}
	calibration, err := analysis.Calibrate(ctx, d.pool, subject, analysis.Target{}, db.Exact)
	return &calibration, err
}
