package worker_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"

	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/worker"
)

// shouting flags text in capitals.
type shouting struct{}

func (shouting) Score(_ context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	results := make([]pipeline.Result, len(inputs))
	for i, in := range inputs {
		results[i].Flagged = in.Text == strings.ToUpper(in.Text)
	}
	return results, nil
}

// This worker has a scorer of its own, and stops at its first post.
func Example() {
	// A program would name its own brokers and database here.
	brokers, databaseURL, cleanUp := services(`{"id": "1", "text": "GO AWAY"}`)
	defer cleanUp()

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	err := worker.Run(ctx, worker.Config{
		Kafka:       worker.Kafka{Brokers: brokers},
		Topics:      []string{"posts"},
		DatabaseURL: databaseURL,
		Scoring:     worker.Scoring{Scorer: shouting{}, ScorerName: "shouting-v1"},
		Logger:      slog.New(slog.DiscardHandler),
		OnOutcome: func(o *pipeline.Outcome) {
			fmt.Println("post", o.Message.ID, "was", o.Status, "by", o.Result.Model, "and flagged:", o.Result.Flagged)
			stop()
		},
	})
	fmt.Println("error:", err)
	// Output:
	// post 1 was scored by shouting-v1 and flagged: true
	// error: <nil>
}
