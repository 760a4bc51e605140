package store

import (
	"context"
	_ "embed"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/pipeline"
)

//go:embed sql/write_dead_letter.sql
var writeDeadLetterSQL string

// maxIndexedBytes is what an index surely takes. Only an outcome that did not pass the engine has a longer id.
const maxIndexedBytes = 2048

// writeDeadLetters adds the new dead letters, and removes those whose record has now ended otherwise.
func writeDeadLetters(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome) error {
	var batch pgx.Batch
	var mended []*pipeline.Outcome
	var lanes []int64
	for _, o := range outcomes {
		m, v := o.Message, o.Message.Version
		if o.Status != pipeline.Dead {
			if mended = append(mended, o); !slices.Contains(lanes, v.Lane) {
				lanes = append(lanes, v.Lane)
			}
			continue
		}
		var text *string
		var images []string
		if o.Chunks > 0 || m.Problem == nil && m.ID != "" && len(m.Images) > 0 {
			text = new(clean(m.Text))
			for _, image := range m.Images {
				images = append(images, clean(image))
			}
		}
		id := clean(m.ID)
		if len(id) > maxIndexedBytes {
			id = ""
		}
		batch.Queue(writeDeadLetterSQL, clean(m.Source), id, v.Archive, v.Lane, v.Seq, timestamp(v.Time), optionalTime(m.CreatedAt),
			clean(m.Position), clean(o.Problem.Reason), clean(o.Problem.Detail), m.Key, m.Payload, text, images, cleanJSON(m.Metadata))
	}
	// Most lanes have no dead letter, and asking is cheaper than sending every key.
	var found bool
	batch.Queue(`select exists (select from modpipe.dead_letter where lane = any($1))`, lanes).QueryRow(func(row pgx.Row) error { return row.Scan(&found) })
	if err := tx.SendBatch(ctx, &batch).Close(); err != nil || !found {
		return err
	}
	k := keysOf(mended)
	_, err := tx.Exec(ctx, `delete from modpipe.dead_letter
		where (source, lane, seq) in (select * from unnest($1::text[], $2::bigint[], $3::bigint[]))`, k.source, k.lane, k.seq)
	return err
}
