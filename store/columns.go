package store

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/modpipe/modpipe/pipeline"
)

// scoreColumns is a result in the shape of the table post.
type scoreColumns struct {
	present, flagKnown, flagTrue, typed, onText, onImage, assessed int16
	scores                                                         [len(categories)]float64
	extra                                                          string
}

func newScoreColumns(scores []pipeline.Score) (c scoreColumns) {
	var unknown []pipeline.Score
	for _, s := range scores {
		i, ok := categoryIndex(s.Category)
		if !ok {
			unknown = append(unknown, s)
			continue
		}
		c.scores[i] = s.Value
		c.present |= 1 << i
		c.assessed |= int16(bit(s.Assessed)) << i
		c.flagKnown |= int16(bit(s.Flag != pipeline.FlagUnknown)) << i
		c.flagTrue |= int16(bit(s.Flag == pipeline.FlagTrue)) << i
		c.typed |= int16(bit(s.Applied&pipeline.AppliedReported != 0)) << i
		c.onText |= int16(bit(s.Applied&pipeline.AppliedText != 0)) << i
		c.onImage |= int16(bit(s.Applied&pipeline.AppliedImage != 0)) << i
	}
	if unknown != nil {
		c.extra = overflowJSON(unknown)
	}
	return c
}

// overflow holds the categories that have no column.
type overflow struct {
	Flags  map[string]*bool    `json:"flags"`
	Scores map[string]*float64 `json:"scores"`
	Types  map[string][]string `json:"types"`
}

func overflowJSON(scores []pipeline.Score) string {
	o := overflow{map[string]*bool{}, map[string]*float64{}, map[string][]string{}}
	for _, s := range scores {
		name := clean(s.Category)
		o.Flags[name], o.Scores[name] = s.Flag.Bool(), nil
		if s.Assessed && !math.IsNaN(s.Value) && !math.IsInf(s.Value, 0) {
			o.Scores[name] = &s.Value
		}
		if types := s.Applied.Types(); types != nil {
			o.Types[name] = types
		}
	}
	data, _ := json.Marshal(o) // only NaN and infinity could fail
	return string(data)
}

// encodePost gives a row of write_posts.sql or copy_posts.sql. An outcome without a result gives a marker.
func encodePost(e *encoder, o *pipeline.Outcome, keep KeepText) {
	m, v, scored := o.Message, o.Message.Version, o.Result != nil
	result := cmp.Or(o.Result, &pipeline.Result{})
	var text, metadata, problem string
	if scored {
		metadata = cleanJSON(m.Metadata)
		if keep == KeepAll || keep == KeepFlagged && result.Flagged {
			text = m.Text
		}
		if o.Problem != nil {
			problem = clean(o.Problem.Reason + ": " + o.Problem.Detail)
		}
	}
	c := newScoreColumns(result.Scores)

	e.text(clean(m.Source))
	e.text(m.ID)
	e.boolean(v.Archive, true)
	e.int8(v.Lane, true)
	e.int8(v.Seq, true)
	e.timestamp(timestamp(v.Time))
	e.timestamp(optionalTime(m.CreatedAt))
	e.boolean(o.Status == pipeline.Deleted, true)
	e.optionalText(clean(result.Model))
	e.int4(result.Revision, scored)
	e.boolean(o.Flagged() == pipeline.FlagTrue, o.Flagged() != pipeline.FlagUnknown)
	e.int8(TextHash(m.Text, m.Images), scored)
	for _, n := range []int{o.Chunks, o.WorstStart, o.WorstEnd, len(m.Images)} {
		e.int4(n, true)
	}
	for _, bits := range []int16{c.present, c.flagKnown, c.flagTrue, c.typed, c.onText, c.onImage} {
		e.int2(bits)
	}
	e.optionalText(problem)
	e.jsonb(c.extra)
	e.jsonb(metadata)
	e.optionalText(text)
	for i, score := range c.scores {
		e.float8(score, c.assessed>>i&1 == 1)
	}
}

// TextHash identifies a post's content. Labels and comparisons of models use it to tell whether a post was edited.
func TextHash(text string, images []string) int64 {
	if len(images) > 0 {
		text += "\x00" + strings.Join(images, "\x00")
	}
	sum := sha256.Sum256([]byte(text))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// timestamp takes a time that Postgres or JSON cannot hold as the zero time.
func timestamp(t time.Time) pgtype.Timestamptz {
	if year := t.Year(); year < 1 || year > 9999 {
		t = time.Time{}
	}
	return pgtype.Timestamptz{Time: t, Valid: true}
}

func optionalTime(t time.Time) pgtype.Timestamptz {
	ts := timestamp(t)
	ts.Valid = !ts.Time.IsZero()
	return ts
}
