package backfill

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"maps"
	"math/bits"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// maxDistinct is how many inputs are told apart exactly. Beyond it, a sample of their hashes stands for all.
const maxDistinct = 1 << 18

// Preview is what a dry run found in one file.
type Preview struct {
	Path string `json:"path"`
	archive.Info
	IDField    string       `json:"id_field"`
	TextFields []string     `json:"text_fields"`
	TimeField  string       `json:"time_field"`
	Sample     []SamplePost `json:"sample"`
}

// SamplePost is a parsed row.
type SamplePost struct {
	ID        string          `json:"id"`
	Text      string          `json:"text"`
	Images    int             `json:"images,omitempty"`
	CreatedAt time.Time       `json:"created_at,omitzero"`
	Metadata  json.RawMessage `json:"metadata,omitempty"`
	Problem   string          `json:"problem,omitempty"`
}

// Estimate is what a backfill would send, taking the cache as empty.
type Estimate struct {
	Files   []Preview `json:"files"`
	Rows    int64     `json:"rows"`
	Posts   int64     `json:"posts"`
	Skipped int64     `json:"skipped"`
	Dead    int64     `json:"dead"`
	// DistinctTexts counts a long text's chunks one by one. Unless Exact, it and Tokens are within about 1%.
	DistinctTexts int64 `json:"distinct_texts"`
	Images        int64 `json:"images"`
	Tokens        int64 `json:"tokens"`
	// ImageTokens is a part of Tokens.
	ImageTokens int64 `json:"image_tokens"`
	Exact       bool  `json:"exact"`
}

// tally is a scorer and a sink that only count.
type tally struct {
	mu sync.Mutex
	// tokens holds the inputs whose hash has level leading zero bits.
	tokens              map[uint64]int32
	level               int
	images, imageTokens int64
}

// DryRun puts the files through the engine without a database or an endpoint.
func DryRun(ctx context.Context, paths []string, opts archive.Options, fields record.Fields) (Estimate, error) {
	t := &tally{tokens: map[uint64]int32{}}
	engine := pipeline.New(pipeline.Config{Scorer: t, Sink: t, BatchSize: 256, BatchTokens: 1 << 20})
	var e Estimate
	for _, path := range paths {
		posts, err := archive.OpenPosts(path, opts, fields)
		if err != nil {
			return e, err
		}
		p := Preview{Path: path, Info: posts.Info, TextFields: posts.Fields.Text, IDField: record.PositionID}
		if posts.IDs.Present {
			p.IDField = posts.Fields.ID
		}
		if posts.Has(posts.Fields.Time) {
			p.TimeField = posts.Fields.Time
		}
		src := newSource(posts, "", pipeline.Version{}, Counts{})
		err = engine.Run(ctx, previewing{src, &p})
		if src.close(); err != nil {
			return e, err
		}
		e.Files = append(e.Files, p)
	}
	stats := engine.Stats()
	e.Posts, e.Skipped, e.Dead = stats.Scored, stats.Blank, stats.Dead
	e.Rows, e.Images, e.Tokens, e.ImageTokens = e.Posts+e.Skipped+e.Dead, t.images, t.imageTokens, t.imageTokens
	e.DistinctTexts, e.Exact = int64(len(t.tokens))<<t.level, t.level == 0
	for _, tokens := range t.tokens {
		e.Tokens += int64(tokens) << t.level
	}
	return e, nil
}

type previewing struct {
	pipeline.Source
	preview *Preview
}

func (p previewing) Read(ctx context.Context) ([]*pipeline.Message, error) {
	const rows = 5
	messages, err := p.Source.Read(ctx)
	for _, m := range messages[:min(len(messages), rows-len(p.preview.Sample))] {
		post := SamplePost{ID: m.ID, Text: m.Text, Images: len(m.Images), CreatedAt: m.CreatedAt.UTC(), Metadata: m.Metadata}
		if m.Problem != nil {
			post.Problem = m.Position + ": " + m.Problem.Detail
		}
		p.preview.Sample = append(p.preview.Sample, post)
	}
	return messages, err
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
