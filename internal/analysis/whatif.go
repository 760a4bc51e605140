package analysis

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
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
func TryPolicy(ctx context.Context, pool *pgxpool.Pool, o WhatIfOptions) (w WhatIf, err error) {
	c, scope, err := db.CheckScope(ctx, pool, o.Scope)
	if err != nil {
		return w, err
	}
	w = WhatIf{
		Scope: scope, Policy: o.Policy.String(), Baseline: "the API's flags",
		Before: map[string]int64{}, After: map[string]int64{}, Warnings: []string{},
	}
	r := db.Replacement{Scope: scope, Policy: o.Policy}
	if o.Baseline != nil {
		w.Baseline = o.Baseline.String()
		if r.Baseline, err = checkThresholds(c, o.Baseline.Thresholds); err != nil {
			return w, err
		}
	}
	if r.Policy.Thresholds, err = checkThresholds(c, o.Policy.Thresholds); err != nil {
		return w, err
	}
	changes, err := db.CountChanges(ctx, pool, r)
	if err != nil {
		return w, err
	}
	if len(changes) == 0 {
		return w, db.NoResults(scope)
	}
	w.tally(changes, o.Policy)
	if w.CaughtExamples, err = db.FindChanged(ctx, pool, r, true, min(w.NewlyCaught, int64(o.Examples))); err != nil {
		return w, err
	}
	w.ReleasedExamples, err = db.FindChanged(ctx, pool, r, false, min(w.NewlyReleased, int64(o.Examples)))
	return w, err
}

func (w *WhatIf) tally(changes []db.Change, p policy.Policy) {
	var span db.Span
	var otherModel int64
	for _, change := range changes {
		w.Posts += change.Posts
		w.Before[change.Before] += change.Posts
		w.After[change.After] += change.Posts
		if was, is := policy.Catches(change.Before), policy.Catches(change.After); is && !was {
			w.NewlyCaught += change.Posts
		} else if was && !is {
			w.NewlyReleased += change.Posts
		}
		span.Add(change.Span)
		otherModel += change.OtherModel
	}
	w.ReviewsPerDay = perDay(span, w.After[policy.Review], w.Posts)
	w.ReviewsPerDayBefore = perDay(span, w.Before[policy.Review]+w.Before[policy.Flagged], w.Posts)
	if otherModel > 0 {
		w.Warnings = append(w.Warnings, fmt.Sprintf(
			"the policy was calibrated for %s, and %d of these posts were scored by another model or revision",
			db.Scope{Model: p.Model, Revision: p.Revision}, otherModel))
	}
}
