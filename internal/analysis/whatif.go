package analysis

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// WhatIf is what would change if a policy replaced a baseline.
// A post is caught if it is flagged, reviewed or blocked.
type WhatIf struct {
	db.Scope
	Policy   string `json:"policy"`
	Baseline string `json:"baseline"`
	Posts    int64  `json:"posts"`
	// Before and After count the posts by action.
	Before        map[string]int64 `json:"before"`
	After         map[string]int64 `json:"after"`
	NewlyCaught   int64            `json:"newly_caught"`
	NewlyReleased int64            `json:"newly_released"`
	// The daily figures are null unless the posts' own times span an hour.
	ReviewsPerDay       *float64     `json:"reviews_per_day"`
	ReviewsPerDayBefore *float64     `json:"reviews_per_day_before"`
	CaughtExamples      []db.Example `json:"caught_examples"`
	ReleasedExamples    []db.Example `json:"released_examples"`
	Warnings            []string     `json:"warnings"`
	// Estimated is set if the counts are scaled up from the sketch, or from the random part of a partial rescore. Only
	// then are there Intervals, for the counts in After by their actions, and for newly_caught and newly_released.
	Estimated bool                     `json:"estimated"`
	Intervals map[string]stat.Interval `json:"intervals,omitempty"`
}

// WhatIfOptions is the question that WhatIf answers.
type WhatIfOptions struct {
	Scope  db.Scope
	Policy policy.Policy
	// Baseline is nil for the model's own flags.
	Baseline *policy.Policy
	// Examples is how many posts to show of each change.
	Examples int
}

// TryPolicy compares a policy with a baseline over all the posts of a scope.
func TryPolicy(ctx context.Context, pool *pgxpool.Pool, o WhatIfOptions, effort db.Effort) (w WhatIf, err error) {
	c, scope, err := db.CheckScope(ctx, pool, o.Scope)
	if err != nil {
		return w, err
	}
	w = WhatIf{
		Scope: scope, Policy: o.Policy.String(), Baseline: "the API's flags",
		Before: map[string]int64{}, After: map[string]int64{}, Warnings: []string{},
	}
	p, err := populationOf(ctx, pool, scope, effort)
	if err != nil {
		return w, err
	} else if p.unknown {
		return w, db.Unanswerable(p.warnings[len(p.warnings)-1])
	}
	w.Warnings = append(w.Warnings, p.warnings...)
	r := db.Replacement{Scope: p.scope, Policy: o.Policy}
	if o.Baseline != nil {
		w.Baseline = o.Baseline.String()
		if r.Baseline, err = checkThresholds(c, o.Baseline.Thresholds); err != nil {
			return w, err
		}
	}
	if r.Policy.Thresholds, err = checkThresholds(c, o.Policy.Thresholds); err != nil {
		return w, err
	}
	if r.Sketch, err = db.OpenSketch(ctx, pool, p.scope, effort); err != nil {
		return w, err
	}
	changes, err := db.CountChanges(ctx, pool, r)
	if err != nil {
		return w, err
	}
	if len(changes) == 0 {
		return w, db.NoResults(scope)
	}
	if r.Sketch != nil {
		changes = w.estimate(changes, r)
	}
	w.tally(changes, o.Policy, p.sampled())
	if w.CaughtExamples, err = db.FindChanged(ctx, pool, r, true, min(w.NewlyCaught, int64(o.Examples))); err != nil {
		return w, err
	}
	w.ReleasedExamples, err = db.FindChanged(ctx, pool, r, false, min(w.NewlyReleased, int64(o.Examples)))
	if p.sampled() {
		w.scaleUp(p)
	}
	return w, err
}

func (w *WhatIf) tally(changes []db.Change, p policy.Policy, sampled bool) {
	var span db.Span
	var otherModel int64
	for _, change := range changes {
		posts := int64(change.Posts)
		w.Posts += posts
		w.Before[change.Before] += posts
		w.After[change.After] += posts
		if was, is := policy.Catches(change.Before), policy.Catches(change.After); is && !was {
			w.NewlyCaught += posts
		} else if was && !is {
			w.NewlyReleased += posts
		}
		span.Add(change.Span)
		otherModel += change.OtherModel
	}
	w.ReviewsPerDay = perDay(span, w.After[policy.Review], w.Posts)
	w.ReviewsPerDayBefore = perDay(span, w.Before[policy.Review]+w.Before[policy.Flagged], w.Posts)
	if otherModel > 0 {
		posts := fmt.Sprint(otherModel)
		if sampled { // The sample is of one revision, and stands for all the posts.
			posts = "all"
		}
		w.Warnings = append(w.Warnings, fmt.Sprintf(
			"the policy was calibrated for %s, and %s of these posts were scored by another model or revision; "+
				"--model and --revision leave them out",
			db.Scope{Model: p.Model, Revision: p.Revision}, posts))
	}
}

