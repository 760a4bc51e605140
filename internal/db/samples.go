package db

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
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

// CountStrata counts the subject's posts in each score range. strata are the edges between the ranges.
func CountStrata(ctx context.Context, pool *pgxpool.Pool, subject Subject, strata []float64) ([]int64, error) {
	q := prepare(`select width_bucket({score}, @strata::float8[]), count(*) from modpipe.stored_result r
		where {scope} group by 1`, pgx.NamedArgs{"strata": strata})
	sizes := make([]int64, len(strata)+1)
	var stratum int
	var posts int64
	return sizes, scan(ctx, pool, "count the strata", q.about(subject), eachRow([]any{&stratum, &posts}, func() error {
		sizes[stratum] = posts
		return nil
	}))
}

// SamplePlan says, for each score range, how many posts it has and how many to take.
type SamplePlan struct {
	Strata       []float64
	Sizes, Takes []int64
}

// DrawSample records a sample in place of the subject's earlier one. The order of the posts hides their scores.
func DrawSample(ctx context.Context, pool *pgxpool.Pool, subject Subject, plan SamplePlan) (drawn []Drawn, err error) {
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		q := prepare(sampleDrawSQL, pgx.NamedArgs{"strata": plan.Strata, "sizes": plan.Sizes, "takes": plan.Takes})
		rows, _ := tx.Query(ctx, q.about(subject).sql, q.args)
		if drawn, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Drawn]); err != nil {
			return err
		}
		q = prepare(sampleReplaceSQL, nil).about(subject)
		_, err = tx.Exec(ctx, q.sql, q.args)
		return err
	})
	return drawn, failed("draw the sample", err)
}
