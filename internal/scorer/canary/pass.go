package canary

import (
	"context"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/modpipe/modpipe/pipeline"
)

// pass is the source and the sink of one reading. Each message's id is its canary's key.
type pass struct {
	messages []*pipeline.Message
	scores   reading
	models   map[string]bool
}

func newPass() *pass { return &pass{scores: reading{}, models: map[string]bool{}} }

// readTexts scores fixed texts. The model is "" unless exactly one answered.
func readTexts(ctx context.Context, cfg pipeline.Config, texts []string) (model string, _ reading, err error) {
	p := newPass()
	for i, text := range texts {
		p.messages = append(p.messages, &pipeline.Message{ID: text, Position: "canary " + strconv.Itoa(i), Text: text})
	}
	err = p.run(ctx, cfg)
	return p.model(), p.scores, err
}

// run scores the messages with an engine of their own, which has no cache.
func (p *pass) run(ctx context.Context, cfg pipeline.Config) error {
	cfg.Sink = p
	cfg.Cache = nil
	cfg.Concurrency = 1
	return pipeline.New(cfg).Run(ctx, p)
}

func (p *pass) model() string {
	if len(p.models) != 1 {
		return ""
	}
	return slices.Collect(maps.Keys(p.models))[0]
}

func (p *pass) Read(context.Context) ([]*pipeline.Message, error) { return p.messages, io.EOF }

func (p *pass) Write(_ context.Context, outcomes []*pipeline.Outcome) error {
	for _, o := range outcomes {
		if o.Result == nil {
			continue
		}
		assessed := scores{}
		for _, s := range o.Result.Scores {
			if s.Assessed {
				assessed[s.Category] = s.Value
			}
		}
		p.scores[o.Message.ID] = assessed
		p.models[o.Result.Model] = true
	}
	return nil
}
