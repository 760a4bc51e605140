package store

import (
	"context"
	_ "embed"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/pipeline"
)

//go:embed sql/read_post.sql
var readPostSQL string

// storedPost is a row of the table post, as the outcome that would give it. A marker has no Result.
type storedPost struct {
	pipeline.Outcome
	textHash int64
	images   int
	// pieces is nil if the row has none of its own.
	pieces    pieces
	problem   string
	amendment *amendment
}

// readPost locks the row of m's post. Its error is pgx.ErrNoRows if there is none.
func readPost(ctx context.Context, tx pgx.Tx, m *pipeline.Message) (*storedPost, error) {
	stored := &pipeline.Message{Source: m.Source, ID: m.ID}
	p := &storedPost{Outcome: pipeline.Outcome{Message: stored}}
	v := &stored.Version
	var createdAt *time.Time
	var hashes []byte
	var result pipeline.Result
	var categories overflow
	err := tx.QueryRow(ctx, readPostSQL, clean(m.Source), m.ID).Scan(
		&v.Archive, &v.Lane, &v.Seq, &v.Time, &createdAt,
		&stored.Text, &p.textHash, &hashes, &stored.Metadata, &p.amendment, &p.problem,
		&p.Chunks, &p.WorstStart, &p.WorstEnd, &p.images,
		&result.Model, &result.Revision, &result.Flagged,
		&categories.Flags, &categories.Scores, &categories.Types)
	if err != nil {
		return nil, err
	}
	if createdAt != nil {
		stored.CreatedAt = *createdAt
	}
	if result.Revision != 0 {
		result.Scores = categories.scores()
		p.Result = &result
	}
	p.pieces = decodePieces(hashes, p.textHash)
	return p, nil
}

func (o overflow) scores() (scores []pipeline.Score) {
	for _, name := range slices.Sorted(maps.Keys(o.Scores)) {
		s := pipeline.Score{Category: name}
		if value := o.Scores[name]; value != nil {
			s.Value = *value
			s.Assessed = true
		}
		if flag := o.Flags[name]; flag != nil && *flag {
			s.Flag = pipeline.FlagTrue
		} else if flag != nil {
			s.Flag = pipeline.FlagFalse
		}
		if types, reported := o.Types[name]; reported {
			s.Applied = pipeline.AppliedReported
			if slices.Contains(types, "text") {
				s.Applied |= pipeline.AppliedText
			}
			if slices.Contains(types, "image") {
				s.Applied |= pipeline.AppliedImage
			}
		}
		scores = append(scores, s)
	}
	return scores
}

// knownPieces returns what is known to have gone into the post's scores.
func (p *storedPost) knownPieces() pieces {
	if p.pieces != nil {
		return p.pieces
	}
	return piecesOf(p.Message.Text, nil)
}

// holds reports whether a partial record has nothing that the post's scores do not cover.
func (p *storedPost) holds(o *pipeline.Outcome) bool {
	m := o.Message
	switch {
	case p.Result == nil:
		return false
	case p.knownPieces().hold(piecesOf(m.Text, m.Images)):
		return true
	case p.pieces != nil:
		return false
	case p.Message.Text != "":
		// An earlier release stored no pieces, but its hash shows whether the images are the same.
		return p.knownPieces().hold(piecesOf(m.Text, nil)) && TextHash(p.Message.Text, m.Images) == p.textHash
	default:
		// With neither text nor pieces, only a new flag tells an edit from a repeat.
		return o.Result != nil && !addsFlag(o.Result, p.Result)
	}
}

func addsFlag(part, stored *pipeline.Result) bool {
	return part.Flagged && !stored.Flagged || slices.ContainsFunc(part.Scores, func(s pipeline.Score) bool {
		same := func(t pipeline.Score) bool { return t.Category == s.Category && t.Flag == s.Flag }
		return s.Flag == pipeline.FlagTrue && !slices.ContainsFunc(stored.Scores, same)
	})
}
