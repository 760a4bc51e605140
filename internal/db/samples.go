package db

import (
	"context"
	_ "embed"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
)

var (
	//go:embed sql/draws_add.sql
	drawsAddSQL string
	//go:embed sql/sample_draw.sql
	sampleDrawSQL string
	//go:embed sql/sample_replace.sql
	sampleReplaceSQL string
)

// Drawn is a post to label. It stands for Weight posts, and its Label is nil.
type Drawn struct {
	Source   string  `json:"source"`
	ID       string  `json:"id"`
	Category string  `json:"category"`
	Label    *bool   `json:"label"`
	Weight   float64 `json:"weight"`
	Text     string  `json:"text"`
}

// SamplePlan says how to draw a sample: for a Category by its scores, or else as an audit by what a Policy does.
type SamplePlan struct {
	Scope    Scope
	Category string
	Policy   policy.Policy
	// Edges lie between the ranges of scores, or in an audit between the ranges of nearness to a threshold.
	Edges []float64
	// Sizes and Takes say, for each stratum, how many posts it has and how many to draw.
	Sizes, Takes []int64
}

func (p SamplePlan) prepare(template string, args pgx.NamedArgs) *statement {
	q := prepare(template, args)
	q.args["category"], q.args["policy"] = p.Category, p.Policy.Name
	if p.Category != "" {
		q.args["categories"] = []string{p.Category}
		q.fill("stratum", q.scoreRange(p.Category, p.Edges))
		q.fill("order", "{shuffled}").fill("caught", "null::boolean[]")
		return q.about(Subject{Category: p.Category, Scope: p.Scope})
	}
	thresholds := p.Policy.Thresholds
	q.args["categories"] = thresholds.Categories()
	caught := arrayOf(thresholds.Categories(), func(category string) string { return q.catches(thresholds, category) })
	q.fill("stratum", q.auditStratum(thresholds, p.Edges)).fill("caught", "array["+strings.Join(caught, ", ")+"]")
	// Each audit has an order of its own, so that it owes nothing to the labels that chose the thresholds.
	return q.fill("order", "hashtextextended(r.source || ' ' || r.id, 1000 + @draw::int)").in(p.Scope)
}

// CountStrata fills in the plan's Sizes, which must have an element for each stratum.
func CountStrata(ctx context.Context, pool *pgxpool.Pool, p SamplePlan) error {
	q := p.prepare(`select {stratum}, count(*) from modpipe.stored_result r where {scope} group by 1`, nil)
	var stratum int
	var posts int64
	return scan(ctx, pool, "count the strata", q, eachRow([]any{&stratum, &posts}, func() error {
		p.Sizes[stratum] = posts
		return nil
	}))
}

// DrawSample records a sample with the scope that it stands for. The order of the posts hides their scores.
func DrawSample(ctx context.Context, pool *pgxpool.Pool, p SamplePlan) (drawn []Drawn, err error) {
	var posts int64
	for _, size := range p.Sizes {
		posts += size
	}
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		var draw int
		err := tx.QueryRow(ctx, drawsAddSQL, pgx.NamedArgs{
			"category": p.Category, "policy": p.Policy.Name, "version": p.Policy.Version, "posts": posts,
			"sources": p.Scope.Sources, "model": p.Scope.Model, "revision": p.Scope.Revision,
			"since": p.Scope.Since, "until": p.Scope.Until, "first_scored": p.Scope.Part.FirstScored,
		}).Scan(&draw)
		if err != nil {
			return err
		}
		q := p.prepare(sampleDrawSQL, pgx.NamedArgs{"draw": draw, "sizes": p.Sizes, "takes": p.Takes})
		rows, _ := tx.Query(ctx, q.sql, q.args)
		if drawn, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Drawn]); err != nil {
			return err
		}
		q = p.prepare(sampleReplaceSQL, pgx.NamedArgs{"draw": draw})
		_, err = tx.Exec(ctx, q.sql, q.args)
		return err
	})
	return drawn, failed("draw the sample", err)
}
