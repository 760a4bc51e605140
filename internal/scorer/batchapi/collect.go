package batchapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/internal/scorer/openai"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	// probeID is the line of each job that shows whether the service worked.
	probeID = "probe"
	// An input with aloneAt strikes gets a line of its own, and one with refusedAt is given up.
	aloneAt   = 2
	refusedAt = 5
	// An image's line is numbered from imageLines, since its answer may not enter the ordinary cache.
	imageLines = 1 << 20
)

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
}

func newCollector(r *runner, maxLines int, full func()) (*collector, error) {
	file, err := os.CreateTemp("", "modpipe-batch-*.jsonl")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where an open file can be removed, not even kill -9 leaves the texts behind
	c := &collector{runner: r, maxLines: min(maxLines, openai.MaxBatchLines-1), full: full, file: file}
	if _, err := c.write(probeID, []pipeline.Input{{Text: "Hello, and have a nice day."}}); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *collector) close() { _, _ = c.file.Close(), os.Remove(c.file.Name()) }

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
		return nil, &pipeline.Error{Fault: pipeline.Confirmed, Message: "the Batch API refused an input", Detail: refusal}
	case results != nil:
		return results, nil
	}
	return nil, pipeline.ErrDeferred
}

func (c *collector) collect(ctx context.Context, inputs []pipeline.Input) (results []pipeline.Result, refusal string, err error) {
	if key := inputs[0].Key; inputs[0].Image != "" {
		known, err := c.private.Get(ctx, []pipeline.Key{key})
		if result := known[key]; err != nil {
			return nil, "", err
		} else if result != nil && result.Revision == c.Revision(result.Model) {
			return []pipeline.Result{*result}, "", nil
		}
	}
	type state struct {
		queued  bool
		strikes int
	}
	states := map[[16]byte]state{}
	rows, _ := c.Pool.Query(ctx, `select key, line is not null, strikes, coalesce(refusal, '') from modpipe.batch_input where owner = $1 and key = any($2)`,
		c.Owner, keysOf(inputs))
	var key [16]byte
	var s state
	var text string
	_, err = pgx.ForEachRow(rows, []any{&key, &s.queued, &s.strikes, &text}, func() error {
		states[key], refusal = s, cmp.Or(refusal, text)
		return nil
	})
	if err != nil || refusal != "" {
		return nil, refusal, err
	}

	var shared []pipeline.Input
	for _, in := range inputs {
		s := states[in.Key]
		states[in.Key] = state{queued: true}
		switch {
		case s.queued:
		case s.strikes >= aloneAt:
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
		c.usage.Inputs, c.usage.Tokens = c.usage.Inputs+1, c.usage.Tokens+int64(in.Tokens)
	}
	_, err = c.Pool.Exec(ctx, `
		insert into modpipe.batch_input (owner, key, line, place)
		select $1, key, $3, place from unnest($2::uuid[]) with ordinality as i (key, place)
		on conflict (owner, key) do update set line = excluded.line, place = excluded.place`, c.Owner, keysOf(inputs), line)
	return err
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
