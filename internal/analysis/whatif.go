package analysis

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// WhatIf is what would change if a policy replaced a baseline. A post is caught if it is flagged, reviewed or blocked.
type WhatIf struct {
	Scope
	Policy   string `json:"policy"`
	Baseline string `json:"baseline"`
	Posts    int64  `json:"posts"`
	// Before and After count the posts by action.
	Before        map[string]int64 `json:"before"`
	After         map[string]int64 `json:"after"`
	NewlyCaught   int64            `json:"newly_caught"`
	NewlyReleased int64            `json:"newly_released"`
	// The daily figures are null unless the posts' own times span an hour.
	ReviewsPerDay       *float64  `json:"reviews_per_day"`
	ReviewsPerDayBefore *float64  `json:"reviews_per_day_before"`
	CaughtExamples      []Example `json:"caught_examples"`
	ReleasedExamples    []Example `json:"released_examples"`
	Warnings            []string  `json:"warnings"`
}

// Example is a post whose fate changes. Text is its worst passage.
type Example struct {
	Source string `json:"source"`
	ID     string `json:"id"`
	Before string `json:"before"`
	After  string `json:"after"`
	Text   string `json:"text"`
}

const (
	flagActionSQL = "case when r.flagged then 4 when not r.flagged then 0 else 1 end"
	// firstCaught is the index in actions from which a post is caught.
	firstCaught = 2
	passageSQL  = "coalesce(case when r.worst_end > 0 then substr(r.text, r.worst_start + 1, r.worst_end - r.worst_start) else left(r.text, 2000) end, '')"
)

// WhatIf compares a policy with a baseline, or with the model's own flags if that is nil.
func (db *DB) WhatIf(ctx context.Context, scope Scope, policy Policy, baseline *Policy, examples int) (w WhatIf, err error) {
	c, scope, err := db.check(ctx, scope)
	if err != nil {
		return w, err
	}
	w = WhatIf{Scope: scope, Policy: policy.String(), Baseline: "the API's flags", Before: map[string]int64{}, After: map[string]int64{}, Warnings: []string{}}
	var args Args
	sides := []string{flagActionSQL, ""}
	for i, p := range []*Policy{baseline, &policy} {
		if p == nil {
			continue
		}
		thresholds, err := p.Thresholds.checked(c)
		if err != nil {
			return w, err
		}
		if sides[i] = thresholds.actionSQL(&args); i == 0 {
			w.Baseline = p.String()
		}
	}
	from := " from modpipe.stored_result r where " + scope.Where(&args)

	var before, after int
	var n int64
	var others, otherModels int64
	var span, group period
	counted := slices.Clone(args)
	isOther := fmt.Sprintf("%[1]s <> '' and r.model <> %[1]s or %[2]s > 0 and r.revision <> %[2]s", counted.Add(policy.Model), counted.Add(policy.Revision))
	err = db.scan(ctx, "select "+sides[0]+", "+sides[1]+", count(*), count(*) filter (where "+isOther+"), min(created_at), max(created_at), count(created_at)"+from+" group by 1, 2",
		counted, []any{&before, &after, &n, &others, &group.first, &group.last, &group.dated}, func() error {
			w.Posts, w.Before[actions[before]], w.After[actions[after]] = w.Posts+n, w.Before[actions[before]]+n, w.After[actions[after]]+n
			if before < firstCaught && after >= firstCaught {
				w.NewlyCaught += n
			} else if before >= firstCaught && after < firstCaught {
				w.NewlyReleased += n
			}
			span, otherModels = span.union(group), otherModels+others
			return nil
		})
	if err != nil {
		return w, fmt.Errorf("apply the policy: %w", err)
	}
	if w.Posts == 0 {
		return w, noResults(scope)
	}
	w.ReviewsPerDay, w.ReviewsPerDayBefore = span.perDay(w.After[Review], w.Posts), span.perDay(w.Before[Review]+w.Before[Flagged], w.Posts)
	if otherModels > 0 {
		w.Warnings = append(w.Warnings, fmt.Sprintf("the policy was calibrated for %s, and %d of these posts were scored by another model or revision",
			Scope{Model: policy.Model, Revision: policy.Revision}, otherModels))
	}

	find := func(count int64, lower, higher string) ([]Example, error) {
		if min(count, int64(examples)) == 0 {
			return []Example{}, nil
		}
		return collect(ctx, db, fmt.Sprintf("select r.source, r.id, ('{%[1]s}'::text[])[1 + %[2]s], ('{%[1]s}'::text[])[1 + %[3]s], %[4]s %[5]s and %[6]s < %[7]d and %[8]s >= %[7]d limit %[9]d",
			strings.Join(actions, ","), sides[0], sides[1], passageSQL, from, lower, firstCaught, higher, min(count, int64(examples))),
			args, func(e *Example) []any { return []any{&e.Source, &e.ID, &e.Before, &e.After, &e.Text} })
	}
	if w.CaughtExamples, err = find(w.NewlyCaught, sides[0], sides[1]); err == nil {
		w.ReleasedExamples, err = find(w.NewlyReleased, sides[1], sides[0])
	}
	if err != nil {
		return w, fmt.Errorf("find examples: %w", err)
	}
	return w, nil
}
