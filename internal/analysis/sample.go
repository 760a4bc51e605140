package analysis

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// MinSample gives each stratum a post.
const MinSample = 10

// Sample draws posts to label, stratified by score, and records their weights in place of the subject's earlier
// sample. A larger sample of the same posts holds the smaller one, so no label is wasted.
func Sample(ctx context.Context, pool *pgxpool.Pool, subject db.Subject, size int) ([]db.Drawn, error) {
	sizes, err := db.CountStrata(ctx, pool, subject, stat.Strata)
	if err != nil {
		return nil, err
	}
	plan := db.SamplePlan{Strata: stat.Strata, Sizes: sizes, Takes: stat.Allocate(sizes, int64(size))}
	return db.DrawSample(ctx, pool, subject, plan)
}
