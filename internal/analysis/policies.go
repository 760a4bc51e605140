package analysis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

const policyColumns = "name, version, model, revision, note, thresholds, created_at"

// Policies returns every version of every policy, each one's newest first.
func (db *DB) Policies(ctx context.Context) ([]Policy, error) {
	rows, _ := db.pool.Query(ctx, "select "+policyColumns+" from modpipe.policy order by name, version desc")
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Policy])
	if err != nil {
		return nil, fmt.Errorf("list the policies: %w", err)
	}
	return all, nil
}

// Policy returns NAME@VERSION, or the newest version of NAME.
func (db *DB) Policy(ctx context.Context, ref string) (Policy, error) {
	name, version := SplitRef(ref)
	rows, _ := db.pool.Query(ctx, "select "+policyColumns+" from modpipe.policy where name = $1 and $2 in (0, version) order by version desc limit 1",
		storable(name), version)
	p, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[Policy])
	if errors.Is(err, pgx.ErrNoRows) {
		return p, unanswerable("there is no policy %q: see modpipe policy list, or make one with policy save or calibrate --save", ref)
	} else if err != nil {
		return p, fmt.Errorf("read the policy: %w", err)
	}
	return p, nil
}

// SplitRef splits NAME@NUMBER. The number is 0 if there is none.
func SplitRef(ref string) (name string, number int) {
	if i := strings.LastIndexByte(ref, '@'); i >= 0 {
		if n, err := strconv.ParseInt(ref[i+1:], 10, 32); err == nil && n > 0 {
			return ref[:i], int(n)
		}
	}
	return ref, 0
}

// SavePolicy stores p as the next version of its name. A Revision of 0 is the model's latest.
func (db *DB) SavePolicy(ctx context.Context, p Policy) (Policy, error) {
	return db.revise(ctx, p.Name, func(Policy) (Policy, error) { return p, nil })
}

// SaveThreshold stores a policy's next version, in which one threshold is new or changed.
func (db *DB) SaveThreshold(ctx context.Context, name string, subject Subject, action string, value float64, note string) (Policy, error) {
	return db.revise(ctx, name, func(last Policy) (Policy, error) {
		next := Policy{Model: subject.Model, Revision: subject.Revision, Note: note, Thresholds: last.Thresholds.With(subject.Category, action, value)}
		if len(next.Thresholds.list()) > 1 && (last.Model != next.Model || last.Revision != next.Revision) {
			return next, unanswerable("%s has other thresholds that were calibrated for %s@%d, not for %s@%d: carry them over first with "+
				"modpipe drift --policy %s --save %[6]s, or save under another name", last, last.Model, last.Revision, next.Model, next.Revision, name)
		}
		return next, nil
	})
}

// revise lets one process at a time make a policy's next version from its last, which is the zero Policy at first.
func (db *DB) revise(ctx context.Context, name string, change func(last Policy) (Policy, error)) (p Policy, err error) {
	if len(name) > 64 || !policyName.MatchString(name) {
		return p, unanswerable("%q cannot name a policy: use up to 64 letters, digits, dots, hyphens and underscores", name)
	}
	c, err := db.Catalog(ctx)
	if err != nil {
		return p, err
	}
	err = pgx.BeginTxFunc(ctx, db.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock(hashtextextended('modpipe policy ' || $1, 0))`, name); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, "select "+policyColumns+" from modpipe.policy where name = $1 order by version desc limit 1", name)
		last, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[Policy])
		if err != nil && !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		if p, err = change(last); err != nil {
			return err
		}
		if p.Thresholds, err = p.Thresholds.checked(c); err != nil {
			return err
		}
		if p.Model == "" || p.Revision < 0 {
			return unanswerable("a policy needs the model that it was calibrated for: add model, and revision if you know it. The stored ones are %v", c.Models)
		}
		if i := slices.IndexFunc(c.Models, func(m Model) bool { return m.Name == p.Model }); p.Revision == 0 && i >= 0 {
			p.Revision = c.Models[i].Revision
		}
		p.Name, p.Version, p.Revision = name, last.Version+1, max(p.Revision, 1)
		return tx.QueryRow(ctx, "insert into modpipe.policy ("+policyColumns+") values ($1, $2, $3, $4, $5, $6, now()) returning created_at",
			p.Name, p.Version, storable(p.Model), p.Revision, storable(p.Note), p.Thresholds).Scan(&p.CreatedAt)
	})
	return p, err
}
