// Package db holds what an operator does to the database: dead letters, erasure, retention and status.
package db

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// DeadFilter selects dead letters. An empty field selects all.
type DeadFilter struct {
	Source, Reason, ID string
	Since, Until       time.Time
}

const deadWhere = ` where ($1 = '' or source = $1) and ($2 = '' or reason = $2) and ($3 = '' or id = $3) and failed_at >= $4 and failed_at < $5`

func (f DeadFilter) args(more ...any) []any {
	if f.Until.IsZero() {
		f.Until = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return append([]any{f.Source, f.Reason, f.ID, f.Since, f.Until}, more...)
}

// DeadLetter is a row of the view dead_letters.
type DeadLetter struct {
	Source   string  `json:"source"`
	ID       *string `json:"id"`
	Position string  `json:"position"`
	Reason   string  `json:"reason"`
	Detail   string  `json:"detail"`
	// Payload is base64 in JSON, since it can be any bytes.
	Payload  []byte    `json:"payload"`
	FailedAt time.Time `json:"failed_at"`
}

// ListDead returns the newest dead letters, and how many there are.
func ListDead(ctx context.Context, pool *pgxpool.Pool, f DeadFilter, limit int) (list []DeadLetter, total int64, err error) {
	rows, _ := pool.Query(ctx, `select source, id, position, reason, detail, payload, failed_at from modpipe.dead_letter`+deadWhere+
		` order by failed_at desc, seq limit nullif($6::bigint, 0)`, f.args(limit)...)
	if list, err = pgx.CollectRows(rows, pgx.RowToStructByPos[DeadLetter]); err == nil {
		err = pool.QueryRow(ctx, `select count(*) from modpipe.dead_letter`+deadWhere, f.args()...).Scan(&total)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("list the dead letters: %w", err)
	}
	return list, total, nil
}

// DiscardDead deletes dead letters and returns how many.
func DiscardDead(ctx context.Context, pool *pgxpool.Pool, f DeadFilter) (int64, error) {
	tag, err := pool.Exec(ctx, `delete from modpipe.dead_letter`+deadWhere, f.args()...)
	if err != nil {
		return 0, fmt.Errorf("discard the dead letters: %w", err)
	}
	return tag.RowsAffected(), nil
}

// DeadSource is a pipeline.Source over dead letters. Each keeps its version, so it cannot overwrite a
// later edit, and the store removes it once it has ended otherwise.
type DeadSource struct {
	Pool   *pgxpool.Pool
	Filter DeadFilter
	// Fields and PlainText apply to the records that could not be read the first time.
	Fields    record.Fields
	PlainText bool

	last *deadRow
}

type deadRow struct {
	Source                   string
	Lane, Seq                int64
	Archive                  bool
	VersionAt                time.Time
	CreatedAt                *time.Time
	ID, Text                 *string
	Position, Reason, Detail string
	Key, Payload, Metadata   []byte
	Images                   []string
}

// Read returns the next page, which is small because a payload can be large.
func (s *DeadSource) Read(ctx context.Context) ([]*pipeline.Message, error) {
	after := cmp.Or(s.last, &deadRow{Lane: math.MinInt64, Seq: math.MinInt64})
	rows, _ := s.Pool.Query(ctx, `
		select source, lane, seq, archive, version_at, created_at, id, text, position, reason, detail, key, payload, metadata, images
		from modpipe.dead_letter`+deadWhere+` and (lane, seq, source) > ($6, $7, $8) order by lane, seq, source limit 64`,
		s.Filter.args(after.Lane, after.Seq, after.Source)...)
	page, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[deadRow])
	if err != nil {
		return nil, fmt.Errorf("read the dead letters: %w", err)
	}
	if len(page) == 0 {
		return nil, io.EOF
	}
	s.last = page[len(page)-1]
	messages := make([]*pipeline.Message, len(page))
	for i, row := range page {
		messages[i] = s.message(row)
	}
	return messages, nil
}

func (s *DeadSource) message(d *deadRow) *pipeline.Message {
	m := &pipeline.Message{Source: d.Source, Position: d.Position, Key: d.Key, Payload: d.Payload,
		Version: pipeline.Version{Archive: d.Archive, Lane: d.Lane, Seq: d.Seq, Time: d.VersionAt}}
	if d.CreatedAt != nil {
		m.CreatedAt = *d.CreatedAt
	}
	switch {
	case d.Text != nil:
		m.Text, m.Images, m.Metadata = *d.Text, d.Images, d.Metadata
	case d.Payload == nil || d.Archive && !bytes.HasPrefix(bytes.TrimSpace(d.Payload), []byte("{")):
		// A table's row means nothing without its header: the file has to be mended and backfilled again.
		m.Problem = &pipeline.Problem{Reason: d.Reason, Detail: d.Detail}
	default:
		// An unreadable time leaves the one that the record had.
		_ = s.Fields.Decode(m, s.PlainText && !d.Archive, func() string { return record.IDAt(d.Position, d.Lane) })
	}
	// An id that was read the first time stays, whatever the flags are now: erasures go by it.
	if d.ID != nil {
		m.ID = *d.ID
	}
	return m
}
