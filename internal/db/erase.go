package db

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/modpipe/modpipe/store"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Erasure counts what Erase found of the posts.
type Erasure struct {
	Posts       int64 `json:"posts"`
	DeadLetters int64 `json:"dead_letters"`
	// Unknown lists the ids of which nothing was stored.
	Unknown []string `json:"unknown"`
}

// Erase removes posts with their history, labels and dead letters. Each leaves a marker that holds only
// source, id and time, so that no replay and no late result brings it back. A record written later does.
func Erase(ctx context.Context, pool *pgxpool.Pool, source string, ids []string) (e Erasure, err error) {
	if err := CheckSource(ctx, pool, source); err != nil {
		return e, err
	}
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		err := tx.QueryRow(ctx, `
			select count(*) filter (where stored), coalesce(sum(dead), 0), coalesce(array_agg(id) filter (where not stored and dead = 0), '{}')
			from (select id,
				exists (select from modpipe.post p where source = $1 and p.id = i.id and not erased) as stored,
				(select count(*) from modpipe.dead_letter d where source = $1 and d.id = i.id) as dead
				from unnest($2::text[]) as i (id)) found`, source, ids).Scan(&e.Posts, &e.DeadLetters, &e.Unknown)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, eraseSQL, source, ids); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `select modpipe.forget($1, $2)`, slices.Repeat([]string{source}, len(ids)), ids)
		return err
	})
	if err != nil {
		return e, fmt.Errorf("erase: %w", err)
	}
	return e, nil
}

// CheckSource returns an error for a source of which nothing is stored, so that a typing mistake does not pass for success. "" is all.
func CheckSource(ctx context.Context, pool *pgxpool.Pool, source string) error {
	var known bool
	err := pool.QueryRow(ctx, `select $1 = '' or exists (select from modpipe.post where source = $1)
		or exists (select from modpipe.dead_letter where source = $1)`, source).Scan(&known)
	if err == nil && !known {
		err = fmt.Errorf("unknown source %q: it is the topic's or the file's name, unless --source gave another", source)
	}
	return err
}

// The marker's time is never before the version that it replaces, whatever the producer's clock said.
var eraseSQL = `
	insert into modpipe.post as p (source, id, archive, lane, seq, version_at, erased)
	select $1, unnest($2::text[]), false, 0, 0, now(), true
	on conflict (source, id) do update set archive = false, lane = 0, seq = 0, erased = true, scored_at = now(),
		version_at = greatest(now(), p.version_at + interval '1 microsecond', p.created_at),
		(created_at, model, revision, flagged, text_hash, problem, extra, metadata, text, chunks, worst_start, worst_end, images,
			present, flag_known, flag_true, typed, on_text, on_image) =
		(default, default, default, default, default, default, default, default, default, default, default, default, default,
			default, default, default, default, default, default), ` +
	strings.NewReplacer("/", "_", "-", "_").Replace(strings.Join(store.Categories(), " = null, ")) + " = null"
