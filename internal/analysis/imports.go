package analysis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/store"
)

// Imported is another classifier's score for a post.
type Imported struct {
	ID    string
	Score float64
	// Text and CreatedAt may be empty. A text that differs from the stored one keeps labels and comparisons off this score.
	Text      string
	CreatedAt time.Time
}

// ImportScores returns how many posts it had to add. It stores scores under a model of their own, beside any that it has in other categories.
// They never become the current result of a post that has one, and they have no flag. Erased posts are left out.
func (db *DB) ImportScores(ctx context.Context, source, model, category string, scores []Imported) (added int64, err error) {
	var ids []string
	var values []float64
	var texts []*string
	var hashes []*int64
	var times []*time.Time
	for _, s := range scores {
		ids, values = append(ids, storable(s.ID)), append(values, s.Score)
		texts, hashes, times = append(texts, nil), append(hashes, nil), append(times, nil)
		if last := len(ids) - 1; s.Text != "" {
			text := strings.ReplaceAll(strings.ToValidUTF8(s.Text, "\ufffd"), "\x00", "\ufffd")
			texts[last], hashes[last] = &text, new(store.TextHash(text, nil))
		}
		if !s.CreatedAt.IsZero() {
			times[len(ids)-1] = &s.CreatedAt
		}
	}
	args := Args{source, model, ids, values, texts, hashes, times}
	var set string
	if i := slices.Index(store.Categories(), category); i >= 0 {
		set = fmt.Sprintf("%s = g.score, present = present | %d", Column(category), 1<<i)
	} else {
		set = "extra = jsonb_build_object('scores', coalesce(extra -> 'scores', '{}') || jsonb_build_object(" + args.Add(category) + "::text, g.score))"
	}
	const given = `with g as (
		select distinct on (id) * from unnest($3::text[], $4::float8[], $5::text[], $6::bigint[], $7::timestamptz[])
		with ordinality as g (id, score, text, text_hash, created_at, n) order by id, n desc) `
	// The version is the lowest there is, so that any scoring of the post replaces it as the current result.
	const columns = "source, id, model, revision, archive, lane, seq, version_at, text, text_hash, created_at, metadata"

	err = pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error {
		// During an import the statistics lag far behind, and a nested loop chosen by them is quadratic.
		if _, err := tx.Exec(ctx, `set local enable_nestloop = off; set local jit = off`); err != nil {
			return err
		}
		var imported bool
		err := tx.QueryRow(ctx, `
			insert into modpipe.model as m (name, revision, imported) values ($1, 1, true)
			on conflict (name, revision) do update set imported = m.imported returning imported`, model).Scan(&imported)
		if err == nil && !imported {
			return unanswerable("%q has scored posts itself: import under another --model name", model)
		}
		for i, insert := range []string{
			`insert into modpipe.post (` + columns + `) select $1, id, $2, 1, true, 0, 0, '0001-01-01', text, text_hash, created_at, null from g on conflict do nothing`,
			`insert into modpipe.past_result (` + columns + `)
			select $1, id, $2, 1, true, 0, 0, '0001-01-01', case when g.text_hash <> p.text_hash then g.text else p.text end,
				coalesce(g.text_hash, p.text_hash), coalesce(p.created_at, g.created_at), p.metadata
			from g join modpipe.post p using (id) where p.source = $1 and p.id = any($3) and not p.erased and p.model is distinct from $2 on conflict do nothing`,
		} {
			if err == nil {
				var tag pgconn.CommandTag
				if tag, err = tx.Exec(ctx, given+insert, args[:7]...); i == 0 {
					added = tag.RowsAffected()
				}
			}
		}
		for _, table := range []string{"post", "past_result"} {
			if err == nil {
				_, err = tx.Exec(ctx, given+"update modpipe."+table+" r set "+set+" from g where (r.source, r.id, r.model) = ($1, g.id, $2) and r.id = any($3)", args...)
			}
		}
		return err
	})
	if _, plain := errors.AsType[Unanswerable](err); err != nil && !plain {
		return 0, fmt.Errorf("store the scores: %w", err)
	}
	return added, err
}
