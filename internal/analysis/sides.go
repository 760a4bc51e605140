package analysis

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// sample reads the two sides of a drift: the same posts on both if enough of them were chosen at random, and else
// each side by itself.
func (d *Drift) sample(ctx context.Context, pool *pgxpool.Pool, size int, inUse []policy.Threshold) error {
	from, err := populationOf(ctx, pool, d.From, d.effort)
	if err != nil {
		return err
	}
	to, err := populationOf(ctx, pool, d.To, d.effort)
	if err != nil {
		return err
	}
	sameModel := d.From.Model == d.To.Model && d.From.Revision == d.To.Revision
	if !sameModel {
		pairs := size
		if sketch, err := db.OpenSketch(ctx, pool, d.To.Of(db.Model{}), d.effort); err != nil {
			return err
		} else if sketch != nil {
			pairs = min(size, quickPairs)
		}
		if err := d.samplePairs(ctx, pool, pairs, from, to); err != nil {
			return err
		}
	}
	if !d.Paired {
		if err := d.sampleApart(ctx, pool, size, from, to); err != nil {
			return err
		}
		hint := "modpipe rescore --sample 2000 scores the same posts under the new model"
		if sameModel {
			hint = "the canaries opened no revision between them, which points to the content if they were running"
		}
		d.note("the sides hold different posts, so this cannot tell a change of model from a change of content; %s",
			hint)
	}
	d.FromPosts, d.ToPosts = d.before.Posts, d.after.Posts
	d.Estimated = d.before.posts > 0 || d.after.posts > 0
	// Unless the old side is itself a partial rescore, its rates can be counted exactly.
	if d.before.posts > 0 && from.rescore.Waiting == 0 && to.rescore.NoText == 0 && len(inUse) > 0 {
		err = d.countOldRates(ctx, pool, inUse)
	}
	return err
}

// rate has an interval if it is an estimate.
type rate struct {
	value    float64
	interval *stat.Interval
}

func (d *Drift) countOldRates(ctx context.Context, pool *pgxpool.Pool, inUse []policy.Threshold) error {
	sketch, err := db.OpenSketch(ctx, pool, d.From, d.effort)
	if err != nil {
		return err
	}
	reached, scored, rows, err := db.CountAtThresholds(ctx, pool, d.From, sketch, inUse)
	d.oldRates = map[policy.Threshold]rate{}
	for i, t := range inUse {
		if sketch == nil {
			d.oldRates[t] = rate{value: reached[i].Posts / float64(max(scored[i], 1))}
		} else if scored[i] == rows { // Otherwise the number of posts with a score is not known.
			posts := float64(sketch.Posts)
			e := stat.Total(reached[i]).Estimate(posts, sketch.Heaviest(t.Value), defaultConfidence).Per(posts)
			d.oldRates[t] = rate{value: e.Value, interval: &e.Interval}
		}
	}
	return err
}

// quickPairs bounds the pairs of an estimate, since each takes two look-ups.
const quickPairs = 5000

// manyPosts stands for a population that was not counted. Its intervals are those of an endless one.
const manyPosts = 1 << 40

func sideOf(table db.ScoreTable, size int, posts int64) side {
	if posts == 0 && table.Posts == size {
		posts = manyPosts
	}
	return side{ScoreTable: table, posts: posts}
}

// samplePairs keeps to the random part of a partial rescore, and sets Paired if that is enough posts.
func (d *Drift) samplePairs(ctx context.Context, pool *pgxpool.Pool, size int, from, to population) (err error) {
	pairing := db.Pairing{From: d.From, To: d.To, Categories: d.categories, Size: size}
	pairing.From.Part.Before, pairing.To.Part.Before = from.rescore.End, to.rescore.End
	if d.pairs[0], d.pairs[1], err = db.SamplePairs(ctx, pool, pairing); err != nil {
		return err
	}
	d.Pairs, d.Paired = d.pairs[0].Posts, d.pairs[0].Posts >= minRandom
	if overall := len(d.categories); d.Pairs > 0 {
		d.Flips = countFlips(d.pairs[0].Flags[overall], d.pairs[1].Flags[overall])
	}
	if !d.Paired {
		return nil
	}
	ordering, err := orderWarnings(ctx, pool, d.To)
	if err != nil {
		return err
	}
	d.Notes = append(d.Notes, ordering...)
	d.note("both sides scored the same %d posts, so any difference is the model's", d.Pairs)
	posts := max(from.rescore.Rescored+from.rescore.Waiting, to.rescore.Rescored+to.rescore.Waiting)
	d.before, d.after = sideOf(d.pairs[0], size, posts), sideOf(d.pairs[1], size, posts)
	partial := to.rescore
	if from.rescore.NoText > partial.NoText {
		partial = from.rescore
	}
	if partial.NoText > 0 {
		d.note("%s", noTextWarning(partial))
	}
	if posts > 0 {
		d.note("they are the random part of a rescore that has not reached all %s posts, so the rates are estimates",
			about(partial, posts))
		return nil
	}
	// Imported scores come with no record of how their posts were chosen.
	all, err := db.CountIfLabelled(ctx, pool, pairing, d.Pairs)
	if int64(d.Pairs) < all*9/10 && d.Pairs < size {
		d.note("many of these posts were chosen for labelling, which favours high scores: " +
			"the flag rates here are higher than the content's")
	}
	return err
}

// sampleApart reads each side by itself.
func (d *Drift) sampleApart(ctx context.Context, pool *pgxpool.Pool, size int, from, to population) error {
	warnings := slices.Compact(slices.Concat(from.warnings, to.warnings))
	if from.unknown || to.unknown {
		return db.Unanswerable(warnings[len(warnings)-1])
	}
	g, ctx := errgroup.WithContext(ctx)
	read := func(into *side, p population) {
		g.Go(func() error {
			sketch, err := db.OpenSketch(ctx, pool, p.scope, d.effort)
			if err != nil {
				return err
			}
			table, err := db.SampleScores(ctx, pool, db.ScoreQuery{
				Scope: p.scope, Categories: d.categories, Size: size, Flags: true, Sketch: sketch.Uniform(),
			})
			*into = sideOf(table, size, p.posts)
			if sketch.Uniform() != nil {
				into.posts = manyPosts
			}
			return err
		})
	}
	read(&d.before, from)
	read(&d.after, to)
	if err := g.Wait(); err != nil || d.before.Posts == 0 {
		return cmp.Or(err, db.NoResults(d.From))
	}
	if d.after.Posts == 0 {
		return db.Unanswerablef("nothing is stored for %s yet: score some posts again with modpipe rescore --sample "+
			"2000", d.To)
	}
	d.Notes = append(d.Notes, warnings...)
	if min(d.before.Posts, d.after.Posts) < 500 {
		d.note("with under 500 posts on a side, chance alone moves PSI and KS")
	}
	return nil
}
