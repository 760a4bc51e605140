package db

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/analysis/policy"
)

const (
	policyColumns = "name, version, model, revision, note, thresholds, created_at"
	selectPolicy  = "select " + policyColumns + " from modpipe.policy "
	// readPolicy takes a name and a version, which is 0 for the newest.
	readPolicy = selectPolicy + "where name = $1 and $2 in (0, version) order by version desc limit 1"
)

// ListPolicies returns every version of every policy, each one's newest first.
func ListPolicies(ctx context.Context, pool *pgxpool.Pool) ([]policy.Policy, error) {
	q := prepare(selectPolicy+"order by name, version desc", nil)
	return collect[policy.Policy](ctx, pool, "list the policies", q)
}

// ReadPolicy returns NAME@VERSION, or the newest version of NAME.
func ReadPolicy(ctx context.Context, pool *pgxpool.Pool, ref string) (policy.Policy, error) {
	name, version := SplitRef(ref)
	rows, _ := pool.Query(ctx, readPolicy, storable(name), version)
	p, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[policy.Policy])
	if errors.Is(err, pgx.ErrNoRows) {
		return p, Unanswerablef("there is no policy %q: see modpipe policy list, "+
			"or make one with policy save or calibrate --save", ref)
	}
	return p, failed("read the policy", err)
}

// RevisePolicy stores what change makes of a policy's last version, which is the zero Policy at first, as its next.
// One process at a time revises a policy.
func RevisePolicy(
	ctx context.Context, pool *pgxpool.Pool, name string, change func(last policy.Policy) (policy.Policy, error),
) (p policy.Policy, err error) {
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		const lock = `select pg_advisory_xact_lock(hashtextextended('modpipe policy ' || $1, 0))`
		if _, err := tx.Exec(ctx, lock, name); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, readPolicy, name, 0)
		last, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[policy.Policy])
		if err != nil && !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		if p, err = change(last); err != nil {
			return err
		}
		p.Name, p.Version = name, last.Version+1
		const insert = "insert into modpipe.policy (" + policyColumns + `)
			values ($1, $2, $3, $4, $5, $6, now()) returning created_at`
		row := tx.QueryRow(ctx, insert, p.Name, p.Version, storable(p.Model), p.Revision,
			storable(p.Note), p.Thresholds)
		return row.Scan(&p.CreatedAt)
	})
	return p, failed("save the policy", err)
}
