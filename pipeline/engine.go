// Package pipeline is modpipe's engine. It reads messages from a Source, cuts long texts into
// chunks, answers known ones from a Cache, packs the rest into requests for a Scorer under a
// Limiter, and acknowledges each message once a Sink has made its outcome durable.
//
// New makes an Engine from a Config. A Message goes in, and an Outcome with its Result comes out. On the way a post
// passes through intake.go, dispatch.go and output.go, while faults.go decides what follows a failed request.
package pipeline

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"sync"
	"time"
)

// Config describes an Engine. Scorer and Sink are required.
type Config struct {
	Scorer Scorer
	Sink   Sink
	// Limiter may be nil for no limit.
	Limiter Limiter
	// Cache may be nil; then equal texts are each sent.
	Cache Cache
	// Holds may be nil. It reports for each Partial message whether Sink has all of it already. Such a message ends as
	// Blank without being scored. The engine retries its errors.
	Holds func(ctx context.Context, parts []*Message) ([]bool, error)
	// Revision returns the current revision of a model and must not block. Nil means 1.
	Revision func(model string) int
	// BatchSize (32) and BatchTokens (3,500) bound a request. An input above BatchTokens goes alone.
	BatchSize, BatchTokens int
	// Concurrency (8) bounds the requests in flight.
	Concurrency int
	// DrainTimeout (20 s) bounds how long Run goes on after its context ends.
	DrainTimeout time.Duration
	// Logger may be nil for no log.
	Logger *slog.Logger
}

// Stats counts an engine's work since New.
type Stats struct {
	// Scored, Incomplete, Blank, Deleted and Dead count durable outcomes; Flagged is a part of the first two.
	Scored, Incomplete, Blank, Deleted, Dead, Flagged int64
	// Requests, Inputs and Tokens count all that was sent, retries and probes too. Tokens are estimates.
	Requests, Inputs, Tokens int64
	// CacheHits counts chunks answered by the cache or by an equal one in flight, CacheMisses the others.
	CacheHits, CacheMisses int64
	// Held is the number of messages in memory.
	Held int
	// Trouble says why the engine is making no progress, or is nil.
	Trouble error
}

// Engine scores messages. Only Stats may be called while Run or Check is running.
type Engine struct {
	cfg Config
	log *slog.Logger

	// These fields hold what has been learned about the service, which is kept from one run to the next.
	answered    bool
	model       string
	pausedUntil time.Time
	// inputsThrottled is set while the latest 429 that was explained was an input's.
	inputsThrottled bool
	// imageCost is what the server was last seen to charge for an image, or 0.
	imageCost int
	capacity  capacity
	stats     Stats

	mu        sync.Mutex
	published Stats
}

// New returns an engine for cfg.
func New(cfg Config) *Engine {
	cfg.BatchSize = cmp.Or(max(cfg.BatchSize, 0), 32)
	cfg.BatchTokens = cmp.Or(max(cfg.BatchTokens, 0), 3500)
	cfg.Concurrency = cmp.Or(max(cfg.Concurrency, 0), 8)
	cfg.DrainTimeout = cmp.Or(cfg.DrainTimeout, 20*time.Second)
	if cfg.Revision == nil {
		cfg.Revision = func(string) int { return 1 }
	}
	if cfg.Limiter == nil {
		cfg.Limiter = unlimited{}
	}
	return &Engine{cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))}
}

// Run scores src to its end and returns nil, or returns the source's error, or an *Error if the
// service refuses the engine before its first answer. All other faults are waited out.
//
// When ctx ends, Run sends no new request, saves the answers to those in flight, and returns
// ctx.Err(). Messages not yet sent stay unacknowledged.
func (e *Engine) Run(ctx context.Context, src Source) error {
	return e.newRun(src).loop(ctx)
}

// Check sends a harmless text until it is answered, and returns the model that answered.
// It fails as Run does.
func (e *Engine) Check(ctx context.Context) (model string, err error) {
	r := e.newRun(emptySource{})
	r.down = true
	err = r.loop(ctx)
	return e.model, err
}

// Stats returns the counts so far.
func (e *Engine) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.published
}

type emptySource struct{}

func (emptySource) Read(context.Context) ([]*Message, error) { return nil, io.EOF }

type unlimited struct{}

func (unlimited) Wait(context.Context) (int, error) { return 0, nil }
func (unlimited) Spend(int)                         {}
func (unlimited) Throttled(*Error, int)             {}
