package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/pipeline"
)

// A partial record never replaces a post. It is dropped if the post holds it already, and else laid over the post as
// an amendment. The row keeps the version of its last whole record, so a whole record that comes late still gets in.
// The amendment is then laid over that one, unless that one is newer or holds it.

var partialProblem = &pipeline.Problem{
	Reason: "partial_record",
	Detail: "a record held only a part of the post, so each score is the highest of the parts that were seen: " +
		"send the whole post again (with Debezium, set REPLICA IDENTITY FULL)",
}

const (
	// The row of a post that has had no whole record has the seq -1, and gives way to any.
	openPostSQL = `insert into modpipe.post (source, id, archive, lane, seq, version_at)
		values ($1, $2, true, 0, -1, '0001-01-01Z') on conflict do nothing`
	amendedSQL = `select n - 1 from unnest($1::text[], $2::text[]) with ordinality as k (source, id, n)
		join modpipe.post p using (source, id) where p.amendment is not null`
	scoredPiecesSQL = `select n - 1, coalesce(p.text, ''), coalesce(p.text_hash, 0), p.pieces, p.amendment
		from unnest($1::text[], $2::text[]) with ordinality as k (source, id, n)
		join modpipe.post p using (source, id) where p.model is not null`
	dropAmendmentSQL = `update modpipe.post set amendment = null where source = $1 and id = $2`
)

var amendSQL = `update modpipe.post set (` + strings.Join(postColumns, ", ") + `) =
	(@` + strings.Join(postColumns, ", @") + `), amendment = @amendment, scored_at = now(), stored_since = null,
	erased_through = case when erased then version_at else erased_through end
	where source = @source and id = @id`

// amendment sums up the partial records that are newer than a post's last whole one. It is stored as JSON.
type amendment struct {
	// Newest is the last of those records.
	Newest edition `json:"newest"`
	// Alone is set while the row holds no whole record's scores.
	Alone  bool             `json:"alone"`
	Result *pipeline.Result `json:"result"`
	Pieces pieces           `json:"pieces"`
	Text   string           `json:"text"`
	Chunks int              `json:"chunks"`
	Images int              `json:"images"`
}

// edition is all that decides which of two records wins.
type edition struct {
	pipeline.Version
	CreatedAt time.Time
}

func editionOf(m *pipeline.Message) edition {
	e := edition{Version: m.Version, CreatedAt: timestamp(m.CreatedAt).Time.UTC()}
	e.Time = timestamp(e.Time).Time.UTC()
	return e
}

func (e edition) beats(ctx context.Context, tx pgx.Tx, other edition) (newer bool, err error) {
	err = tx.QueryRow(ctx, `select modpipe.newer($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)`,
		e.Archive, e.Lane, e.Seq, timestamp(e.Time), optionalTime(e.CreatedAt),
		other.Archive, other.Lane, other.Seq, timestamp(other.Time), optionalTime(other.CreatedAt)).Scan(&newer)
	return newer, err
}

// endings holds, for the outcomes that a write changes, the post's result as it is stored, or nil for a skip.
type endings map[*pipeline.Outcome]*pipeline.Result

// apply follows the commit, so that a write that is tried again starts from the same outcomes.
func (e endings) apply() {
	for o, result := range e {
		o.Result = result
		o.Status = pipeline.Incomplete
		o.Problem = partialProblem
		if result == nil {
			o.Status = pipeline.Blank
			o.Problem = nil
		}
	}
}

// Holds is for pipeline.Config. It reports for each partial message whether its post's scores cover all of it.
func (s *Sink) Holds(ctx context.Context, parts []*pipeline.Message) ([]bool, error) {
	var k keys
	for _, m := range parts {
		k.source = append(k.source, clean(m.Source))
		k.id = append(k.id, m.ID)
	}
	rows, _ := s.pool.Query(ctx, scoredPiecesSQL, k.source, k.id)
	defer rows.Close()
	held := make([]bool, len(parts))
	for rows.Next() {
		p := storedPost{Outcome: pipeline.Outcome{Message: &pipeline.Message{}, Result: &pipeline.Result{}}}
		var i int
		var hashes []byte
		if err := rows.Scan(&i, &p.Message.Text, &p.textHash, &hashes, &p.amendment); err != nil {
			return nil, err
		}
		p.pieces = decodePieces(hashes, p.textHash)
		// A replay has to reach amend, which has its verdict published again.
		held[i] = p.holds(&pipeline.Outcome{Message: parts[i]}) && !p.amendment.endsWith(parts[i])
	}
	return held, rows.Err()
}

// endsWith reports whether m is the newest record of a, which may be nil.
func (a *amendment) endsWith(m *pipeline.Message) bool {
	return a != nil && a.Newest.Lane == m.Version.Lane && a.Newest.Seq == m.Version.Seq
}

