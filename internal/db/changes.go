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
}

func (r Replacement) prepare(template string, args pgx.NamedArgs) *statement {
	q := prepare(template, args).in(r.Scope)
	q.args["actions"] = actions
	return q.fill("before", q.action(r.Baseline)).fill("after", q.action(r.Policy.Thresholds))
}

// Change counts the posts that go from one action to another, or to the same.
type Change struct {
	Before, After string
	Posts         int64
	// OtherModel counts those among them that another model or revision than the policy's scored.
	OtherModel int64
	Span
}

// CountChanges applies both sides of a replacement to every post.
func CountChanges(ctx context.Context, pool *pgxpool.Pool, r Replacement) ([]Change, error) {
	q := r.prepare(changesCountSQL, pgx.NamedArgs{"model": r.Policy.Model, "revision": r.Policy.Revision})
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
