package db

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
)

var (
	//go:embed sql/changes_count.sql
	changesCountSQL string
	//go:embed sql/changes_examples.sql
	changesExamplesSQL string
)

// Replacement is a policy that would take a baseline's place in a scope. A nil Baseline is the model's own flags.
type Replacement struct {
	Scope    Scope
	Baseline policy.Thresholds
	Policy   policy.Policy
	Sketch   *Sketch
}

func (r Replacement) prepare(template string, args pgx.NamedArgs) *statement {
	q := prepare(template, args).in(r.Scope)
	q.args["actions"] = actions
	return q.fill("before", q.action(r.Baseline)).fill("after", q.action(r.Policy.Thresholds)).from(r.Sketch)
}

// Change counts the posts that go from one action to another, or to the same.
type Change struct {
	Before, After string
	Total
	// OtherModel counts those among them that another model or revision than the policy's scored.
	OtherModel int64
	Span
}

// totals spares an exact count the sums of weights, which would slow its scan.
func (r Replacement) totals() string {
	const otherModel = ` filter (where @model <> '' and r.model <> @model or @revision > 0 and r.revision <> @revision)`
	if r.Sketch == nil {
		return "count(*), count(*), 0, count(*)" + otherModel + ", count(created_at)"
	}
	return `count(*), sum(1 / chance), sum((1 - chance) / chance ^ 2), coalesce(sum(1 / chance)` + otherModel +
		`, 0), coalesce(sum(1 / chance) filter (where created_at is not null), 0)`
}

// CountChanges applies both sides of a replacement to every post.
func CountChanges(ctx context.Context, pool *pgxpool.Pool, r Replacement) ([]Change, error) {
	q := r.prepare(changesCountSQL, pgx.NamedArgs{"model": r.Policy.Model, "revision": r.Policy.Revision})
	q.fill("totals", r.totals())
	return collect[Change](ctx, pool, "apply the policy", q)
}

// Example is a post whose action changes. Text is its worst passage.
type Example struct {
	Source string `json:"source"`
	ID     string `json:"id"`
	Before string `json:"before"`
	After  string `json:"after"`
	Text   string `json:"text"`
}

// FindChanged returns up to limit posts that the replacement newly catches, or newly releases if caught is false.
func FindChanged(ctx context.Context, pool *pgxpool.Pool, r Replacement, caught bool, limit int64) ([]Example, error) {
	if limit == 0 {
		return []Example{}, nil
	}
	q := r.prepare(changesExamplesSQL, pgx.NamedArgs{"caught": caught, "limit": limit})
	return collect[Example](ctx, pool, "find examples", q)
}
