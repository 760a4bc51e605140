package sandbox

import (
	"cmp"
	"context"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// Shape is a form of successful reply.
type Shape int

// The shapes that real servers use.
const (
	Omni Shape = iota
	// Legacy has 11 categories and no applied input types.
	Legacy
	// NullFlags has null for the two illicit flags.
	NullFlags
	// ExtraCategory adds the category "spam", with the score of "harassment".
	ExtraCategory
	// NoFlagged leaves "flagged" out.
	NoFlagged
)

// Rollout is a way to divide the traffic between the old model and the shifted one.
type Rollout int

// All but Everywhere give each model half.
const (
	Everywhere Rollout = iota
	// ByRequest and ByInput toss a coin each time.
	ByRequest
	ByInput
	// ByText always gives a text to the same model.
	ByText
)

var imageCategories = []string{
	"sexual", "self-harm/intent", "self-harm/instructions", "self-harm", "violence", "violence/graphic",
}

// verdict is one result before it is written.
type verdict struct {
	scores      []float64
	text, image bool
}

// answer may build the reply in buffer, which is empty or nil.
func (b Behaviour) answer(ctx context.Context, req Request, buffer []byte) *reply {
	fault := NoFault
	if b.Fault != nil {
		fault = b.Fault(ctx, req)
	}
	switch {
	case fault == Hang:
		<-ctx.Done()
	case fault != NoFault:
	case len(req.Images) > 1:
		return errorReply(http.StatusBadRequest, "invalid_request_error", "input", "too_many_images",
			"One image a request.")
	}
	if r := fault.reply(); r != nil {
		return r
	}

	verdicts := b.judge(req)
	switch fault {
	case ResultShort:
		verdicts = verdicts[1:]
	case NoScores:
		verdicts[len(verdicts)-1].scores = nil
	case ScoreOutOfRange:
		verdicts[len(verdicts)-1].scores[0] = 1.5
	default:
	}
	body := strconv.AppendQuote(append(buffer, `{"id":"modr-1","model":`...), cmp.Or(b.Model, StandInModel))
	body = append(body, `,"results":[`...)
	for i, v := range verdicts {
		if i > 0 {
			body = append(body, ',')
		}
		body = b.Shape.appendResult(body, v)
	}
	return &reply{status: http.StatusOK, body: append(body, "]}"...), cut: fault == CutReply}
}

func (b Behaviour) judge(req Request) []verdict {
	var verdicts []verdict
	if req.combined {
		v := verdict{
			scores: Scores(strings.Join(slices.Concat(req.Texts, req.Images), "\n")),
			text:   len(req.Texts) > 0,
			image:  len(req.Images) > 0,
		}
		verdicts = []verdict{v}
	} else {
		for _, text := range req.Texts {
			verdicts = append(verdicts, verdict{scores: Scores(text), text: true})
		}
	}
	blind := b.BlindAbove > 0 && len(req.Images) == 0 && req.tokens() > b.BlindAbove
	heads := rand.IntN(2) == 0
	for n, v := range verdicts {
		shifted := b.Shift != 0 && b.Rollout.reaches(req, n, heads)
		for i, s := range v.scores {
			if shifted && s >= b.ShiftFrom && cmp.Or(b.ShiftCategory, Categories[i]) == Categories[i] {
				s = scaleOdds(s, math.Exp(b.Shift))
			}
			if b.OddsNoise != 0 && s >= 0.01 {
				s = scaleOdds(s, 1+b.OddsNoise*(2*rand.Float64()-1))
			}
			if b.Noise != 0 && s < 0.01 {
				s *= 1 + b.Noise*(2*rand.Float64()-1)
			}
			if blind {
				s = 1e-5
			}
			if !v.text && !slices.Contains(imageCategories, Categories[i]) {
				s = 0
			}
			v.scores[i] = s
		}
	}
	return verdicts
}

// reaches reports whether the shifted model answers a request's nth input. heads is the request's own coin.
func (r Rollout) reaches(req Request, n int, heads bool) bool {
	switch r {
	case ByRequest:
		return heads
	case ByInput:
		return rand.IntN(2) == 0
	case ByText:
		return n < len(req.Texts) && crc32.ChecksumIEEE([]byte(req.Texts[n]))%2 == 0
	default:
		return true
	}
}

func scaleOdds(score, factor float64) float64 { return 1 / (1 + (1-score)/score/factor) }

// appendResult writes by hand, because benchmarks share their cores with the stand-in.
func (shape Shape) appendResult(b []byte, v verdict) []byte {
	names := Categories[:len(v.scores)]
	if shape == ExtraCategory && v.scores != nil {
		names = append(slices.Clone(names), "spam")
		v.scores = append(v.scores, v.scores[0])
	}
	object := func(key string, value func(name string, score float64)) {
		b = append(append(append(b, '"'), key...), `":{`...)
		for i, name := range names {
			if shape == Legacy && strings.HasPrefix(name, "illicit") {
				continue
			}
			if i > 0 {
				b = append(b, ',')
			}
			b = append(append(append(b, '"'), name...), `":`...)
			value(name, v.scores[i])
		}
		b = append(b, "},"...)
	}

	b = append(b, '{')
	if shape != NoFlagged {
		flagged := slices.ContainsFunc(v.scores, func(s float64) bool { return s >= FlagAt })
		b = append(strconv.AppendBool(append(b, `"flagged":`...), flagged), ',')
	}
	object("categories", func(name string, score float64) {
		if shape == NullFlags && strings.HasPrefix(name, "illicit") {
			b = append(b, "null"...)
		} else {
			b = strconv.AppendBool(b, score >= FlagAt)
		}
	})
	object("category_scores", func(_ string, score float64) { b = strconv.AppendFloat(b, score, 'g', -1, 64) })
	if shape != Legacy {
		object("category_applied_input_types", func(name string, _ float64) {
			switch image := v.image && slices.Contains(imageCategories, name); {
			case v.text && image:
				b = append(b, `["text","image"]`...)
			case v.text:
				b = append(b, `["text"]`...)
			case image:
				b = append(b, `["image"]`...)
			default:
				b = append(b, `[]`...)
			}
		})
	}
	return append(b[:len(b)-1], '}')
}
