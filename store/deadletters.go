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
func writeDeadLetters(ctx context.Context, tx pgx.Tx, outcomes []*pipeline.Outcome, ended endings) error {
	var batch pgx.Batch
	var mended []*pipeline.Outcome
	var lanes []int64
	for _, o := range outcomes {
		m := o.Message
		v := o.Message.Version
		if _, covered := ended[o]; covered || o.Status != pipeline.Dead {
			mended = append(mended, o)
			if !slices.Contains(lanes, v.Lane) {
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
		batch.Queue(writeDeadLetterSQL, pgx.StrictNamedArgs{
			"source": clean(m.Source), "id": id, "position": clean(m.Position),
			"archive": v.Archive, "lane": v.Lane, "seq": v.Seq, "version_at": timestamp(v.Time),
			"reason": clean(o.Problem.Reason), "detail": clean(o.Problem.Detail),
			"key": m.Key, "payload": m.Payload, "text": text, "images": images,
			"created_at": optionalTime(m.CreatedAt), "metadata": cleanJSON(m.Metadata), "partial": m.Partial,
		})
	}
	// Most lanes have no dead letter, and asking is cheaper than sending every key.
	var found bool
	lookUp := batch.Queue(`select exists (select from modpipe.dead_letter where lane = any($1))`, lanes)
	lookUp.QueryRow(func(row pgx.Row) error { return row.Scan(&found) })
	if err := tx.SendBatch(ctx, &batch).Close(); err != nil || !found {
		return err
	}
	k := keysOf(mended)
	_, err := tx.Exec(ctx, `delete from modpipe.dead_letter
		where (source, lane, seq) in (select * from unnest($1::text[], $2::bigint[], $3::bigint[]))`,
		k.source, k.lane, k.seq)
	return err
}
