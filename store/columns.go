package store

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/modpipe/modpipe/pipeline"
)

// keys holds the arrays that name a batch's posts and versions.
type keys struct {
	source, id []string
	lane, seq  []int64
}

func keysOf(outcomes []*pipeline.Outcome) keys {
	return keys{
		source: column(outcomes, func(o *pipeline.Outcome) string { return clean(o.Message.Source) }),
		id:     column(outcomes, func(o *pipeline.Outcome) string { return o.Message.ID }),
		lane:   column(outcomes, func(o *pipeline.Outcome) int64 { return o.Message.Version.Lane }),
		seq:    column(outcomes, func(o *pipeline.Outcome) int64 { return o.Message.Version.Seq }),
	}
}

func column[R, T any](rows []R, value func(R) T) []T {
	values := make([]T, len(rows))
	for i, row := range rows {
		values[i] = value(row)
	}
	return values
}

// row is an outcome in the shape of the table post. A marker has only its outcome and no scores.
type row struct {
	*pipeline.Outcome
	model, problem, extra, metadata, text                string
	revision                                             int32
	textHash                                             int64
	present, flagKnown, flagTrue, typed, onText, onImage int16
	scores                                               [len(categories)]float64
}

// overflow holds the categories that have no column.
type overflow struct {
	Flags  map[string]*bool    `json:"flags"`
	Scores map[string]*float64 `json:"scores"`
	Types  map[string][]string `json:"types"`
}

func newRow(o *pipeline.Outcome, keep KeepText) *row {
	r := &row{Outcome: o}
	for i := range r.scores {
		r.scores[i] = math.NaN()
	}
	if o.Result == nil {
		return r
	}
	m := o.Message
	r.model, r.revision = clean(o.Result.Model), int32(o.Result.Revision)
	r.metadata, r.textHash = cleanJSON(m.Metadata), TextHash(m.Text, m.Images)
	if keep == KeepAll || keep == KeepFlagged && o.Result.Flagged {
		r.text = m.Text
	}
	if o.Problem != nil {
		r.problem = clean(o.Problem.Reason + ": " + o.Problem.Detail)
	}
	var unknown []pipeline.Score
	for _, s := range o.Result.Scores {
		if i, ok := categoryIndex[s.Category]; ok {
			r.set(i, s)
		} else {
			unknown = append(unknown, s)
		}
	}
	if unknown != nil {
		r.extra = overflowJSON(unknown)
	}
	return r
}

func (r *row) set(i int, s pipeline.Score) {
	mask := func(on bool) int16 {
		if on {
			return 1 << i
		}
		return 0
	}
	if s.Assessed {
		r.scores[i] = s.Value
	}
	r.present |= mask(true)
	r.flagKnown |= mask(s.Flag != pipeline.FlagUnknown)
	r.flagTrue |= mask(s.Flag == pipeline.FlagTrue)
	r.typed |= mask(s.Applied&pipeline.AppliedReported != 0)
	r.onText |= mask(s.Applied&pipeline.AppliedText != 0)
	r.onImage |= mask(s.Applied&pipeline.AppliedImage != 0)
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

// postColumns returns the arguments of write_posts.sql.
func postColumns(outcomes []*pipeline.Outcome, keep KeepText) []any {
	rows := column(outcomes, func(o *pipeline.Outcome) *row { return newRow(o, keep) })
	k := keysOf(outcomes)
	args := []any{
		k.source, k.id,
		column(rows, func(r *row) bool { return r.Message.Version.Archive }),
		k.lane, k.seq,
		column(rows, func(r *row) pgtype.Timestamptz { return timestamp(r.Message.Version.Time) }),
		column(rows, func(r *row) pgtype.Timestamptz { return optionalTime(r.Message.CreatedAt) }),
		column(rows, func(r *row) bool { return r.Status == pipeline.Deleted }),
		column(rows, func(r *row) string { return r.model }),
		column(rows, func(r *row) int32 { return r.revision }),
		column(rows, func(r *row) pgtype.Bool {
			return pgtype.Bool{Bool: r.Flagged() == pipeline.FlagTrue, Valid: r.Flagged() != pipeline.FlagUnknown}
		}),
		column(rows, func(r *row) int64 { return r.textHash }),
		column(rows, func(r *row) int32 { return int32(r.Chunks) }),
		column(rows, func(r *row) int32 { return int32(r.WorstStart) }),
		column(rows, func(r *row) int32 { return int32(r.WorstEnd) }),
		column(rows, func(r *row) int32 { return int32(len(r.Message.Images)) }),
		column(rows, func(r *row) int16 { return r.present }),
		column(rows, func(r *row) int16 { return r.flagKnown }),
		column(rows, func(r *row) int16 { return r.flagTrue }),
		column(rows, func(r *row) int16 { return r.typed }),
		column(rows, func(r *row) int16 { return r.onText }),
		column(rows, func(r *row) int16 { return r.onImage }),
		column(rows, func(r *row) string { return r.problem }),
		column(rows, func(r *row) string { return r.extra }),
		column(rows, func(r *row) string { return r.metadata }),
		column(rows, func(r *row) string { return r.text }),
	}
	for i := range categories {
		args = append(args, column(rows, func(r *row) float64 { return r.scores[i] }))
	}
	return args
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
