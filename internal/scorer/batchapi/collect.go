package batchapi

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	// A strike is a failure of a request that held the input.
	// An input with aloneAt strikes gets a line of its own, and one with refusedAt is given up. A 429 takes more
	// evidence, and an image that could not be downloaded gets a try after each of the fetchWaits.
	aloneAt     = 2
	refusedAt   = 5
	throttledAt = 8
	unfetchedAt = len(fetchWaits) + 1
	// An image's line is numbered from imageLines, since its answer may not enter the ordinary cache.
	imageLines = 1 << 20
)

// fetchWaits spread the tries of an image whose host fails over at least a minute, however quick the jobs are.
var fetchWaits = [...]time.Duration{4 * time.Second, 15 * time.Second, 45 * time.Second}

// collector is a pipeline.Scorer that writes the inputs into the next job's file.
type collector struct {
	*runner
	maxLines int
	// full ends the pass.
	full func()

	mu    sync.Mutex
	file  *os.File
	bytes int64
	usage Usage
	err   error
	// suspectTokens is the size of the largest text that travels alone, and imageStrikes the most that an image has.
	suspectTokens, imageStrikes int
}

func newCollector(r *runner, maxLines int, full func()) (*collector, error) {
	file, err := os.CreateTemp("", "modpipe-batch-*.jsonl")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // Where an open file can be removed, not even kill -9 leaves the texts behind.
	c := &collector{runner: r, maxLines: min(maxLines, openai.MaxBatchLines-maxProbes), full: full, file: file}
	if _, err := c.write(probeID, []pipeline.Input{{Text: "Hello, and have a nice day."}}); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *collector) close() {
	_ = c.file.Close()
	_ = os.Remove(c.file.Name())
}

// Score answers an image or a refusal that an earlier job settled, and defers everything else.
func (c *collector) Score(ctx context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return nil, pipeline.ErrDeferred
	}
	results, refusal, err := c.collect(ctx, inputs)
	switch {
	case err != nil:
		c.err = fmt.Errorf("build the batch file: %w", err)
		c.full()
	case refusal != "":
		return nil, &pipeline.Error{
			Fault:   pipeline.Confirmed,
			Message: "the Batch API refused an input",
			Detail:  refusal,
		}
	case results != nil:
		return results, nil
	}
	return nil, pipeline.ErrDeferred
}

func (c *collector) collect(
	ctx context.Context, inputs []pipeline.Input,
) (results []pipeline.Result, refusal string, err error) {
	if inputs[0].Image != "" {
		key := inputs[0].Key
		known, err := c.private.Get(ctx, []pipeline.Key{key})
		if err != nil {
			return nil, "", err
		}
		if result := known[key]; result != nil && result.Revision == c.Revision(result.Model) {
			return []pipeline.Result{*result}, "", nil
		}
	}
	recorded, err := db.BatchInputs(ctx, c.Pool, c.Owner, keysOf(inputs))
	if err != nil {
		return nil, "", err
	}
	states := map[pipeline.Key]db.BatchInput{}
	for _, s := range recorded {
		if s.Refusal != "" {
			return nil, s.Refusal, nil
		}
		states[s.Key] = s
	}

	var shared []pipeline.Input
	for _, in := range inputs {
		s := states[in.Key]
		states[in.Key] = db.BatchInput{Queued: true}
		if in.Image != "" {
			c.imageStrikes = max(c.imageStrikes, s.Strikes)
		} else if s.Strikes >= aloneAt {
			c.suspectTokens = max(c.suspectTokens, in.Tokens)
		}
		switch {
		case s.Queued:
		case s.Strikes >= aloneAt:
			err = errors.Join(err, c.addLine(ctx, []pipeline.Input{in}))
		default:
			shared = append(shared, in)
		}
	}
	return nil, "", errors.Join(err, c.addLine(ctx, shared))
}

func (c *collector) addLine(ctx context.Context, inputs []pipeline.Input) error {
	if len(inputs) == 0 {
		return nil
	}
	line := int(c.usage.Requests)
	if line >= c.maxLines {
		c.full()
		return nil
	}
	if inputs[0].Image != "" {
		line += imageLines
	}
	fits, err := c.write(strconv.Itoa(line), inputs)
	if !fits && line%imageLines == 0 && err == nil {
		return errors.New("an image is larger than a batch file may be")
	} else if !fits {
		c.full()
		return err
	}
	c.usage.Requests++
	for _, in := range inputs {
		c.usage.Inputs++
		c.usage.Tokens += int64(in.Tokens)
	}
	return db.QueueBatchLine(ctx, c.Pool, db.BatchLine{Owner: c.Owner, Number: line}, keysOf(inputs))
}

func (c *collector) write(customID string, inputs []pipeline.Input) (fits bool, err error) {
	line, err := c.Client.BatchLine(customID, inputs)
	if err != nil || c.bytes+int64(len(line)) > openai.MaxBatchBytes {
		return false, err
	}
	c.bytes += int64(len(line))
	_, err = c.file.Write(line)
	return err == nil, err
}

func keysOf(inputs []pipeline.Input) [][16]byte {
	keys := make([][16]byte, len(inputs))
	for i, in := range inputs {
		keys[i] = in.Key
	}
	return keys
}
