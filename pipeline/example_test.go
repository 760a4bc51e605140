package pipeline_test

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/modpipe/modpipe/pipeline"
)

type posts []*pipeline.Message

func (p posts) Read(context.Context) ([]*pipeline.Message, error) { return p, io.EOF }

// shouting flags text in capitals.
type shouting struct{}

func (shouting) Score(_ context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	results := make([]pipeline.Result, len(inputs))
	for i, in := range inputs {
		results[i] = pipeline.Result{Model: "shouting", Flagged: in.Text == strings.ToUpper(in.Text)}
	}
	return results, nil
}

type printer struct{}

func (printer) Write(_ context.Context, outcomes []*pipeline.Outcome) error {
	for _, o := range outcomes {
		fmt.Println(o.Message.ID, o.Status, o.Flagged() == pipeline.FlagTrue)
	}
	return nil
}

func Example() {
	engine := pipeline.New(pipeline.Config{Scorer: shouting{}, Sink: printer{}})
	err := engine.Run(context.Background(),
		posts{{ID: "1", Text: "Good morning"}, {ID: "2", Text: "GO AWAY"}, {ID: "3", Text: " "}})
	fmt.Println(engine.Stats().Requests, "request;", err)
	// Unordered output:
	// 1 scored false
	// 2 scored true
	// 3 blank false
	// 1 request; <nil>
}
