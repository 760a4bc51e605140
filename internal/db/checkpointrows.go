package db

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// ReadMarks calls each with every saved part of a checkpoint's marks.
func ReadMarks(ctx context.Context, pool *pgxpool.Pool, c Checkpoint, each func(part int, marks []byte)) error {
	var part int
	var marks []byte
	rows, _ := pool.Query(ctx, `select part, marks from modpipe.checkpoint_rows where (source, fingerprint) = ($1, $2)`,
		c.Source, c.Fingerprint)
	_, err := pgx.ForEachRow(rows, []any{&part, &marks}, func() error {
		each(part, marks)
		return nil
	})
	return failed("read the checkpoint", err)
}

// SaveMarks replaces one part.
func SaveMarks(ctx context.Context, pool *pgxpool.Pool, c Checkpoint, part int, marks []byte) error {
	_, err := pool.Exec(ctx, `insert into modpipe.checkpoint_rows values ($1, $2, $3, $4)
		on conflict (source, fingerprint, part) do update set marks = excluded.marks`,
		c.Source, c.Fingerprint, part, marks)
	return failed("save the checkpoint", err)
}

// DropMarks deletes all parts, once the checkpoint's prefix covers them.
func DropMarks(ctx context.Context, pool *pgxpool.Pool, c Checkpoint) error {
	_, err := pool.Exec(ctx, `delete from modpipe.checkpoint_rows where (source, fingerprint) = ($1, $2)`,
		c.Source, c.Fingerprint)
	return failed("save the checkpoint", err)
}

// UnfinishedByRisk returns those of the sources, or of all if none is given, that hold a part of a backfill which was
// chosen by risk.
func UnfinishedByRisk(ctx context.Context, pool *pgxpool.Pool, sources []string) (found []string, err error) {
	err = pool.QueryRow(ctx, `select array(select distinct source from modpipe.checkpoint c
		where not finished and exists (
				select from modpipe.checkpoint_rows r where (r.source, r.fingerprint) = (c.source, c.fingerprint))
			and (coalesce(cardinality($1::text[]), 0) = 0 or exists (
				select from unnest($1::text[]) as asked where asked = source or starts_with(asked, source || '/')))
		order by 1 limit 10)`, sources).Scan(&found)
	return found, failed("read the checkpoints", err)
}
