package store

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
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
	for _, s := range MergeRespelled(scores) {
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
	o := overflow{Flags: map[string]*bool{}, Scores: map[string]*float64{}, Types: map[string][]string{}}
	for _, s := range scores {
		name := clean(s.Category)
		o.Flags[name] = s.Flag.Bool()
		o.Scores[name] = nil
		if s.Assessed && !math.IsNaN(s.Value) && !math.IsInf(s.Value, 0) {
			o.Scores[name] = &s.Value
		}
		if types := s.Applied.Types(); types != nil {
			o.Types[name] = types
		}
	}
	data, _ := json.Marshal(o) // Only NaN and infinity could fail.
	return string(data)
}

// postColumns names the values of appendPost, in order.
var postColumns = []string{
	"source", "id",
	"archive", "lane", "seq", "version_at",
	"created_at", "erased", "flagged",
	"model", "revision", "text_hash",
	"chunks", "worst_start", "worst_end", "images",
	"present", "flag_known", "flag_true", "typed", "on_text", "on_image",
	"problem", "extra", "metadata", "text", "image_urls", "pieces",
	"harassment", "harassment_threatening", "hate", "hate_threatening", "illicit", "illicit_violent",
	"self_harm", "self_harm_instructions", "self_harm_intent", "sexual", "sexual_minors",
	"violence", "violence_graphic",
}

// appendPost appends an outcome's values for the table post. An outcome without a result gives a marker.
func appendPost(row []any, o *pipeline.Outcome, keep KeepText) []any {
	m := o.Message
	v := o.Message.Version
	var c scoreColumns
	var model, revision, textHash, problem, metadata, text, urls, hashes any // Each is NULL unless it is set.
	if o.Result != nil {
		c = newScoreColumns(o.Result.Scores)
		model = optionalText(clean(o.Result.Model))
		revision = o.Result.Revision
		hash := TextHash(m.Text, m.Images)
		textHash = hash
		metadata = optionalText(cleanJSON(m.Metadata))
		if keep.keeps(o.Result) {
			text = optionalText(m.Text)
			urls = optionalText(urlsToRetry(o))
		}
		if text == nil || len(m.Images) > 0 {
			hashes = piecesOf(m.Text, m.Images).encode(hash)
		}
		if o.Problem != nil {
			problem = clean(o.Problem.Reason + ": " + o.Problem.Detail)
		}
	}
	flagged := pgtype.Bool{Bool: o.Flagged() == pipeline.FlagTrue, Valid: o.Flagged() != pipeline.FlagUnknown}
	row = append(row,
		clean(m.Source), m.ID,
		v.Archive, v.Lane, v.Seq, timestamp(v.Time),
		optionalTime(m.CreatedAt), o.Status == pipeline.Deleted, flagged,
		model, revision, textHash,
		o.Chunks, o.WorstStart, o.WorstEnd, len(m.Images),
		c.present, c.flagKnown, c.flagTrue, c.typed, c.onText, c.onImage,
		problem, optionalText(c.extra), metadata, text, urls, hashes,
	)
	for i, score := range c.scores {
		if c.assessed>>i&1 == 1 {
			row = append(row, score)
		} else {
			row = append(row, nil)
		}
	}
	return row
}

// maxURLBytes bounds what an incomplete post keeps of its images, which can be data URIs.
const maxURLBytes = 1 << 20

// urlsToRetry returns a post's images as JSON if another try could complete it, and else "".
func urlsToRetry(o *pipeline.Outcome) string {
	if o.Problem == nil || o.Problem.Reason == "too_many_images" || len(o.Message.Images) == 0 {
		return ""
	}
	data, _ := json.Marshal(o.Message.Images) // Strings always marshal.
	if len(data) > maxURLBytes {
		return ""
	}
	return cleanJSON(data)
}

// postArrays returns the arguments of write_posts.sql, one array for each column.
func postArrays(outcomes []*pipeline.Outcome, keep KeepText) pgx.StrictNamedArgs {
	rows := make([][]any, len(outcomes))
	for i, o := range outcomes {
		rows[i] = appendPost(nil, o, keep)
	}
	args := pgx.StrictNamedArgs{}
	for column, name := range postColumns {
		values := make(pgtype.FlatArray[any], len(rows))
		for i, row := range rows {
			values[i] = row[column]
		}
		args[name] = values
	}
	return args
}

// optionalText gives NULL for "".
func optionalText(s string) any {
	if s == "" {
		return nil
	}
	return s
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
