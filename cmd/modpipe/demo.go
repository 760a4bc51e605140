package main

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/source/record"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
)

const demoTopic = "posts"

type demoOptions struct {
	run        runOptions
	files      backfill.Config
	live, keep bool
	listen     string

	// samples is the file of the built-in posts, if those are used.
	samples   string
	dashboard *dashboard
}

func (a *app) demoCommand() *cobra.Command {
	var o demoOptions
	cmd := &cobra.Command{
		Use: "demo [FILE]", Short: "Try the whole pipeline, with no key and no set-up", Args: cobra.MaximumNArgs(1),
		Long: `Starts an embedded Kafka broker, a temporary Postgres and a stand-in endpoint, and runs sample posts
or your file through the same worker as run. It ignores DATABASE_URL, and without --live also the key and the base URL.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if a.fromEnv["database-url"] {
				a.databaseURL = ""
			}
			if !o.live && cmd.Flags().Changed("base-url") && !a.fromEnv["base-url"] {
				return usagef("--base-url needs --live; without it the demo uses its stand-in")
			}
			return a.demo(cmd.Context(), &o, args)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&o.live, "live", false, "use the real endpoint, with OPENAI_API_KEY")
	flags.BoolVar(&o.keep, "keep", false, "leave the services and the dashboard running until Ctrl-C")
	flags.StringVar(&o.listen, "listen", "127.0.0.1:0", "`ADDR` of the dashboard, with --keep")
	flags.StringVar(&o.files.Source, "source", "", "`NAME` to store the posts under (default the file's name)")
	a.bindArchive(flags, &o.files.Options)
	bindFields(flags, &o.files.Fields)
	o.run.score.bind(flags)
	return cmd
}

func (a *app) demo(ctx context.Context, o *demoOptions, args []string) error {
	path, err := a.demoFile(o, args)
	if err == nil && o.keep {
		o.dashboard, err = a.listenForDashboard(ctx, o.listen)
	}
	if err != nil {
		return err
	}
	s, err := a.demoScoring(o)
	if err != nil {
		return err
	}
	if o.files.Pool, err = a.demoDatabase(ctx); err != nil {
		return err
	}
	broker, err := sandbox.StartBroker(kfake.SeedTopics(4, demoTopic, "verdicts"))
	if err != nil {
		return err
	}
	a.onClose(broker.Close)
	cluster, err := a.openCluster(kafka.Config{Brokers: broker.ListenAddrs()}, demoTopic)
	if err != nil {
		return err
	}

	produced, err := a.produceDemo(ctx, o, cluster, path)
	if err != nil {
		return err
	}
	a.log.Info("produced the posts to the embedded Kafka broker", "rows", produced.Rows, "topic", demoTopic)

	if o.samples == "" {
		o.files.Fields = record.Defaults() // the file's rows were published in the default form
	}
	o.run.consumer = kafka.ConsumerConfig{Group: "modpipe", Topics: []string{demoTopic}, Start: kafka.Oldest,
		Source: o.files.Source, Fields: o.files.Fields, SessionTimeout: 10 * time.Second}
	w, err := s.newWorker(ctx, o.files.Pool, cluster, &o.run)
	if err != nil {
		return err
	}
	workerCtx, stop := context.WithCancel(ctx)
	running, runningCtx := errgroup.WithContext(workerCtx)
	running.Go(func() error { return w.run(workerCtx) })
	err = a.showProgress("the demo", w.engine, produced.Rows, func() error { return awaitNoLag(runningCtx, cluster) })
	if err == nil {
		err = a.reportDemo(ctx, o, w, produced, broker.ListenAddrs()[0])
	}
	if err == nil && o.keep {
		<-runningCtx.Done()
	}
	stop()
	return cmp.Or(running.Wait(), err)
}

// produceDemo writes the samples as any producer would, and a file as backfill --to-topic does.
func (a *app) produceDemo(ctx context.Context, o *demoOptions, cluster *kafka.Cluster, path string) (r backfillReport, err error) {
	if o.samples == "" {
		topic, err := a.newTopicDestination(ctx, o.files.Pool, cluster, demoTopic, "")
		if err != nil {
			return r, err
		}
		return a.backfillFiles(ctx, o.files, []string{path}, topic)
	}
	lines, err := os.ReadFile(path)
	if err != nil {
		return r, err
	}
	producer, err := a.openProducer(ctx, cluster, demoTopic)
	if err != nil {
		return r, err
	}
	var records []kafka.Record
	for line := range bytes.Lines(lines) {
		records = append(records, kafka.Record{Value: bytes.TrimSpace(line)})
	}
	r.Rows = int64(len(records))
	return r, producer.Publish(ctx, records)
}

// demoFile returns the file to produce, and settles the source.
func (a *app) demoFile(o *demoOptions, args []string) (string, error) {
	if len(args) == 1 {
		o.files.Source = cmp.Or(o.files.Source, archive.Name(args[0]))
		return args[0], nil
	}
	dir, err := os.MkdirTemp("", "modpipe-demo-")
	if err != nil {
		return "", err
	}
	a.onClose(func() { _ = os.RemoveAll(dir) })
	o.files.Source, o.files.Fields = cmp.Or(o.files.Source, "samples"), record.Defaults()
	o.files.Fields.Keep = []string{"forum"}
	o.samples = filepath.Join(dir, "samples.jsonl")
	return o.samples, os.WriteFile(o.samples, sandbox.SampleLines(time.Now()), 0o600)
}

func (a *app) demoScoring(o *demoOptions) (*scoring, error) {
	if score := &o.run.score; !o.live {
		standIn, err := sandbox.StartStandIn("127.0.0.1:0", sandbox.Behaviour{})
		if err != nil {
			return nil, err
		}
		a.onClose(standIn.Close)
		score.endpoint.BaseURL, score.endpoint.APIKey = standIn.URL, "none"
		if !score.flags.Changed("tier") || a.fromEnv["tier"] {
			score.tier = quota.Limits{}
		}
	}
	return a.newScoring(&o.run.score)
}

func (a *app) demoDatabase(ctx context.Context) (*pgxpool.Pool, error) {
	if a.databaseURL == "" {
		server, err := localdb.StartTemporary(ctx, a.localOptions())
		if err != nil {
			return nil, err
		}
		a.onClose(func() {
			if err := server.Close(); err != nil {
				a.log.Warn("the temporary Postgres was not removed", "error", err)
			}
		})
		a.databaseURL, a.temporary = server.URL, true
	}
	return a.openDatabase(ctx, writes)
}

// awaitNoLag returns once every record is committed.
func awaitNoLag(ctx context.Context, cluster *kafka.Cluster) error {
	for {
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
		if lag, err := cluster.Lag(ctx, "modpipe", []string{demoTopic}); err == nil && kafka.TotalLag(lag) == 0 {
			return nil
		}
	}
}
