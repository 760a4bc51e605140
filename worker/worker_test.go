package worker_test

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/worker"
)

func TestMain(m *testing.M) { os.Exit(testdb.Run(m)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// services returns a broker whose topic "posts" holds one record, and an empty database.
func services(value string) (brokers []string, databaseURL string, cleanUp func()) {
	const topic = "posts"
	ctx := context.Background()
	broker := must(sandbox.StartBroker(kfake.SeedTopics(1, topic)))
	cluster := must(kafka.NewCluster(kafka.Config{Brokers: broker.ListenAddrs()}))
	defer cluster.Close()
	producer := must(cluster.Producer(ctx, topic))
	if err := producer.Publish(ctx, []kafka.Record{{Value: []byte(value)}}); err != nil {
		panic(err)
	}
	return broker.ListenAddrs(), must(testdb.Create(ctx)), broker.Close
}

// constant gives every text one score, and always under the same model's name.
type constant float64

func (c constant) Score(_ context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	results := make([]pipeline.Result, len(inputs))
	for i := range results {
		score := pipeline.Score{Category: "harassment", Value: float64(c), Assessed: true}
		results[i] = pipeline.Result{Model: "constant", Scores: []pipeline.Score{score}}
	}
	return results, nil
}

func TestScorersShareCachedScoresOnlyUnderOneName(t *testing.T) {
	brokers, url, cleanUp := services(`{"id": "1", "text": "Hello"}`)
	defer cleanUp()
	pool := testdb.Connect(t, url)
	for _, run := range []struct {
		source, name string
		scorer       constant
		want         string
	}{
		{source: "first", name: "low", scorer: 0.25, want: "0.25"},
		{source: "other name", name: "high", scorer: 0.75, want: "0.75"},
		{source: "same name", name: "low", scorer: 0.5, want: "0.25"},
	} {
		ctx, stop := context.WithCancel(t.Context())
		err := worker.Run(ctx, worker.Config{
			Kafka: worker.Kafka{Brokers: brokers}, Topics: []string{"posts"}, Group: run.source, Source: run.source,
			Pool: pool, Logger: slog.New(slog.DiscardHandler),
			Scoring: worker.Scoring{Scorer: run.scorer, ScorerName: run.name, CanaryInterval: worker.Off},
			OnOutcome: func(*pipeline.Outcome) {
				defer stop()
				// The row must be there by the time that the caller is told.
				testdb.Want(t, pool, run.want, "select harassment from modpipe.results where source = $1", run.source)
			},
		})
		stop()
		if err != nil {
			t.Fatal(err)
		}
	}
	testdb.Want(t, pool, "3", "select count(*) from modpipe.results")
}

// notANumber is a scorer that has no valid score for the text "odd".
type notANumber struct{}

func (notANumber) Score(ctx context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	if inputs[0].Text == "odd" {
		return constant(math.NaN()).Score(ctx, inputs)
	}
	return constant(0).Score(ctx, inputs)
}

func TestAScoreOutOfRangeIsNotStored(t *testing.T) {
	brokers, url, cleanUp := services(`{"id": "1", "text": "odd"}`)
	defer cleanUp()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var status pipeline.Status
	err := worker.Run(ctx, worker.Config{
		Kafka: worker.Kafka{Brokers: brokers}, Topics: []string{"posts"}, DatabaseURL: url,
		Scoring: worker.Scoring{Scorer: notANumber{}, ScorerName: "odd"}, Logger: slog.New(slog.DiscardHandler),
		OnOutcome: func(o *pipeline.Outcome) {
			status = o.Status
			stop()
		},
	})
	if err != nil || status != pipeline.Dead {
		t.Errorf("the post ended as %q, with the error %v", status, err)
	}
}

func TestAWrongConfigIsRefusedByTheNameOfItsField(t *testing.T) {
	brokers, url, cleanUp := services("{}")
	defer cleanUp()
	for want, spoil := range map[string]func(*worker.Config){
		"Kafka.Brokers":         func(c *worker.Config) { c.Kafka.Brokers = nil },
		"without a scheme":      func(c *worker.Config) { c.Kafka.Brokers = []string{"kafka://localhost"} },
		"Topics":                func(c *worker.Config) { c.Topics = []string{""} },
		"DatabaseURL and Pool":  func(c *worker.Config) { c.DatabaseURL = "" },
		"StartNewest":           func(c *worker.Config) { c.StartNewest, c.StartAt = true, time.Now() },
		"SessionTimeout":        func(c *worker.Config) { c.SessionTimeout = 10 },
		"DateOrder":             func(c *worker.Config) { c.Fields.DateOrder = "ymd" },
		"topic that is not":     func(c *worker.Config) { c.Verdicts.Topic = "posts" },
		"FlaggedOnly":           func(c *worker.Config) { c.Verdicts.Policy = "strict" },
		"ScorerName":            func(c *worker.Config) { c.Scoring.ScorerName = "" },
		"APIKey":                func(c *worker.Config) { c.Scoring = worker.Scoring{} },
		"either Scoring.Scorer": func(c *worker.Config) { c.Scoring.Model = "other" },
		"Tier":                  func(c *worker.Config) { c.Scoring.Tier = "9" },
		"BatchSize":             func(c *worker.Config) { c.Scoring.BatchSize = -1 },
		"StoreText":             func(c *worker.Config) { c.Scoring.StoreText = "some" },
	} {
		cfg := worker.Config{
			Kafka: worker.Kafka{Brokers: brokers}, Topics: []string{"posts"}, DatabaseURL: url,
			Scoring: worker.Scoring{Scorer: shouting{}, ScorerName: "shouting"},
		}
		spoil(&cfg)
		// With a context that has ended, a config that passed by mistake would send nothing.
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := worker.Run(ctx, cfg); !errors.Is(err, worker.ErrConfig) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a refusal with %q", err, want)
		}
	}
}
