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
	//go:embed sql/batch_take.sql
	batchTakeSQL string
	//go:embed sql/batch_save.sql
	batchSaveSQL string
	//go:embed sql/batch_queue.sql
	batchQueueSQL string
	//go:embed sql/batch_strike.sql
	batchStrikeSQL string
)

// BatchLease is the claim of one process, the Holder, on the Batch API work for one file, the Owner.
type BatchLease struct {
	Owner, Holder string
	Life          time.Duration
}

// BatchJob is a file's open job at the Batch API. Without a FileID there is none.
type BatchJob struct {
	// Name is that of every upload for this file.
	Name            string
	FileID, BatchID string
	Lines, MaxLines int
}

// TakeBatchLease reports whether the lease was free. A file that has no row yet gets the Name of first, and
// every file its MaxLines.
func TakeBatchLease(ctx context.Context, pool *pgxpool.Pool, l BatchLease, first BatchJob) (bool, error) {
	tag, err := pool.Exec(ctx, batchTakeSQL, l.Owner, first.Name, l.Holder, l.Life, first.MaxLines)
	return tag.RowsAffected() == 1, err
}

// RenewBatchLease makes the lease end after its Life. It reports true only if the lease is known to be lost.
func RenewBatchLease(ctx context.Context, pool *pgxpool.Pool, l BatchLease) (lost bool) {
	const update = `update modpipe.batch_job set leased_until = now() + $3::interval where owner = $1 and holder = $2`
	tag, err := pool.Exec(ctx, update, l.Owner, l.Holder, l.Life)
	return err == nil && tag.RowsAffected() == 0
}

// LoadBatchJob returns the job of a file whose lease has been taken.
func LoadBatchJob(ctx context.Context, pool *pgxpool.Pool, owner string) (BatchJob, error) {
	rows, _ := pool.Query(ctx, `select name, coalesce(file_id, ''), coalesce(batch_id, ''), lines, max_lines
		from modpipe.batch_job where owner = $1`, owner)
	return pgx.CollectOneRow(rows, pgx.RowToStructByPos[BatchJob])
}

// SaveBatchJob records all of a job but its name. It fails if the lease is lost.
func SaveBatchJob(ctx context.Context, pool *pgxpool.Pool, l BatchLease, j BatchJob) error {
	tag, err := pool.Exec(ctx, batchSaveSQL, l.Owner, l.Holder, j.FileID, j.BatchID, j.Lines, j.MaxLines)
	if err == nil && tag.RowsAffected() == 0 {
		return errors.New("another process has taken the file over")
	}
	return err
}

// RemoveBatchJob removes a file's job and inputs.
func RemoveBatchJob(ctx context.Context, pool *pgxpool.Pool, owner string) error {
	_, err := pool.Exec(ctx, `with inputs as (delete from modpipe.batch_input where owner = $1)
		delete from modpipe.batch_job where owner = $1`, owner)
	return err
}

// BatchInput is a text or image that has no answer yet.
type BatchInput struct {
	Key [16]byte
	// Queued says that it is in the open job.
	Queued  bool
	Strikes int
	// Refusal, if set, says why it was given up.
	Refusal string
}

// BatchInputs returns those of the inputs that are recorded.
func BatchInputs(ctx context.Context, pool *pgxpool.Pool, owner string, keys [][16]byte) ([]BatchInput, error) {
	rows, _ := pool.Query(ctx, `select key, line is not null, strikes, coalesce(refusal, '')
		from modpipe.batch_input where owner = $1 and key = any($2)`, owner, keys)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[BatchInput])
}

// FreeBatchInputs takes all of a file's inputs out of its job.
func FreeBatchInputs(ctx context.Context, pool *pgxpool.Pool, owner string) error {
	const update = `update modpipe.batch_input set line = null, place = null where owner = $1 and line is not null`
	_, err := pool.Exec(ctx, update, owner)
	return err
}

// BatchLine names one request of a file's open job.
type BatchLine struct {
	Owner  string
	Number int
}

// QueueBatchLine records which inputs a line holds, and in which order.
func QueueBatchLine(ctx context.Context, pool *pgxpool.Pool, l BatchLine, keys [][16]byte) error {
	_, err := pool.Exec(ctx, batchQueueSQL, l.Owner, keys, l.Number)
	return err
}

// BatchLineKeys returns the inputs of a line, in order.
func BatchLineKeys(ctx context.Context, pool *pgxpool.Pool, l BatchLine) ([][16]byte, error) {
	const query = `select key from modpipe.batch_input where owner = $1 and line = $2 order by place`
	rows, _ := pool.Query(ctx, query, l.Owner, l.Number)
	return pgx.CollectRows(rows, pgx.RowTo[[16]byte])
}

// RemoveBatchLine removes the inputs of a line that has been answered.
func RemoveBatchLine(ctx context.Context, pool *pgxpool.Pool, l BatchLine) error {
	_, err := pool.Exec(ctx, `delete from modpipe.batch_input where owner = $1 and line = $2`, l.Owner, l.Number)
	return err
}

// BatchFailure adds Strikes to each input of a line, up to MaxStrikes. A lone input that then has GiveUpAt is refused
// for the Reason.
type BatchFailure struct {
	Strikes, MaxStrikes, GiveUpAt int
	Reason                        string
}

// StrikeBatchLine records a line's failure, and takes its inputs out of the job.
func StrikeBatchLine(ctx context.Context, pool *pgxpool.Pool, l BatchLine, f BatchFailure) error {
	_, err := pool.Exec(ctx, batchStrikeSQL, l.Owner, l.Number, f.Strikes, f.GiveUpAt, f.Reason, f.MaxStrikes)
	return err
}