// amend applies one partial record.
func (s *Sink) amend(ctx context.Context, tx pgx.Tx, o *pipeline.Outcome, ended endings) error {
	m := o.Message
	p, err := readPost(ctx, tx, m)
	if errors.Is(err, pgx.ErrNoRows) {
		if o.Result == nil {
			return nil
		}
		if _, err := tx.Exec(ctx, openPostSQL, clean(m.Source), m.ID); err != nil {
			return err
		}
		p, err = readPost(ctx, tx, m)
	}
	if err != nil {
		return err
	}
	if !p.amended() {
		p.amendment = nil // An earlier release has replaced the post since.
	}
	if p.holds(o) {
		ended[o] = nil
		if p.amendment.endsWith(m) {
			ended[o] = p.Result // This is a replay, and its verdict may not have been published.
		}
		return nil
	}
	newer, err := editionOf(m).beats(ctx, tx, editionOf(p.Message))
	if err != nil {
		return err
	}
	if !newer && p.Message.Version.Seq != -1 {
		ended[o] = nil
		return nil
	}
	if o.Result == nil {
		return nil // It is a dead letter, and the post stays as it is.
	}
	a := cmp.Or(p.amendment, &amendment{Newest: editionOf(m), Alone: p.Result == nil})
	outdated, err := a.Newest.beats(ctx, tx, editionOf(m))
	if err != nil {
		return err
	}
	if !outdated {
		a.Newest = editionOf(m)
		p.Message.Metadata = overlay(p.Message.Metadata, m.Metadata)
	}
	a.Result = higher(a.Result, o.Result)
	a.Pieces = a.Pieces.with(piecesOf(m.Text, m.Images))
	a.Text = joinNew(a.Text, m.Text)
	a.Chunks = max(a.Chunks, o.Chunks)
	a.Images = max(a.Images, len(m.Images))
	err = s.layOver(ctx, tx, p, a)
	ended[o] = p.Result
	return err
}

// overlay returns the stored metadata with the fields of a partial record's in place of its own.
func overlay(stored, part []byte) []byte {
	fields := map[string]json.RawMessage{}
	if json.Unmarshal(stored, &fields) != nil {
		return part
	}
	if json.Unmarshal(part, &fields) != nil {
		return stored
	}
	data, _ := json.Marshal(fields) // Each field has just been parsed.
	return data
}

// restoreAmendments follows the write of whole records, which may have replaced amended rows.
func (s *Sink) restoreAmendments(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome, ended endings) error {
	k := keysOf(outcomes)
	rows, _ := tx.Query(ctx, amendedSQL, k.source, k.id)
	amended, err := pgx.CollectRows(rows, pgx.RowTo[int])
	if err != nil {
		return err
	}
	for _, i := range amended {
		o := outcomes[i]
		p, err := readPost(ctx, tx, o.Message)
		if err == nil && p.amendment != nil && !p.amended() {
			err = s.restore(ctx, tx, p)
		}
		if err != nil {
			return err
		}
		if p.amendment != nil && o.Result != nil && !o.Superseded {
			ended[o] = p.Result
		}
	}
	return nil
}

// restore lays p's amendment over it again, or drops one that has nothing to add any more.
func (s *Sink) restore(ctx context.Context, tx pgx.Tx, p *storedPost) error {
	a := p.amendment
	newer, err := a.Newest.beats(ctx, tx, editionOf(p.Message))
	if err != nil {
		return err
	}
	if newer && !p.knownPieces().hold(a.Pieces) {
		a.Alone = p.Result == nil
		return s.layOver(ctx, tx, p, a)
	}
	p.amendment = nil
	_, err = tx.Exec(ctx, dropAmendmentSQL, clean(p.Message.Source), p.Message.ID)
	return err
}

// amended reports whether the row's scores include its amendment.
func (p *storedPost) amended() bool { return strings.HasPrefix(p.problem, partialProblem.Reason+":") }

// layOver adds a to p, and stores both.
func (s *Sink) layOver(ctx context.Context, tx pgx.Tx, p *storedPost, a *amendment) error {
	m := p.Message
	all := p.knownPieces().with(a.Pieces)
	text := joinNew(m.Text, a.Text)
	if text != m.Text && (p.Result == nil || addsFlag(a.Result, p.Result)) {
		p.WorstEnd = utf8.RuneCountInString(text)
		p.WorstStart = p.WorstEnd - utf8.RuneCountInString(strings.TrimPrefix(text[len(m.Text):], paragraphBreak))
	}
	m.Text = text
	if m.CreatedAt.IsZero() && p.Result == nil {
		m.CreatedAt = a.Newest.CreatedAt
	}
	p.Result = higher(p.Result, a.Result)
	p.Status = pipeline.Incomplete
	p.Problem = partialProblem
	p.Chunks = max(p.Chunks, a.Chunks)
	if !s.keep.keeps(p.Result) {
		a.Text = ""
	}
	encoded, err := json.Marshal(a)
	if err != nil {
		return err
	}
	args := pgx.StrictNamedArgs{"amendment": string(encoded)}
	for i, value := range appendPost(nil, &p.Outcome, s.keep) {
		args[postColumns[i]] = value
	}
	// The text may not be at hand, so the hash that shows the edit is made from the pieces.
	textHash := TextHash(string(all.encode(0)), nil)
	args["text_hash"] = textHash
	args["pieces"] = all.encode(textHash)
	args["images"] = max(p.images, a.Images)
	_, err = tx.Exec(ctx, amendSQL, pgx.QueryExecModeDescribeExec, args)
	return err
}

// higher merges a part's result into a post's, which may be nil. Scores of two models are never mixed: then the
// post's stay, unless only the part is flagged.
func higher(post, part *pipeline.Result) *pipeline.Result {
	switch {
	case post == nil:
		return part
	case post.Model == part.Model && post.Revision == part.Revision:
		return post.Merge(part)
	case part.Flagged && !post.Flagged:
		return part
	default:
		return post
	}
}

// writeParts follows the write of the whole records. It takes each post's partial records oldest first.
func (s *Sink) writeParts(ctx context.Context, tx pgx.Tx, parts []*pipeline.Outcome, ended endings) error {
	for _, o := range slices.Backward(parts) {
		if err := s.amend(ctx, tx, o, ended); err != nil {
			return err
		}
	}
	return nil
}
