package analysis

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// strata are the lower edges of the score ranges, after the one from 0. Nearly all posts lie in the
// lowest ranges and nearly all decisions in the others, so each range gets an equal part of a sample.
var strata = []float64{0.001, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9}

// MinSample gives each stratum a post.
const MinSample = 10

// Drawn is a post to label. It stands for Weight posts.
type Drawn struct {
	Source string
	ID     string
	Weight float64
	Text   string
}

// allocate shares size evenly among the strata, and passes what a small one cannot take on to the others.
func allocate(sizes []int64, size int64) []int64 {
	taken := make([]int64, len(sizes))
	for {
		open := int64(0)
		for i := range sizes {
			if taken[i] < sizes[i] {
				open++
			}
		}
		if open == 0 || size == 0 {
			return taken
		}
		each := max(size/open, 1)
		for i := range sizes {
			n := min(each, sizes[i]-taken[i], size)
			taken[i], size = taken[i]+n, size-n
		}
	}
}

// Sample draws posts to label, stratified by score, and records their weights in place of the subject's
// earlier sample. A larger sample of the same posts holds the smaller one, so no label is wasted.
// The posts come in an order that does not give their scores away.
func (db *DB) Sample(ctx context.Context, subject Subject, size int) ([]Drawn, error) {
	var args Args
	score, where := subject.sql(&args)
	stratum := fmt.Sprintf("width_bucket(%s, %s::float8[])", score, args.Add(strata))
	sizes := make([]int64, len(strata)+1)
	var i int
	var n int64
	err := db.scan(ctx, "select "+stratum+", count(*) from modpipe.stored_result r where "+where+" group by 1", args, []any{&i, &n},
		func() error { sizes[i] = n; return nil })
	if err != nil {
		return nil, fmt.Errorf("count the strata: %w", err)
	}

	var drawn []Drawn
	err = pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error {
		// The first condition on the hash spares the sort all but a few times the posts that are needed.
		rows, _ := tx.Query(ctx, fmt.Sprintf(`
			with plan as (select n::int - 1 as stratum, size, take from unnest(%[1]s::bigint[], %[2]s::bigint[]) with ordinality as p (size, take, n)),
			ranked as (
				select r.source, r.id, r.model, r.revision, r.text_hash, r.text, stratum, size, take, row_number() over (partition by stratum order by %[3]s, r.source) as n
				from modpipe.stored_result r join plan on stratum = %[4]s
				where %[5]s and (%[3]s / 2^64 + 0.5) * size <= 2 * take + 200),
			chosen as (select *, size::float8 / count(*) over (partition by stratum) as weight from ranked where n <= take),
			saved as (
				insert into modpipe.sample (source, id, category, text_hash, drawn_at, model, revision, stratum, weight, prior)
				select source, id, %[6]s, text_hash, now(), model, revision, stratum, weight,
					exists (select from modpipe.label l where (l.source, l.id, l.category) = (chosen.source, chosen.id, %[6]s))
				from chosen
				on conflict (source, id, category) do update set (text_hash, drawn_at, model, revision, stratum, weight) =
					(excluded.text_hash, excluded.drawn_at, excluded.model, excluded.revision, excluded.stratum, excluded.weight))
			select source, id, weight, coalesce(text, '') from chosen order by hashtextextended(id, 1)`,
			args.Add(sizes), args.Add(allocate(sizes, int64(size))), shuffled("r"), stratum, where, args.Add(subject.Category)), args...)
		if drawn, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Drawn]); err != nil {
			return err
		}
		var earlier Args
		_, earlierWhere := subject.sql(&earlier)
		_, err = tx.Exec(ctx, `delete from modpipe.sample s where s.drawn_at <> now() and s.category = `+earlier.Add(subject.Category)+`
			and exists (select from modpipe.stored_result r where r.source = s.source and r.id = s.id and `+earlierWhere+")", earlier...)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("draw the sample: %w", err)
	}
	return drawn, nil
}
