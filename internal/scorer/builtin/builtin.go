// Package builtin is a small classifier of English insults that runs in the process. docs/builtin.md gives its data
// and its limits.
//
// Scorer is its pipeline.Scorer. Extract and Fit make a Linear model, for the program in the folder train, which wrote
// the embedded weights, and for a backfill that learns which posts to send first.
package builtin

import (
	"context"
	_ "embed"
	"iter"
	"math"
	"strings"
	"sync"

	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

const (
	// Name is the model's name, in flags and in results.
	Name = "builtin"
	// Caveat is said wherever the model's scores are.
	Caveat = "The built-in model knows only plain insults in English. It is for trying modpipe and for ordering " +
		"work, not for enforcement."

	category = "harassment"
	flagAt   = 0.5
)

//go:embed weights.bin
var weights []byte

var model = sync.OnceValue(func() *Linear { return decode(weights) })

// Sentences yields the parts of a text, each with the place of its first byte.
func Sentences(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		start := 0
		for i := range len(text) {
			ends := text[i] == '\n' || text[i] == ' ' && i > 0 && strings.IndexByte(".!?", text[i-1]) >= 0
			if ends || i == len(text)-1 {
				if !yield(start, text[start:i+1]) {
					return
				}
				start = i + 1
			}
		}
	}
}

// Logit is that of the text's worst sentence, so that a long post cannot hide an insult.
func Logit(text string) float64 {
	m := model()
	worst := math.Inf(-1)
	f := make(Features, 0, 512)
	for _, sentence := range Sentences(text) {
		if f = Extract(f[:0], sentence); len(f) > 0 {
			worst = max(worst, m.Logit(f))
		}
	}
	if math.IsInf(worst, -1) { // The text has no word.
		return m.Logit(nil)
	}
	return worst
}

// Scorer gives each text a score for harassment, and leaves the other categories unassessed. It refuses images, so
// that a post with one is stored as incomplete.
type Scorer struct{}

// Score implements pipeline.Scorer.
func (Scorer) Score(_ context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	categories := store.Categories()
	results := make([]pipeline.Result, len(inputs))
	for i, in := range inputs {
		if in.Image != "" {
			const reason = "the built-in model does not assess images: score the post with another model"
			return nil, &pipeline.Error{Fault: pipeline.Confirmed, Message: reason, Detail: reason}
		}
		score := Chance(Logit(in.Text))
		results[i] = pipeline.Result{Model: Name, Flagged: score >= flagAt,
			Scores: make([]pipeline.Score, len(categories))}
		for j, name := range categories {
			s := pipeline.Score{Category: name, Applied: pipeline.AppliedReported}
			if name == category {
				s.Value, s.Assessed, s.Flag = score, true, pipeline.FlagFalse
				s.Applied |= pipeline.AppliedText
			}
			if s.Value >= flagAt {
				s.Flag = pipeline.FlagTrue
			}
			results[i].Scores[j] = s
		}
	}
	return results, nil
}
