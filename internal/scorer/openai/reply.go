package openai

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unique"

	"github.com/go-faster/jx"

	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

const (
	usualCategories = 13
	maxCategories   = 256
	maxNameBytes    = 200
)

// unusable says why a reply that is JSON cannot be stored. It never quotes the reply.
type unusable string

func (u unusable) Error() string { return string(u) }

const errPlaceholders unusable = "it gives safe text a score of 1.0 in every category, with no applied input types, " +
	"as Llama Guard does behind Llama Stack. These are placeholders, not scores; " +
	"choose a model that gives scores (--model, --base-url)"

var knownCategories = store.Categories()

// decode reads a 200 reply, and keeps no reference to body. The engine checks the number of results.
func (c *Client) decode(body []byte) ([]pipeline.Result, *pipeline.Error) {
	model, results, err := readReply(body)
	failure := &pipeline.Error{Status: http.StatusOK}
	switch why, ok := errors.AsType[unusable](err); {
	case why == errPlaceholders:
		failure.Fault = pipeline.Denied
		failure.Message = "the reply of " + c.Endpoint() + " cannot be used: " + why.Error()
	case ok:
		failure.Message = "the reply cannot be used: " + why.Error()
	case err != nil && bytes.HasPrefix(bytes.TrimSpace(body), []byte("{")):
		failure.Message = "the reply is cut short or malformed"
	case err != nil || results == nil || len(model) > maxNameBytes:
		failure.Fault = pipeline.Unreachable
		failure.Message = "the reply of " + c.Endpoint() + " is no moderation result: " + c.baseURLAdvice()
	default:
		model = intern(strings.ToValidUTF8(strings.ReplaceAll(cmp.Or(model, c.cfg.Model), "\x00", ""), ""))
		for i := range results {
			results[i].Model = model
		}
		return results, nil
	}
	return nil, failure
}

// readReply takes any categories, and skips what it does not know. It uses jx because encoding/json takes six
// times as long, which would cost a third of the rate.
func readReply(body []byte) (model string, results []pipeline.Result, err error) {
	d := jx.DecodeBytes(body)
	err = d.ObjBytes(func(d *jx.Decoder, key []byte) (err error) {
		switch {
		case string(key) == "model" && d.Next() == jx.String:
			model, err = d.Str()
		case string(key) == "results" && d.Next() == jx.Array:
			results = make([]pipeline.Result, 0, 32)
			err = d.Arr(func(d *jx.Decoder) error {
				result, err := readResult(d)
				results = append(results, result)
				return err
			})
		default:
			err = d.Skip()
		}
		return err
	})
	if err == nil && !errors.Is(d.Skip(), io.EOF) {
		err = errors.New("more follows the reply")
	}
	return model, results, err
}

func readResult(d *jx.Decoder) (pipeline.Result, error) {
	var flagged pipeline.Flag
	set := scoreSet{scores: make([]pipeline.Score, 0, usualCategories)}
	err := d.ObjBytes(func(d *jx.Decoder, key []byte) (err error) {
		switch string(key) {
		case "flagged":
			flagged, err = readFlag(d)
			return err
		case "categories":
			return set.each(d, func(d *jx.Decoder, s *pipeline.Score) (err error) {
				s.Flag, err = readFlag(d)
				return err
			})
		case "category_applied_input_types":
			return set.each(d, readTypes)
		case "category_scores":
			return set.each(d, readScore)
		default:
			return d.Skip()
		}
	})
	if err != nil {
		return pipeline.Result{}, err
	}
	if set.placeholders() {
		return pipeline.Result{}, errPlaceholders
	}
	if set.anyUnknown {
		set.scores = store.MergeRespelled(set.scores)
	}
	return conclude(set.scores, flagged)
}

// placeholders reports whether every score is 1 although no category is flagged or applied to anything.
func (set *scoreSet) placeholders() bool {
	isReal := func(s pipeline.Score) bool {
		return s.Value != 1 || s.Flag == pipeline.FlagTrue || s.Applied > pipeline.AppliedReported
	}
	return len(set.scores) > 1 && !slices.ContainsFunc(set.scores, isReal)
}

