package backfill

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"math/bits"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/pipeline"
)

// maxDistinct is how many inputs are told apart exactly. Beyond it, a sample of their hashes stands for all.
const maxDistinct = 1 << 18

// Estimate is what a backfill would send, taking the cache as empty.
type Estimate struct {
	// Files has, of a container's files, the first of each kind.
	Files     []Preview          `json:"files"`
	SideFiles []archive.SideFile `json:"side_files,omitempty"`
	Unread    []archive.Unread   `json:"unread,omitempty"`
	Rows      int64              `json:"rows"`
	Posts     int64              `json:"posts"`
	Skipped   int64              `json:"skipped"`
	Dead      int64              `json:"dead"`
	// DistinctTexts counts a long text's chunks one by one. Unless Exact, it and Tokens are within about 1%.
	DistinctTexts int64 `json:"distinct_texts"`
	Images        int64 `json:"images"`
	Tokens        int64 `json:"tokens"`
	// ImageTokens is a part of Tokens.
	ImageTokens int64 `json:"image_tokens"`
	Exact       bool  `json:"exact"`
	// Seconds is how long Limits take to let the requests and tokens through.
	Requests int64        `json:"requests"`
	Limits   quota.Limits `json:"limits"`
	Seconds  float64      `json:"seconds"`
}

// tally is a scorer and a sink that only count.
type tally struct {
	mu sync.Mutex
	// tokens holds the inputs whose hash has level leading zero bits.
	tokens              map[uint64]int32
	level               int
	images, imageTokens int64
}

// DryRun puts the files through the engine without a database or an endpoint. It treats errors as Run does.
func DryRun(
	ctx context.Context, cfg Config, scoring scorer.Config, listings []archive.Listing,
) (e Estimate, err error) {
	if e.Limits, err = scoring.Limits(); err != nil {
		return e, err
	}
	t := &tally{tokens: map[uint64]int32{}}
	engine := pipeline.New(pipeline.Config{Scorer: t, Sink: t, BatchSize: 256, BatchTokens: 1 << 20})
	w := newWalk(cfg)
	unreadable, err := w.each(ctx, listings, func(_ archive.Input, posts *archive.Reader) error {
		previews := &previews{}
		src := newSource(posts, origin{watch: previews.add}, db.RowCounts{})
		defer src.close()
		err := engine.Run(ctx, src)
		e.Files = append(e.Files, previews.list()...)
		return err
	})
	e.SideFiles, e.Unread = w.end()
	stats := engine.Stats()
	e.Posts, e.Skipped, e.Dead = stats.Scored+stats.Incomplete, stats.Blank, stats.Dead
	e.Rows = e.Posts + e.Skipped + e.Dead
	e.Images, e.ImageTokens, e.Tokens = t.images, t.imageTokens, t.imageTokens
	e.DistinctTexts, e.Exact = int64(len(t.tokens))<<t.level, t.level == 0
	for _, tokens := range t.tokens {
		e.Tokens += int64(tokens) << t.level
	}
	// Each image goes alone. Texts fill requests up to whichever bound they reach first.
	bySize := requestsFor(e.DistinctTexts, scoring.BatchSize)
	byTokens := requestsFor(e.Tokens-e.ImageTokens, scoring.BatchTokens)
	e.Requests = e.Images + max(bySize, byTokens)
	e.Seconds = e.Limits.Duration(e.Requests, e.Tokens).Round(time.Second).Seconds()
	if err == nil && e.Dead > 0 && e.Dead == e.Rows {
		err = errors.New("every row would be a dead letter: check the file, --format and the field flags")
	}
	return e, errors.Join(unreadable, err)
}

func requestsFor(amount int64, each int) int64 {
	return (max(amount, 0) + int64(each) - 1) / int64(each)
}

func (t *tally) Score(_ context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	outside := func(hash uint64, _ int32) bool { return bits.LeadingZeros64(hash) < t.level }
	for _, in := range inputs {
		if hash := binary.BigEndian.Uint64(in.Key[:]); in.Image != "" {
			t.images, t.imageTokens = t.images+1, t.imageTokens+int64(in.Tokens)
		} else if !outside(hash, 0) {
			t.tokens[hash] = int32(in.Tokens)
		}
		if len(t.tokens) > maxDistinct {
			t.level++
			maps.DeleteFunc(t.tokens, outside)
		}
	}
	return make([]pipeline.Result, len(inputs)), nil
}

func (*tally) Write(context.Context, []*pipeline.Outcome) error { return nil }
