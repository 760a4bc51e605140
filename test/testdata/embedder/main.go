// Command embedder is built as a module of its own. It runs a worker until 20 posts are stored.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
	"github.com/modpipe/modpipe/worker"
)

func main() {
	broker, topic, databaseURL, baseURL, key := os.Args[1], os.Args[2], os.Args[3], os.Args[4], os.Args[5]
	ctx, stop := context.WithCancel(context.Background())
	pool, err := store.Connect(ctx, databaseURL)
	if err != nil {
		log.Fatal(err)
	}
	told := 0
	err = worker.Run(ctx, worker.Config{
		Kafka:   worker.Kafka{Brokers: []string{broker}},
		Topics:  []string{topic},
		Fields:  worker.Fields{Time: worker.None},
		Pool:    pool,
		Scoring: worker.Scoring{BaseURL: baseURL, APIKey: key, Tier: worker.None, StoreText: store.KeepAll},
		OnOutcome: func(*pipeline.Outcome) {
			if told++; told == 20 {
				stop()
			}
		},
	})
	fmt.Println("told:", told, "error:", err, "pool:", pool.Ping(context.Background()))
}