// conclude checks a result, and takes its flag from the categories if it has none of its own.
func conclude(set []pipeline.Score, flagged pipeline.Flag) (pipeline.Result, error) {
	anyScore := false
	anyFlag := pipeline.FlagUnknown
	for i := range set {
		s := &set[i]
		// An empty list of input types comes with a score of 0 and a flag of false, and means "not assessed".
		if s.Applied == pipeline.AppliedReported && s.Flag != pipeline.FlagTrue {
			*s = pipeline.Score{Category: s.Category, Applied: s.Applied}
		}
		anyScore = anyScore || s.Assessed
		anyFlag = max(anyFlag, s.Flag)
	}
	flagged = cmp.Or(flagged, anyFlag)
	switch {
	case !anyScore:
		return pipeline.Result{}, unusable("a result has no scores")
	case flagged == pipeline.FlagUnknown:
		return pipeline.Result{}, unusable("a result does not say whether it is flagged")
	default:
		return pipeline.Result{Flagged: flagged == pipeline.FlagTrue, Scores: set}, nil
	}
}

func readScore(d *jx.Decoder, s *pipeline.Score) error {
	if d.Next() == jx.Null {
		s.Value = 0
		s.Assessed = false
		return d.Null()
	}
	raw, err := d.Raw()
	if err != nil {
		return err
	}
	// strconv gives exactly the float that was written.
	s.Value, err = strconv.ParseFloat(string(bytes.TrimSpace(raw)), 64)
	if err != nil || s.Value < 0 || s.Value > 1 {
		return unusable("a score is not a number from 0 to 1")
	}
	s.Assessed = true
	return nil
}

func readFlag(d *jx.Decoder) (pipeline.Flag, error) {
	switch d.Next() {
	case jx.Null, jx.Invalid:
		return pipeline.FlagUnknown, d.Null()
	case jx.Bool:
		set, err := d.Bool()
		if set {
			return pipeline.FlagTrue, err
		}
		return pipeline.FlagFalse, err
	default:
		return pipeline.FlagUnknown, unusable("a flag is not a boolean")
	}
}

func readTypes(d *jx.Decoder, s *pipeline.Score) error {
	if d.Next() != jx.Array {
		return d.Skip()
	}
	s.Applied = pipeline.AppliedReported
	return d.Arr(func(d *jx.Decoder) error {
		kind, err := d.StrBytes()
		switch string(kind) {
		case "text":
			s.Applied |= pipeline.AppliedText
		case "image":
			s.Applied |= pipeline.AppliedImage
		}
		return err
	})
}

// scoreSet gathers what the objects of one result say about each category.
type scoreSet struct {
	scores []pipeline.Score
	// anyUnknown is set by a name that is none of the knownCategories, and so may be a respelled one.
	anyUnknown bool
}

// each calls read for every member of an object, with the score of that name. Null has no members.
func (set *scoreSet) each(d *jx.Decoder, read func(*jx.Decoder, *pipeline.Score) error) error {
	if d.Next() == jx.Null {
		return d.Null()
	}
	n := -1
	return d.ObjBytes(func(d *jx.Decoder, key []byte) error {
		n++
		if len(set.scores) > maxCategories || len(key) > maxNameBytes {
			return unusable("a result has too many categories, or one with an overlong name")
		}
		return read(d, set.find(key, n))
	})
}

// find tries the place hint first, since a result's objects list their categories in one order.
func (set *scoreSet) find(category []byte, hint int) *pipeline.Score {
	scores := set.scores
	if hint < len(scores) && scores[hint].Category == string(category) {
		return &scores[hint]
	}
	for i := range scores {
		if scores[i].Category == string(category) {
			return &scores[i]
		}
	}
	set.scores = append(set.scores, pipeline.Score{Category: set.name(category)})
	return &set.scores[len(scores)]
}

// name spares the known names the cost of intern.
func (set *scoreSet) name(key []byte) string {
	for _, name := range knownCategories {
		if name == string(key) {
			return name
		}
	}
	set.anyUnknown = true
	return intern(string(key))
}

// intern lets all results share one copy of a name.
func intern(s string) string { return unique.Make(s).Value() }
