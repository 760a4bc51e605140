package store

import (
	"context"
	"errors"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// minCopy is the size of write from which a COPY saves enough to risk a second attempt.
	minCopy = 128
	// firstPenalty is how many rows go without COPY after one was refused. Each further refusal doubles it.
	firstPenalty = 1 << 16
)

// copier tries large writes as a COPY, which costs Postgres far less than an insert, but is refused for a key
// that is stored already and under row security. A refusal costs a rollback and an error in the server's log,
// so the tries then become ever rarer.
type copier struct {
	mu              sync.Mutex
	penalty, served int64
}

// commit runs write in a transaction, and again without COPY if Postgres refuses it. Even a lone COPY needs
// the transaction: after an error, PgBouncer would tie up a server connection for the data still on its way.
func (c *copier) commit(ctx context.Context, pool *pgxpool.Pool, rows int, write func(tx pgx.Tx, useCopy bool) error) error {
	attempt := func(useCopy bool) error {
		return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return write(tx, useCopy) })
	}
	if !c.worthTrying(rows) {
		return attempt(false)
	}
	err := attempt(true)
	if _, refused := errors.AsType[*pgconn.PgError](err); !refused {
		return err
	}
	// An error that the insert meets too says nothing against COPY.
	if err = attempt(false); err == nil {
		c.penalise()
	}
	return err
}

func (c *copier) worthTrying(rows int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.served < c.penalty {
		c.served += int64(rows)
		return false
	}
	return rows >= minCopy
}

func (c *copier) penalise() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.penalty, c.served = max(2*c.penalty, firstPenalty), 0
}
