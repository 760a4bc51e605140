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
)

const (
	maxCategories = 256
	maxNameBytes  = 200
)

// unusable says why a reply that is JSON cannot be stored. It never quotes the reply.
type unusable string

func (u unusable) Error() string { return string(u) }

// decode reads a 200 reply, and keeps no reference to body. The engine checks the number of results.
func (c *Client) decode(body []byte) ([]pipeline.Result, *pipeline.Error) {
	var err error
	model, results := readUsualReply(body)
	if results == nil {
		model, results, err = readReply(body)
	}

	failure := &pipeline.Error{Status: http.StatusOK}
	switch why, ok := errors.AsType[unusable](err); {
	case ok:
		failure.Message = "the reply cannot be used: " + why.Error()
	case err != nil && bytes.HasPrefix(bytes.TrimSpace(body), []byte("{")):
		failure.Message = "the reply is cut short or malformed"
	case err != nil || results == nil || len(model) > maxNameBytes:
		failure.Fault, failure.Message = pipeline.Unreachable, "the reply of "+c.Endpoint()+" is no moderation result: "+c.baseURLAdvice()
	default:
		model = intern(strings.ToValidUTF8(strings.ReplaceAll(cmp.Or(model, c.cfg.Model), "\x00", ""), ""))
		for i := range results {
			results[i].Model = model
		}
		return results, nil
	}
	return nil, failure
}

// readReply takes any categories, and skips what it does not know.
func readReply(body []byte) (model string, results []pipeline.Result, err error) {
	var each resultDecoder
	d := jx.DecodeBytes(body)
	err = d.ObjBytes(func(d *jx.Decoder, key []byte) (err error) {
		switch {
		case string(key) == "model" && d.Next() == jx.String:
			model, err = d.Str()
		case string(key) == "results" && d.Next() == jx.Array:
			results = make([]pipeline.Result, 0, 32)
			err = d.Arr(func(d *jx.Decoder) error {
				result, err := each.decode(d)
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

// template reads flags and input types. In one reply they mostly repeat byte for byte, so it keeps its last reading.
type template struct {
	flags, types sharedJSON
	set          scoreSet
}

// read returns a new set without scores.
func (t *template) read(flags, types sharedJSON) (_ scoreSet, err error) {
	if flags != t.flags || types != t.types {
		t.flags, t.types, t.set = flags, types, t.set[:0]
		err = cmp.Or(t.set.each(jx.DecodeStr(string(flags)), func(d *jx.Decoder, s *pipeline.Score) (err error) {
			s.Flag, err = readFlag(d)
			return err
		}), t.set.each(jx.DecodeStr(string(types)), readTypes))
	}
	return slices.Clone(t.set), err
}

// resultDecoder reads the results of one reply.
type resultDecoder struct {
	shared template
	// values holds the scores of the result at hand, and keeps its names for the next.
	values scoreSet
}

func (r *resultDecoder) decode(d *jx.Decoder) (result pipeline.Result, err error) {
	var flagged pipeline.Flag
	var flags, types []byte
	for i := range r.values {
		r.values[i].Assessed, r.values[i].Applied = false, 0
	}
	err = d.ObjBytes(func(d *jx.Decoder, key []byte) (err error) {
		switch string(key) {
		case "flagged":
			flagged, err = readFlag(d)
		case "categories":
			flags, err = d.Raw()
		case "category_applied_input_types":
			types, err = d.Raw()
		case "category_scores":
			err = r.values.each(d, readScore)
		default:
			err = d.Skip()
		}
		return err
	})
	if err != nil {
		return result, err
	}
	set, err := r.shared.read(share(flags), share(types))
	if err != nil {
		return result, err
	}
	for i, v := range r.values {
		if v.Applied != 0 {
			s := set.find(v.Category, i)
			s.Value, s.Assessed = v.Value, v.Assessed
		}
	}
	return conclude(set, flagged)
}

func conclude(set scoreSet, flagged pipeline.Flag) (pipeline.Result, error) {
	anyScore, anyFlag := false, pipeline.FlagUnknown
	for i := range set {
		s := &set[i]
		// An empty list of input types comes with a score of 0 and a flag of false, and means "not assessed".
		if s.Applied == pipeline.AppliedReported && s.Flag != pipeline.FlagTrue {
			s.Value, s.Assessed, s.Flag = 0, false, pipeline.FlagUnknown
		}
		anyScore, anyFlag = anyScore || s.Assessed, max(anyFlag, s.Flag)
	}
	switch flagged = cmp.Or(flagged, anyFlag); {
	case !anyScore:
		return pipeline.Result{}, unusable("a result has no scores")
	case flagged == pipeline.FlagUnknown:
		return pipeline.Result{}, unusable("a result does not say whether it is flagged")
	default:
		return pipeline.Result{Flagged: flagged == pipeline.FlagTrue, Scores: set}, nil
	}
}

// readScore sets Applied only to mark the category as present.
func readScore(d *jx.Decoder, s *pipeline.Score) error {
	if s.Value, s.Assessed, s.Applied = 0, false, pipeline.AppliedReported; d.Next() == jx.Null {
		return d.Null()
	}
	raw, err := d.Raw()
	if err != nil {
		return err
	}
	// strconv gives exactly the float that was written.
	if s.Value, err = strconv.ParseFloat(string(bytes.TrimSpace(raw)), 64); err != nil || s.Value < 0 || s.Value > 1 {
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
		return flagOf(set), err
	default:
		return pipeline.FlagUnknown, unusable("a flag is not a boolean")
	}
}

func flagOf(set bool) pipeline.Flag {
	if set {
		return pipeline.FlagTrue
	}
	return pipeline.FlagFalse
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

type scoreSet []pipeline.Score

// each calls read for every member of an object, with the score of that name. Null, or nothing, has no members.
func (set *scoreSet) each(d *jx.Decoder, read func(*jx.Decoder, *pipeline.Score) error) error {
	switch d.Next() {
	case jx.Invalid:
		return nil
	case jx.Null:
		return d.Null()
	}
	n := -1
	return d.ObjBytes(func(d *jx.Decoder, key []byte) error {
		if n++; len(*set) > maxCategories || len(key) > maxNameBytes {
			return unusable("a result has too many categories, or one with an overlong name")
		}
		return read(d, set.find(string(key), n))
	})
}

// find tries the place hint first, since a result's objects list their categories in one order.
func (set *scoreSet) find(category string, hint int) *pipeline.Score {
	scores := *set
	if hint < len(scores) && scores[hint].Category == category {
		return &scores[hint]
	}
	for i := range scores {
		if scores[i].Category == category {
			return &scores[i]
		}
	}
	*set = append(*set, pipeline.Score{Category: intern(category)})
	return &(*set)[len(scores)]
}

// intern lets all results share one copy of a name.
func intern(s string) string { return unique.Make(s).Value() }
