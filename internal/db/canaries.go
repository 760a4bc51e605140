package db

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/canary_claim.sql
	canaryClaimSQL string
	//go:embed sql/canary_open.sql
	canaryOpenSQL string
	//go:embed sql/canary_baseline.sql
	canaryBaselineSQL string
	//go:embed sql/canary_save.sql
	canarySaveSQL string
	//go:embed sql/canary_rollouts.sql
	canaryRolloutsSQL string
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

// CanaryBaseline returns the fixed texts' scores in a revision, or nil if it has none. They are another endpoint's
// unless own is set.
func CanaryBaseline(
	ctx context.Context, pool *pgxpool.Pool, r CanaryRevision,
) (scores CanaryScores, own bool, err error) {
	err = pool.QueryRow(ctx, canaryBaselineSQL, r.Endpoint, r.Model, r.Revision).Scan(&scores, &own)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, false, nil
	}
	return scores, own, err
}

// CanaryState is what the last check of a model left. It is zero before the first.
type CanaryState struct {
	Revision int
	Version  int64
	Memory   json.RawMessage
}

// ReadCanaryState returns a model's state.
func ReadCanaryState(ctx context.Context, pool *pgxpool.Pool, model string) (s CanaryState, err error) {
	const query = `select revision, version, memory from modpipe.canary_state where model = $1`
	err = pool.QueryRow(ctx, query, model).Scan(&s.Revision, &s.Version, &s.Memory)
	if errors.Is(err, pgx.ErrNoRows) {
		return s, nil
	}
	return s, err
}

// CanaryCheck is what one check has learned.
type CanaryCheck struct {
	CanaryRevision
	// Version is that of the state from which the check started.
	Version  int64
	Memory   json.RawMessage
	Rollout  bool
	Baseline CanaryScores
	// Posts were read in this check. DropOthers gives up the rest, whose scores a new revision has outdated.
	Posts      []CanaryPost
	DropOthers bool
}

// SaveCanaryCheck stores a check, and opens its revision if that is new. If another check has been saved meanwhile,
// it stores nothing and reports false.
func SaveCanaryCheck(ctx context.Context, pool *pgxpool.Pool, c CanaryCheck) (saved bool, err error) {
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, canarySaveSQL, pgx.StrictNamedArgs{
			"model": c.Model, "revision": c.Revision, "version": c.Version, "memory": c.Memory, "rollout": c.Rollout,
		})
		saved = tag.RowsAffected() == 1
		if err != nil || !saved {
			return err
		}
		if _, err := tx.Exec(ctx, canaryOpenSQL, c.Endpoint, c.Model, c.Revision, c.Baseline); err != nil {
			return err
		}
		return saveCanaryPosts(ctx, tx, c)
	})
	if err != nil {
		return false, fmt.Errorf("store the canaries' scores: %w", err)
	}
	return saved, nil
}

// Rollout is a time in which two models answer under one name.
type Rollout struct {
	Model    string
	Revision int
	// Since is nil unless one is going on, and Ended is nil unless one has ended.
	Since, Ended *time.Time
}

// Rollouts lists the models of an endpoint that have had a rollout. An empty endpoint stands for all.
func Rollouts(ctx context.Context, pool *pgxpool.Pool, endpoint string) ([]Rollout, error) {
	rows, _ := pool.Query(ctx, canaryRolloutsSQL, endpoint)
	rollouts, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Rollout])
	if err != nil {
		return nil, fmt.Errorf("read the models' rollouts: %w", err)
	}
	return rollouts, nil
}