// estimate sets the intervals of changes that were counted in a sketch, and returns the changes in whole posts. The
// sum is known, so the largest change is taken as what the others leave of it.
func (w *WhatIf) estimate(changes []db.Change, r db.Replacement) []db.Change {
	all := float64(r.Sketch.Posts)
	slices.SortFunc(changes, func(a, b db.Change) int { return cmp.Compare(b.Posts, a.Posts) })
	// A post that counts has a score of at least lowest.
	interval := func(lowest float64, counts func(db.Change) bool) stat.Interval {
		var total stat.Total
		for _, change := range changes[1:] {
			if counts(change) != counts(changes[0]) {
				total = total.Plus(stat.Total(change.Total))
			}
		}
		if counts(changes[0]) {
			return total.Estimate(all, r.Sketch.Heaviest(0), defaultConfidence).Rest(all).Interval
		}
		return total.Estimate(all, r.Sketch.Heaviest(lowest), defaultConfidence).Interval
	}
	w.Estimated = true
	w.Intervals = map[string]stat.Interval{
		"newly_caught": interval(lowestOf(r.Policy.Thresholds), func(c db.Change) bool {
			return policy.Catches(c.After) && !policy.Catches(c.Before)
		}),
		"newly_released": interval(lowestOf(r.Baseline), func(c db.Change) bool {
			return policy.Catches(c.Before) && !policy.Catches(c.After)
		}),
	}
	for _, action := range []string{policy.Allow, policy.Unscored, policy.Review, policy.Block} {
		lowest := 0.0
		if policy.Catches(action) {
			lowest = lowestOf(r.Policy.Thresholds)
		}
		w.Intervals[action] = interval(lowest, func(c db.Change) bool { return c.After == action })
	}

	var sum float64
	for _, change := range changes {
		sum += change.Posts
	}
	whole := slices.Clone(changes)
	whole[0].Posts = all
	for i := range whole {
		if i > 0 {
			whole[i].Posts = min(math.Round(whole[i].Posts), whole[0].Posts)
			whole[0].Posts -= whole[i].Posts
		}
		whole[i].Dated = int64(float64(whole[i].Dated) * all / sum)
	}
	return whole
}

// lowestOf returns 1 without thresholds, since the model's own flag gives a post the highest chance in the sketch.
func lowestOf(thresholds policy.Thresholds) float64 {
	lowest := 1.0
	for _, t := range thresholds.List() {
		lowest = min(lowest, t.Value)
	}
	return lowest
}

// scaleUp turns the counts among a sample into estimates for all its population's posts.
func (w *WhatIf) scaleUp(p population) {
	sample := w.Posts
	factor := float64(p.posts) / float64(sample)
	scaled := func(n int64) int64 { return int64(math.Round(factor * float64(n))) }
	estimate := func(name string, n int64) int64 {
		rate := p.interval(n, sample, defaultConfidence)
		posts := float64(p.posts)
		w.Intervals[name] = stat.Interval{Low: math.Floor(rate.Low * posts), High: math.Ceil(rate.High * posts)}
		return scaled(n)
	}
	w.Posts, w.Estimated, w.Intervals = p.posts, true, map[string]stat.Interval{}
	for action, n := range w.Before {
		w.Before[action] = scaled(n)
	}
	for action, n := range w.After {
		w.After[action] = estimate(action, n)
	}
	w.NewlyCaught = estimate("newly_caught", w.NewlyCaught)
	w.NewlyReleased = estimate("newly_released", w.NewlyReleased)
	if w.ReviewsPerDay != nil {
		*w.ReviewsPerDay *= factor
		*w.ReviewsPerDayBefore *= factor
	}
}
