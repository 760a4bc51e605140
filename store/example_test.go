package store_test

import (
	"context"
	"fmt"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

func Example() {
	ctx := context.Background()
	must := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	url, err := testdb.Create(ctx) // or os.Getenv("DATABASE_URL")
	must(err)
	pool, err := store.Connect(ctx, url)
	must(err)
	defer pool.Close()
	_, err = store.Migrate(ctx, pool)
	must(err)

	// An engine makes this call when the sink is its pipeline.Config.Sink.
	must(store.NewSink(pool, store.KeepAll).Write(ctx, []*pipeline.Outcome{{
		Message: &pipeline.Message{Source: "forum", ID: "1", Text: "Go away.", Version: pipeline.Version{Seq: 1}},
		Status:  pipeline.Scored,
		Result: &pipeline.Result{
			Model:    "example",
			Revision: 1,
			Scores:   []pipeline.Score{{Category: "harassment", Value: 0.4, Assessed: true}},
		},
	}}))

	var text, scores string
	must(pool.QueryRow(ctx, "select text, category_scores::text from modpipe.results").Scan(&text, &scores))
	fmt.Println(text, scores)
	// Output: Go away. {"harassment": 0.4}
}
