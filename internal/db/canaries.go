package db

import (
	"context"
	_ "embed"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/canary_claim.sql
	canaryClaimSQL string
	//go:embed sql/canary_open.sql
	canaryOpenSQL string
)

// CanaryScores holds the score of each canary text in each category.
type CanaryScores = map[string]map[string]float64

// CanaryRevision names a revision of a model at an endpoint.
type CanaryRevision struct {
	Endpoint, Model string
	Revision        int
}

// LatestRevisions returns the highest revision of each model.
func LatestRevisions(ctx context.Context, pool *pgxpool.Pool) (map[string]int, error) {
	rows, _ := pool.Query(ctx, `select name, max(revision) from modpipe.model group by name`)
	latest := map[string]int{}
	var name string
	var revision int
	_, err := pgx.ForEachRow(rows, []any{&name, &revision}, func() error {
		latest[name] = revision
		return nil
	})
	return latest, err
}

// ClaimCanaryTurn reports whether the caller got the turn, which one process does in each interval.
func ClaimCanaryTurn(
	ctx context.Context, pool *pgxpool.Pool, endpoint, model string, every time.Duration,
) (bool, error) {
	tag, err := pool.Exec(ctx, canaryClaimSQL, endpoint, model, every)
	return tag.RowsAffected() == 1, err
}

// FreeCanaryTurn lets the next claim succeed.
func FreeCanaryTurn(ctx context.Context, pool *pgxpool.Pool, endpoint, model string) error {
	_, err := pool.Exec(ctx, `delete from modpipe.canary_turn where endpoint = $1 and model = $2`, endpoint, model)
	return err
}

// CanaryBaseline returns the scores with which a revision was opened, or nil if it has none.
func CanaryBaseline(ctx context.Context, pool *pgxpool.Pool, r CanaryRevision) (scores CanaryScores, err error) {
	const query = `select scores from modpipe.canary_baseline where endpoint = $1 and model = $2 and revision = $3`
	err = pool.QueryRow(ctx, query, r.Endpoint, r.Model, r.Revision).Scan(&scores)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	return scores, err
}

// OpenCanaryRevision records a revision and its baseline, unless another process has done so.
func OpenCanaryRevision(ctx context.Context, pool *pgxpool.Pool, r CanaryRevision, baseline CanaryScores) error {
	_, err := pool.Exec(ctx, canaryOpenSQL, r.Endpoint, r.Model, r.Revision, baseline)
	return err
}
