package store

import "sync"

const (
	// minCopy is the size of write from which a COPY saves enough to risk a second attempt.
	minCopy = 128
	// firstPenalty is how many rows go without COPY after one has failed. Each further failure doubles it.
	firstPenalty = 1 << 16
)

// novelty guesses whether the posts of a write are all new. New ones can be copied in, which costs
// Postgres far less than an upsert. A wrong guess costs a rollback and an error in the server's log,
// so wrong guesses become ever rarer where posts are edited or scored again.
type novelty struct {
	mu              sync.Mutex
	penalty, served int64
}

func (n *novelty) guess(rows int) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.served < n.penalty {
		n.served += int64(rows)
		return false
	}
	return rows >= minCopy
}

func (n *novelty) wrong() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.penalty, n.served = max(2*n.penalty, firstPenalty), 0
}
