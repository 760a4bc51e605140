package analysis

import (
	"context"
	"regexp"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
)

var policyName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.-]*$`)

// SavePolicy stores p as the next version of its name. A Revision of 0 is the model's latest.
func SavePolicy(ctx context.Context, pool *pgxpool.Pool, p policy.Policy) (policy.Policy, error) {
	return revise(ctx, pool, p.Name, func(policy.Policy) (policy.Policy, error) { return p, nil })
}

// Setting is a new value for the review or block threshold of one category in a policy.
type Setting struct {
	Policy  string
	Subject db.Subject
	Action  string
	Value   float64
	Note    string
}

// SaveThreshold stores a policy's next version, in which one threshold is new or changed.
func SaveThreshold(ctx context.Context, pool *pgxpool.Pool, s Setting) (policy.Policy, error) {
	return revise(ctx, pool, s.Policy, func(last policy.Policy) (policy.Policy, error) {
		next := policy.Policy{Model: s.Subject.Model, Revision: s.Subject.Revision, Note: s.Note}
		next.Thresholds = last.Thresholds.With(s.Subject.Category, s.Action, s.Value)
		if len(next.Thresholds.List()) > 1 && (last.Model != next.Model || last.Revision != next.Revision) {
			return next, db.Unanswerablef("%s has other thresholds that were calibrated for %s@%d, not for %s@%d: "+
				"carry them over first with modpipe drift --policy %s --save %[6]s, or save under another name",
				last, last.Model, last.Revision, next.Model, next.Revision, s.Policy)
		}
		return next, nil
	})
}

// revise is db.RevisePolicy with the checks that every saved policy must pass.
func revise(
	ctx context.Context, pool *pgxpool.Pool, name string, change func(last policy.Policy) (policy.Policy, error),
) (policy.Policy, error) {
	if len(name) > 64 || !policyName.MatchString(name) {
		return policy.Policy{}, db.Unanswerablef(
			"%q cannot name a policy: use up to 64 letters, digits, dots, hyphens and underscores", name)
	}
	c, err := db.ReadCatalog(ctx, pool)
	if err != nil {
		return policy.Policy{}, err
	}
	return db.RevisePolicy(ctx, pool, name, func(last policy.Policy) (p policy.Policy, err error) {
		if p, err = change(last); err != nil {
			return p, err
		}
		if p.Thresholds, err = checkThresholds(c, p.Thresholds); err != nil {
			return p, err
		}
		if p.Model == "" || p.Revision < 0 {
			return p, db.Unanswerablef("a policy needs the model that it was calibrated for: "+
				"add model, and revision if you know it. The stored ones are %s", c.ModelList())
		}
		if stored := c.Matching(db.Scope{Model: p.Model}); p.Revision == 0 && len(stored) > 0 {
			p.Revision = stored[0].Revision
		}
		p.Revision = max(p.Revision, 1)
		return p, nil
	})
}

// checkThresholds returns the thresholds with their categories spelled as stored.
func checkThresholds(c db.Catalog, t policy.Thresholds) (policy.Thresholds, error) {
	clean := policy.Thresholds{}
	for name, rule := range t {
		category, err := c.Category(name)
		_, twice := clean[category]
		switch {
		case err != nil:
			return nil, err
		case twice:
			return nil, db.Unanswerablef("the category %s is given twice", category)
		case rule.Review == nil && rule.Block == nil:
			return nil, db.Unanswerablef("%s has no threshold: give it review, block or both", category)
		case rule.Review != nil && rule.Block != nil && *rule.Review > *rule.Block:
			return nil, db.Unanswerablef("%s would be reviewed from %v but blocked from %v: "+
				"review must not lie above block", category, *rule.Review, *rule.Block)
		}
		clean[category] = rule
	}
	for _, th := range clean.List() {
		if !(0 <= th.Value && th.Value <= 1) {
			return nil, db.Unanswerablef("the %s threshold of %s is %v: scores run from 0 to 1",
				th.Action, th.Category, th.Value)
		}
	}
	if len(clean) == 0 {
		return nil, db.Unanswerable("the policy has no thresholds: add one such as " + policy.Example)
	}
	return clean, nil
}

// ChangedModel returns the newest model if it is a later revision that one of the policies has not followed.
// Without policies, it returns such a revision for two weeks after it opened.
func ChangedModel(c db.Catalog, policies []policy.Policy) *db.Model {
	if len(c.Models) == 0 || c.Models[0].Revision == 1 {
		return nil
	}
	newest := c.Models[0]
	for _, p := range policies {
		if p.Model == newest.Name && p.Revision < newest.Revision {
			return &newest
		}
	}
	if len(policies) == 0 && time.Since(newest.OpenedAt) < 14*24*time.Hour {
		return &newest
	}
	return nil
}
