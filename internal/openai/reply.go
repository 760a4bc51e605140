package openai

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"unique"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/pipeline"
)

const (
	maxCategories = 256
	maxNameBytes  = 200
	maxBrackets   = 1 << 18
)

// decode reads a 200 reply. The engine checks the number of results.
func (c *Client) decode(body string) ([]pipeline.Result, *pipeline.Error) {
	// Validation recurses, so absurd nesting must not reach it.
	if len(body) > maxBrackets && strings.Count(body, "[")+strings.Count(body, "{") > maxBrackets || !gjson.Valid(body) {
		err := &pipeline.Error{Status: http.StatusOK, Message: "the reply is cut short or is not JSON"}
		if !strings.HasPrefix(strings.TrimSpace(body), "{") {
			err.Fault, err.Message = pipeline.Unreachable, "the reply of "+c.Endpoint()+" is not JSON: "+c.baseURLAdvice()
		}
		return nil, err
	}
	var model string
	var list gjson.Result
	gjson.Parse(body).ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "model":
			model = value.Str
		case "results":
			list = value
		}
		return true
	})
	if !list.IsArray() || len(model) > maxNameBytes {
		return nil, &pipeline.Error{Fault: pipeline.Unreachable, Status: http.StatusOK,
			Message: "the reply of " + c.Endpoint() + " is no moderation result: " + c.baseURLAdvice()}
	}

	model = intern(cmp.Or(model, c.cfg.Model))
	results := make([]pipeline.Result, 0, 32)
	var d resultDecoder
	var err error
	list.ForEach(func(_, value gjson.Result) bool {
		var result pipeline.Result
		result, err = d.decode(value)
		result.Model = model
		results = append(results, result)
		return err == nil
	})
	if err != nil {
		return nil, &pipeline.Error{Status: http.StatusOK, Message: "the reply cannot be used: " + err.Error()}
	}
	return results, nil
}

// resultDecoder reads the results of one reply. Their flags and input types mostly repeat byte for
// byte, so it keeps the last reading of those.
type resultDecoder struct {
	flags, types string
	template     []pipeline.Score
}

func (d *resultDecoder) decode(value gjson.Result) (pipeline.Result, error) {
	var flagged, flags, scores, types gjson.Result
	value.ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "flagged":
			flagged = value
		case "categories":
			flags = value
		case "category_scores":
			scores = value
		case "category_applied_input_types":
			types = value
		}
		return true
	})
	if flags.Raw != d.flags || types.Raw != d.types {
		template, err := readTemplate(flags, types)
		if err != nil {
			return pipeline.Result{}, err
		}
		d.flags, d.types, d.template = flags.Raw, types.Raw, template
	}

	set := scoreSet(append([]pipeline.Score(nil), d.template...))
	err := set.each(scores, func(s *pipeline.Score, v gjson.Result) error {
		if v.Type != gjson.Null && (v.Type != gjson.Number || !(0 <= v.Num && v.Num <= 1)) {
			return errors.New("a score is not a number from 0 to 1")
		}
		s.Value, s.Assessed = v.Num, v.Type == gjson.Number
		return nil
	})
	if err != nil {
		return pipeline.Result{}, err
	}

	anyScore, anyFlag := false, pipeline.FlagUnknown
	for i := range set {
		s := &set[i]
		// An empty list of input types comes with a score of 0 and a flag of false, and means "not assessed".
		if s.Applied == pipeline.AppliedReported && s.Flag != pipeline.FlagTrue {
			s.Value, s.Assessed, s.Flag = 0, false, pipeline.FlagUnknown
		}
		anyScore, anyFlag = anyScore || s.Assessed, max(anyFlag, s.Flag)
	}
	switch {
	case !anyScore:
		return pipeline.Result{}, errors.New("a result has no scores")
	case flagged.IsBool():
		return pipeline.Result{Flagged: flagged.Bool(), Scores: set}, nil
	case flagged.Type != gjson.Null || anyFlag == pipeline.FlagUnknown:
		return pipeline.Result{}, errors.New("a result does not say whether it is flagged")
	default:
		return pipeline.Result{Flagged: anyFlag == pipeline.FlagTrue, Scores: set}, nil
	}
}

func readTemplate(flags, types gjson.Result) ([]pipeline.Score, error) {
	var set scoreSet
	err := set.each(flags, func(s *pipeline.Score, v gjson.Result) error {
		switch v.Type {
		case gjson.True:
			s.Flag = pipeline.FlagTrue
		case gjson.False:
			s.Flag = pipeline.FlagFalse
		case gjson.Null:
		default:
			return errors.New("a category's flag is not a boolean")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = set.each(types, func(s *pipeline.Score, v gjson.Result) error {
		if !v.IsArray() {
			return nil
		}
		s.Applied = pipeline.AppliedReported
		v.ForEach(func(_, t gjson.Result) bool {
			switch t.Str {
			case "text":
				s.Applied |= pipeline.AppliedText
			case "image":
				s.Applied |= pipeline.AppliedImage
			}
			return true
		})
		return nil
	})
	return set, err
}

type scoreSet []pipeline.Score

// each calls fn for every member of object, with the score of that name. An absent object has no members.
func (set *scoreSet) each(object gjson.Result, fn func(*pipeline.Score, gjson.Result) error) (err error) {
	if object.Type == gjson.Null {
		return nil
	}
	if !object.IsObject() {
		return errors.New("a result's categories are not an object")
	}
	n := 0
	object.ForEach(func(key, value gjson.Result) bool {
		if len(*set) > maxCategories || len(key.Str) > maxNameBytes {
			err = errors.New("a result has too many categories, or one with an overlong name")
		} else {
			err = fn(set.find(key.Str, n), value)
		}
		n++
		return err == nil
	})
	return err
}

// find tries the place hint first, since a result's objects list their categories in one order.
func (set *scoreSet) find(category string, hint int) *pipeline.Score {
	scores := *set
	for i := range scores {
		if s := &scores[(hint+i)%len(scores)]; s.Category == category {
			return s
		}
	}
	*set = append(scores, pipeline.Score{Category: intern(category)})
	return &(*set)[len(scores)]
}

// intern keeps a name from holding on to the whole reply that it was cut from.
func intern(s string) string { return unique.Make(s).Value() }
