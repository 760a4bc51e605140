package analysis

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// minRandom is how many posts a random rescore needs before a rate is estimated from it.
const minRandom = 30

// population says which of a scope's results a rate may be taken from. After a partial rescore that is not all of
// them: the posts that were scored again for their labels have far higher scores than the rest.
type population struct {
	// scope selects those results. They are no basis for any rate if unknown is set.
	scope   db.Scope
	unknown bool
	// posts is how many posts the results stand for if they are a random sample, and 0 if they stand for themselves.
	posts    int64
	rescore  db.RescoreState
	warnings []string
}

// populationOf leaves a scope as it is unless it names a revision that a rescore has only partly filled.
func populationOf(ctx context.Context, pool *pgxpool.Pool, scope db.Scope, effort db.Effort) (p population, err error) {
	p.scope = scope
	if p.warnings, err = orderWarnings(ctx, pool, scope); err != nil || scope.Revision == 0 {
		return p, err
	}
	if p.rescore, err = db.ReadRescoreState(ctx, pool, scope, effort); err != nil {
		return p, err
	}
	r, model := p.rescore, db.Model{Name: scope.Model, Revision: scope.Revision}
	warn := func(format string, args ...any) { p.warnings = append(p.warnings, fmt.Sprintf(format, args...)) }
	if r.NoText > 0 {
		warn("%s", noTextWarning(r))
	}
	const remedy = "run modpipe rescore --sample 2000 over the same posts"
	switch firstScored := r.Results - r.Rescored; {
	case r.Waiting == 0:
	case r.RandomRescored >= minRandom && 10*r.Random >= firstScored:
		p.scope.Part.Before, p.posts = r.End, r.Results+r.Waiting
		warn("%s has scored %d of %s posts, so its rates are estimates from the %d that were chosen at random",
			model, r.Results, about(r, p.posts), r.Random)
	case firstScored >= minRandom:
		p.scope.Part.FirstScored = true
		warn("the rates stand only for the %d posts that %s scored first: the %d rescored posts were not chosen at "+
			"random, and %s more wait for a rescore. To cover them, "+
			"%s", firstScored, model, r.Rescored, about(r, r.Waiting), remedy)
	default:
		p.unknown = true
		warn("no rate can be given for %s: its %d rescored posts were not chosen at random, and %s more wait for a "+
			"rescore. To estimate one, %s", model, r.Rescored, about(r, r.Waiting), remedy)
	}
	return p, nil
}

// orderWarnings names the sources of which a backfill has stored only the riskiest posts so far.
func orderWarnings(ctx context.Context, pool *pgxpool.Pool, scope db.Scope) ([]string, error) {
	sources, err := db.UnfinishedByRisk(ctx, pool, scope.Sources)
	if len(sources) == 0 {
		return nil, err
	}
	return []string{fmt.Sprintf("a backfill of %q with --order riskiest is unfinished, so its stored posts are not a "+
		"random sample: figures stand only for them, and rates are far higher than the archive's. "+
		"Run that backfill to its end", sources)}, nil
}

// about marks a number of posts that rests on the counts of the waiting ones, if those are estimates.
func about(r db.RescoreState, posts int64) string {
	if r.Estimated {
		return fmt.Sprint("about ", posts)
	}
	return fmt.Sprint(posts)
}

func noTextWarning(r db.RescoreState) string {
	return fmt.Sprintf("the rates leave out %s posts that cannot be rescored, since they have images or no stored "+
		"text. If only flagged posts kept their text, the rates here are far too high", about(r, r.NoText))
}

// sampled reports whether the results stand for more posts than themselves.
func (p population) sampled() bool { return p.posts > 0 }

// interval returns that of a rate, if the hits among so many results are a sample. Otherwise it returns nil.
func (p population) interval(hits, results int64, confidence float64) *stat.Interval {
	if !p.sampled() {
		return nil
	}
	_, interval := stat.Proportion(hits, results, p.posts, confidence).Split()
	return interval
}
