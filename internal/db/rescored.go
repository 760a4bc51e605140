package db

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/rescore_waiting.sql
	rescoreWaitingSQL string
	//go:embed sql/rescore_parts.sql
	rescorePartsSQL string
)

// RescoreState says how far the posts of a scope have been scored again by its model and revision. It is the zero
// value if none has been, and the counts of results are 0 if no post is Waiting.
type RescoreState struct {
	// Waiting posts have not been scored again yet. NoText posts cannot be: they have images, or no stored text.
	Waiting, NoText int64
	// End is the place of the first waiting post in the shuffled order. All before it have a result, so those are a
	// simple random sample, however the others were chosen.
	End *int64
	// Results counts the scope's results, and Random those before End. Rescored and RandomRescored are their parts
	// that another model or revision had scored before.
	Results, Rescored, Random, RandomRescored int64
}

// ReadRescoreState takes a scope with a model and a revision.
func ReadRescoreState(ctx context.Context, pool *pgxpool.Pool, scope Scope) (s RescoreState, err error) {
	const purpose = "check for a rescore"
	args := pgx.NamedArgs{"model": scope.Model, "revision": scope.Revision}
	for _, current := range []bool{true, false} { // A rescore in progress has results of both kinds elsewhere.
		if stored, err := othersStored(ctx, pool, scope, current); !stored {
			return s, err
		}
	}
	var begun bool
	// Starting from the past results spares a scan if there are none.
	q := prepare(`select exists (
		select from modpipe.past_result p, lateral (
			select from modpipe.stored_result r
			where r.source = p.source and r.id = p.id and {scope} and {rescored} limit 1) r
		where (p.model, p.revision) <> (@model, @revision) and p.chunks + p.images > 0)`, args)
	if err := scanRow(ctx, pool, purpose, q.in(scope), &begun); err != nil || !begun {
		return s, err
	}
	q = prepare(rescoreWaitingSQL, args).in(scope.Of(Model{}))
	if err := scanRow(ctx, pool, purpose, q, &s.Waiting, &s.End, &s.NoText); err != nil || s.Waiting == 0 {
		return s, err
	}
	q = prepare(rescorePartsSQL, pgx.NamedArgs{"end": s.End}).in(scope)
	err = scanRow(ctx, pool, purpose, q, &s.Results, &s.Rescored, &s.Random, &s.RandomRescored)
	return s, err
}
