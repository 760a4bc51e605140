package db

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// DeadFilter selects dead letters. An empty field selects all.
type DeadFilter struct {
	Source, Reason, ID string
	Since, Until       time.Time
}

const deadWhere = ` where ($1 = '' or source = $1) and ($2 = '' or reason = $2) and ($3 = '' or id = $3)
	and failed_at >= $4 and failed_at < $5`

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

// DeadList holds the newest dead letters of a Total.
type DeadList struct {
	Total       int64        `json:"total"`
	DeadLetters []DeadLetter `json:"dead_letters"`
	// Unfiltered counts all dead letters, but only if the filter matched none.
	Unfiltered int64 `json:"-"`
}

// ListDead returns up to limit dead letters, or all if it is 0.
func ListDead(ctx context.Context, pool *pgxpool.Pool, f DeadFilter, limit int) (list DeadList, err error) {
	rows, _ := pool.Query(ctx, `select source, id, position, reason, detail, payload, failed_at
		from modpipe.dead_letter`+deadWhere+` order by failed_at desc, seq limit nullif($6::bigint, 0)`,
		f.args(limit)...)
	if list.DeadLetters, err = pgx.CollectRows(rows, pgx.RowToStructByPos[DeadLetter]); err == nil {
		err = pool.QueryRow(ctx, `select count(*) from modpipe.dead_letter`+deadWhere, f.args()...).Scan(&list.Total)
	}
	if err == nil && list.Total == 0 {
		err = pool.QueryRow(ctx, `select count(*) from modpipe.dead_letter`).Scan(&list.Unfiltered)
	}
	if err != nil {
		return list, fmt.Errorf("list the dead letters: %w", err)
	}
	return list, nil
}

// DiscardDead deletes dead letters and returns how many.
func DiscardDead(ctx context.Context, pool *pgxpool.Pool, f DeadFilter) (int64, error) {
	tag, err := pool.Exec(ctx, `delete from modpipe.dead_letter`+deadWhere, f.args()...)
	if err != nil {
		return 0, fmt.Errorf("discard the dead letters: %w", err)
	}
	return tag.RowsAffected(), nil
}

// DeadRow is all that is stored of a dead letter. Text is nil if its record could not be read.
type DeadRow struct {
	Source                   string
	Lane, Seq                int64
	Archive                  bool
	VersionAt                time.Time
	CreatedAt                *time.Time
	ID, Text                 *string
	Position, Reason, Detail string
	Key, Payload, Metadata   []byte
	Images                   []string
	Partial                  bool
}

// ReadDeadPage returns the dead letters that follow after, or the first if that is nil. A page is small, because a
// payload can be large.
func ReadDeadPage(ctx context.Context, pool *pgxpool.Pool, f DeadFilter, after *DeadRow) ([]*DeadRow, error) {
	after = cmp.Or(after, &DeadRow{Lane: math.MinInt64, Seq: math.MinInt64})
	rows, _ := pool.Query(ctx, `
		select source, lane, seq, archive, version_at, created_at, id, text, position, reason, detail,
			key, payload, metadata, images, partial
		from modpipe.dead_letter`+deadWhere+` and (lane, seq, source) > ($6, $7, $8)
		order by lane, seq, source limit 64`, f.args(after.Lane, after.Seq, after.Source)...)
	page, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[DeadRow])
	if err != nil {
		return nil, fmt.Errorf("read the dead letters: %w", err)
	}
	return page, nil
}
