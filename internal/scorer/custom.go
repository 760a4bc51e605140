package scorer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// custom holds a caller's own scorer to what the endpoint's client ensures: a request ends in time, every result
// names a model, known categories have their usual names, and every score lies between 0 and 1.
type custom struct {
	next    pipeline.Scorer
	name    string
	timeout time.Duration
}

func (c custom) Score(ctx context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	results, err := c.next.Score(ctx, inputs)
	if err != nil {
		return nil, err
	}
	results = slices.Clone(results) // the scorer may use its slice again
	for i, result := range results {
		results[i].Model = cmp.Or(result.Model, c.name)
		results[i].Scores = store.MergeRespelled(result.Scores)
		for _, score := range result.Scores {
			if inRange := 0 <= score.Value && score.Value <= 1; score.Assessed && !inRange {
				return nil, fmt.Errorf("the scorer %s gave a score of %v: scores lie from 0 to 1", c.name, score.Value)
			}
		}
	}
	return results, nil
}
