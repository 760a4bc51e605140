package analysis

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// MinSample gives each range of scores a post.
const MinSample = 10

// SampleOptions says what to draw: a sample to calibrate a Category with, or else the audit of a saved Policy.
type SampleOptions struct {
	Scope            db.Scope
	Category, Policy string
	Size             int
	// Notify is told what was drawn from which posts.
	Notify func(string)
}

// Sample draws posts to label, and records what they stand for. A larger sample of a category holds the smaller one,
// so no label is wasted. An audit is drawn afresh each time, and lists each post once for every category of the policy.
func Sample(ctx context.Context, pool *pgxpool.Pool, o SampleOptions) ([]db.Drawn, error) {
	planner := planSample
	if o.Policy != "" {
		planner = planAudit
	}
	plan, rates, err := planner(ctx, pool, o)
	if err != nil {
		return nil, err
	}
	plan.Sizes = make([]int64, len(rates))
	if err := db.CountStrata(ctx, pool, plan); err != nil {
		return nil, err
	}
	plan.Takes = stat.Allocate(plan.Sizes, rates, int64(o.Size))
	var posts, taken int64
	for i, size := range plan.Sizes {
		posts, taken = posts+size, taken+plan.Takes[i]
		if size > 0 && plan.Takes[i] == 0 {
			return nil, db.Unanswerablef("%d posts cannot cover all that the policy does: pass --size %d or more",
				o.Size, len(rates))
		}
	}
	if posts == 0 {
		return nil, db.NoResults(plan.Scope)
	}
	warnings, err := orderWarnings(ctx, pool, plan.Scope)
	if err != nil {
		return nil, err
	}
	for _, warning := range warnings {
		o.Notify("Note: " + warning + ".")
	}
	drawn, err := db.DrawSample(ctx, pool, plan)
	if err == nil {
		o.Notify(fmt.Sprintf("Drew %d of the %d posts in %s.", taken, posts, plan.Scope))
	}
	return drawn, err
}

// planSample keeps out of a partial rescore, whose posts are too few or too high in score to draw from.
func planSample(ctx context.Context, pool *pgxpool.Pool, o SampleOptions) (db.SamplePlan, []float64, error) {
	plan := db.SamplePlan{Edges: stat.Strata}
	subject, err := db.Pin(ctx, pool, o.Scope, o.Category)
	if err != nil {
		return plan, nil, err
	}
	plan.Scope, plan.Category = subject.Scope, subject.Category
	r, err := db.ReadRescoreState(ctx, pool, subject.Scope, db.Exact)
	if err != nil || r.Waiting == 0 {
		return plan, stat.StrataRates, err
	}
	firstScored := r.Results - r.Rescored
	if o.Scope.Revision == 0 && r.Waiting > firstScored {
		current := db.Subject{Category: plan.Category, Scope: plan.Scope.Of(db.Model{})}
		older, err := db.CommonestModel(ctx, pool, current)
		if err != nil || older.Name != subject.Model || older.Revision != subject.Revision {
			o.Notify("A rescore has reached only some posts, so the sample is drawn by their earlier scores. " +
				"Run modpipe rescore --labelled once it is labelled.")
			plan.Scope = plan.Scope.Of(older)
			return plan, stat.StrataRates, err
		}
	}
	if firstScored == 0 {
		return plan, nil, db.Unanswerablef("%s holds only a partial rescore: draw by the earlier scores, "+
			"without --revision, or finish with modpipe rescore", subject.Scope)
	}
	o.Notify("A rescore has reached only some posts, so the sample leaves the rescored ones out.")
	plan.Scope.Part.FirstScored = true
	return plan, stat.StrataRates, nil
}

func planAudit(ctx context.Context, pool *pgxpool.Pool, o SampleOptions) (plan db.SamplePlan, _ []float64, err error) {
	plan.Edges = stat.AuditEdges
	if plan.Policy, err = db.ReadPolicy(ctx, pool, o.Policy); err != nil {
		return plan, nil, err
	}
	if _, plan.Scope, err = db.CheckScope(ctx, pool, o.Scope); err != nil {
		return plan, nil, err
	}
	p, err := populationOf(ctx, pool, plan.Scope, db.Exact)
	if err == nil && p.rescore.Waiting > 0 {
		err = db.Unanswerablef("%s holds a partial rescore: audit the current results, without --model and --revision",
			plan.Scope)
	}
	return plan, stat.AuditRates(len(plan.Policy.Thresholds)), err
}
