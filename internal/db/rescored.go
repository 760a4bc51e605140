package db

import (
	"context"
	_ "embed"
	"math"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/rescore_waiting.sql
	rescoreWaitingSQL string
	//go:embed sql/rescore_reached.sql
	rescoreReachedSQL string
	//go:embed sql/rescore_parts.sql
	rescorePartsSQL string
	//go:embed sql/rescored_results.sql
	rescoredResultsSQL string
)

const checkRescore = "check for a rescore"

// RescoreState says how far the posts of a scope have been scored again by its model and revision. It is the zero
// value if none has been, and the counts of results are 0 if no post is Waiting.
type RescoreState struct {
	// Waiting posts have not been scored again yet. NoText posts cannot be: they have images, or no stored text.
	Waiting, NoText int64
	// Estimated is set if those two are taken from the sketch.
	Estimated bool
	// End is a place in the shuffled order before which no post waits. Those posts are therefore a simple random
	// sample, however the others were chosen.
	End *int64
	// Results counts the scope's results, and Random those before End. Rescored and RandomRescored are their parts
	// that another model or revision had scored before. The random ones are left at 0 where they would take a scan
	// and are sure to be under a tenth of the results that are not rescored.
	Results, Rescored, Random, RandomRescored int64
}

// ReadRescoreState takes a scope with a model and a revision.
func ReadRescoreState(ctx context.Context, pool *pgxpool.Pool, scope Scope, effort Effort) (s RescoreState, err error) {
	if begun, err := rescoreBegun(ctx, pool, scope, effort); err != nil || !begun {
		return s, err
	}
	if err := s.countWaiting(ctx, pool, scope, effort); err != nil || s.Waiting == 0 {
		return s, err
	}
	return s, s.countParts(ctx, pool, scope)
}

// rescoreBegun reports whether a scope has rescored results, and may have posts that wait. It asks the fewest rows.
func rescoreBegun(ctx context.Context, pool *pgxpool.Pool, scope Scope, effort Effort) (begun bool, err error) {
	split, err := splitResults(ctx, pool, scope)
	// A rescore in progress has current results of other revisions left, and has made past ones of some.
	if err != nil || split != nil && (split.OtherCurrent == 0 || split.OtherPast == 0) {
		return false, err
	}
	rescored := rescoredResultsSQL
	if split != nil && split.Own < split.OtherPast {
		rescored = `select from modpipe.stored_result r where {whole_scope} and {rescored}`
	}
	// Without a recorded rescore there is seldom one to find. One that the sketch misses is too small to move a rate.
	if split != nil && !split.Recorded && min(split.Own, split.OtherPast) > lookUps {
		if sketch, err := OpenSketch(ctx, pool, scope, effort); err != nil {
			return false, err
		} else if sketch != nil {
			rescored = "select from (" + sketch.fewOf("{whole_scope}", "revision", lookUps) + ") r where {rescored}"
		}
	}
	err = scanRow(ctx, pool, checkRescore, prepare("select exists ("+rescored+")", nil).whole(scope), &begun)
	return begun, err
}

// countWaiting uses the sketch only if a finished rescore has recorded its End.
func (s *RescoreState) countWaiting(ctx context.Context, pool *pgxpool.Pool, scope Scope, effort Effort) error {
	args := pgx.NamedArgs{
		"model": scope.Model, "revision": scope.Revision,
		"sources": scope.Sources, "since": scope.Since, "until": scope.Until,
	}
	var reached *int64
	if effort != Exact {
		if err := scanRow(ctx, pool, checkRescore, prepare(rescoreReachedSQL, args), &reached); err != nil {
			return err
		}
	}
	if reached == nil {
		effort = Exact
	}
	others, err := othersOf(ctx, pool, scope)
	if err != nil {
		return err
	}
	sketch, err := OpenSketch(ctx, pool, others, effort)
	if err != nil {
		return err
	}
	rows := `select *, 1::float8 as weight from modpipe.stored_result r where {scope}`
	if sketch != nil {
		rows = `select r.*, k.weight from (` + sketch.fewOf("{scope}", "is_current", lookUps) + `) k,
			lateral (select * from modpipe.post r where r.source = k.source and r.id = k.id limit 1) r`
	}
	var waiting, noText, all float64
	q := prepare(rescoreWaitingSQL, args).fill("others", rows).in(others)
	if err := scanRow(ctx, pool, checkRescore, q, &waiting, &noText, &s.End, &all); err != nil {
		return err
	}
	if sketch != nil {
		if waiting < all/1000 { // The sketch cannot tell a few waiting posts from none.
			return s.countWaiting(ctx, pool, scope, Exact)
		}
		scale := float64(sketch.Posts) / all
		waiting, noText = waiting*scale, noText*scale
		s.End, s.Estimated = reached, true
	}
	s.Waiting, s.NoText = int64(math.Round(waiting)), int64(math.Round(noText))
	return nil
}

func (s *RescoreState) countParts(ctx context.Context, pool *pgxpool.Pool, scope Scope) error {
	first := scope
	first.Part.FirstScored = true
	firstScored, err := countSummarised(ctx, pool, first)
	if err != nil {
		return err
	}
	if firstScored != nil && *firstScored > quickScan {
		results, err := countSummarised(ctx, pool, scope)
		if results == nil {
			return err
		}
		s.Results, s.Rescored = *results, *results-*firstScored
		// Posts come before End by chance, and among so many their share is sure to be under twice the expected one.
		expected := float64(*s.End)/(1<<64) + 0.5
		if float64(s.Rescored)/float64(*firstScored)+2*expected < 0.1 {
			return nil
		}
	}
	q := prepare(rescorePartsSQL, pgx.NamedArgs{"end": s.End}).in(scope)
	return scanRow(ctx, pool, checkRescore, q, &s.Results, &s.Rescored, &s.Random, &s.RandomRescored)
}

// othersOf returns the scope of the current results that another model or revision gave to a scope's posts.
func othersOf(ctx context.Context, pool *pgxpool.Pool, scope Scope) (Scope, error) {
	models, err := collect[Model](ctx, pool, checkRescore, prepare(catalogModelsSQL, nil))
	others := scope.Of(Model{})
	others.among = []Model{}
	for _, m := range models {
		if m.Name != scope.Model || m.Revision != scope.Revision {
			others.among = append(others.among, m)
		}
	}
	return others, err
}

// whole fills {whole_scope} with a revision's scope, whatever Part it has.
func (s *statement) whole(scope Scope) *statement {
	scope.Part = Part{}
	s.args["own_model"], s.args["own_revision"] = scope.Model, scope.Revision
	return s.fill("whole_scope", s.condition(scope))
}
