package db

import (
	"context"
	_ "embed"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/quota_account.sql
	quotaAccountSQL string
	//go:embed sql/quota_others.sql
	quotaOthersSQL string
	//go:embed sql/quota_lease.sql
	quotaLeaseSQL string
)

// QuotaMember is a process as the others that share its quota see it.
type QuotaMember struct {
	// Live members read a stream. The others do bulk work.
	Live bool
	// Want is the part of the limits that it would use, which is 1 if it has been waiting. Share is the part it has.
	Want, Share float64
}

// QuotaAccount is the state that an endpoint's members share. Times are in seconds from now, so that clocks need
// not agree.
type QuotaAccount struct {
	DayLevel                 float64
	LiveTokens, LiveRequests int64
	Scale, ScaleAge, Pause   float64
}

// QuotaRenewal is what a member reports when it renews its lease.
type QuotaRenewal struct {
	Endpoint, ID string
	Member       QuotaMember
	// Life is how long a lease lasts.
	Life time.Duration
	// DayBurst and DayRate are the size of the daily cap's bucket and the rate at which it fills.
	DayBurst, DayRate float64
	// Requests and Tokens were spent since the last renewal.
	Requests, Tokens int64
	// Cut says that a 429 has lowered the limits to the part Scale.
	Cut   bool
	Scale float64
	// Pause is how long all members must wait.
	Pause time.Duration
	// Divide returns the member's next share. No other member can renew while it runs.
	Divide func(me QuotaMember, others []QuotaMember) float64
}

// QuotaState is the result of a renewal.
type QuotaState struct {
	Account QuotaAccount
	Share   float64
	Others  []QuotaMember
}

// RenewQuota adds a member's spending to the account and leases its next share, in one transaction.
func RenewQuota(ctx context.Context, pool *pgxpool.Pool, r QuotaRenewal) (state QuotaState, err error) {
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		// The account's row is the lock of all members, so a process that freezes here must lose it.
		_, err := tx.Exec(ctx,
			`set local idle_in_transaction_session_timeout = '3s'; set local synchronous_commit = off`)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, quotaAccountSQL, pgx.StrictNamedArgs{
			"endpoint": r.Endpoint, "live": r.Member.Live,
			"day_burst": r.DayBurst, "day_rate": r.DayRate,
			"requests": r.Requests, "tokens": r.Tokens,
			"cut": r.Cut, "scale": r.Scale, "pause": r.Pause.Seconds(),
		})
		if state.Account, err = pgx.CollectExactlyOneRow(rows, pgx.RowToStructByPos[QuotaAccount]); err != nil {
			return err
		}
		rows, _ = tx.Query(ctx, quotaOthersSQL, r.Endpoint, r.ID, r.Life)
		if state.Others, err = pgx.CollectRows(rows, pgx.RowToStructByPos[QuotaMember]); err != nil {
			return err
		}
		state.Share = r.Divide(r.Member, state.Others)
		_, err = tx.Exec(ctx, quotaLeaseSQL, r.Endpoint, r.ID, r.Member.Live, r.Member.Want, state.Share)
		return err
	})
	return state, err
}

// LeaveQuota frees a member's share.
func LeaveQuota(ctx context.Context, pool *pgxpool.Pool, endpoint, id string) error {
	_, err := pool.Exec(ctx, `delete from modpipe.quota_lease where endpoint = $1 and member = $2`, endpoint, id)
	return err
}
