// Package demo runs sample posts, or a user's file, through a real worker. Run starts an embedded broker for it, and
// unless its Config says otherwise a temporary Postgres and an endpoint that serves the built-in model.
package demo

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/store"
)

const topic = "posts"

// Config describes a demo.
type Config struct {
	// Files says how the user's file is read.
	Files backfill.Config
	// Live uses the endpoint of Scoring, and not the built-in model.
	Live    bool
	Scoring scorer.Config
	// Without a DatabaseURL, a temporary Postgres is started.
	DatabaseURL string
	Postgres    localdb.Options
	NoMigrate   bool
	// Dashboard, if set, is called to serve it, and the services then stay until the context ends.
	Dashboard func(*pgxpool.Pool) (url string, stop func())
	// Show is given the result while the services still run.
	Show   func(Result) error
	Logger *slog.Logger
}

// Result is what the demo found.
type Result struct {
	job.Summary
	Source string `json:"source"`
	// StandIn is set if the built-in model stood in for the endpoint.
	StandIn bool `json:"stand_in"`
	db.Overview
	Query string `json:"query"`
	// Calibration is there for the built-in samples, whose labels are model-labelled.
	Calibration *analysis.Calibration `json:"calibration,omitempty"`
	Services    *Services             `json:"services,omitempty"`
}

// Services says where the parts of a demo that is kept running can be reached.
type Services struct {
	Brokers string `json:"brokers"`
	Topic   string `json:"topic"`
	BaseURL string `json:"base_url"`
	// DatabaseURL is given only for the temporary Postgres, since the user's own is a secret.
	DatabaseURL string `json:"database_url,omitempty"`
	Dashboard   string `json:"dashboard"`
}

type demo struct {
	Config
	paths    []string
	services Services
	pool     *pgxpool.Pool
	cluster  *kafka.Cluster
	// samples is the file of the built-in posts, if those are used.
	samples string
}

// Run starts the services, scores the posts, shows the result, and removes all that it has started.
// Without paths it uses the samples.
func Run(ctx context.Context, cfg Config, paths []string) error {
	d := &demo{Config: cfg, paths: paths, services: Services{Topic: topic}}
	if len(paths) > 0 {
		d.Files.Source = cmp.Or(d.Files.Source, archive.Name(paths[0]))
	} else {
		dir, err := os.MkdirTemp("", "modpipe-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		d.samples = filepath.Join(dir, "samples.jsonl")
		d.Files.Source = cmp.Or(d.Files.Source, "samples")
	}
	if !d.Live {
		url, stop := sandbox.Serve(builtin.Scorer{})
		defer stop()
		d.Scoring.BaseURL, d.Scoring.APIKey = url, "none"
	}
	// A missing key is found here, before the slow start of Postgres.
	session, err := scorer.New(d.Scoring, d.Logger)
	if err != nil {
		return err
	}
	d.services.BaseURL = session.Endpoint

	if d.DatabaseURL == "" {
		server, err := localdb.StartTemporary(ctx, d.Postgres)
		if err != nil {
			return err
		}
		defer func() {
			if err := server.Close(); err != nil {
				d.Logger.Warn("the temporary Postgres was not removed", "error", err)
			}
		}()
		d.services.DatabaseURL = server.URL
	}
	if d.pool, err = store.Connect(ctx, cmp.Or(d.DatabaseURL, d.services.DatabaseURL)); err != nil {
		return err
	}
	defer d.pool.Close()
	if err := db.EnsureWritable(ctx, d.pool, d.NoMigrate); err != nil {
		return err
	}

	broker, err := sandbox.StartBroker(kfake.SeedTopics(4, topic, "verdicts"))
	if err != nil {
		return err
	}
	defer broker.Close()
	d.services.Brokers = broker.ListenAddrs()[0]
	if d.cluster, err = kafka.NewCluster(kafka.Config{Brokers: broker.ListenAddrs()}); err != nil {
		return err
	}
	defer d.cluster.Close()
	return d.stream(ctx)
}
