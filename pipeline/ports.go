package pipeline

import (
	"context"
	"errors"
	"time"
)

// Source supplies messages.
type Source interface {
	// Read blocks until it has messages or ctx ends. It returns at most a few thousand, and
	// io.EOF after the last. After any error the engine finishes what it holds and returns.
	Read(ctx context.Context) ([]*Message, error)
}

// Input is one piece of text or one image.
type Input struct {
	Text, Image string
	// Key identifies the content.
	Key Key
	// Tokens is the estimated cost in quota.
	Tokens int
}

// Scorer sends one request: several texts, or one image.
type Scorer interface {
	// Score returns one result for each input, in order. An error that is no *Error counts as Unavailable.
	Score(ctx context.Context, inputs []Input) ([]Result, error)
}

// Limiter keeps requests within a quota. It must be safe for concurrent use.
type Limiter interface {
	// Wait blocks until a request may leave, and returns how many tokens it should hold at
	// most, or 0 for any number. It takes nothing, so the request can be filled afterwards.
	Wait(ctx context.Context) (maxTokens int, err error)
	// Spend charges one request.
	Spend(tokens int)
	// Throttled reports that a request of that many tokens was refused as over the limit, once it is clear that no
	// input was the cause. A Limiter with a method Pause(time.Duration) is also told of each wait as it begins.
	Throttled(err *Error, tokens int)
}

// Sink makes outcomes durable.
type Sink interface {
	// Write is called by one goroutine at a time, and again with the same outcomes until it succeeds.
	Write(ctx context.Context, outcomes []*Outcome) error
}

// Key is a hash of an input's exact content.
type Key [16]byte

// Cache remembers the results of texts. The engine retries its errors.
type Cache interface {
	// Get leaves unknown keys out.
	Get(ctx context.Context, keys []Key) (map[Key]*Result, error)
	Put(ctx context.Context, results map[Key]*Result) error
}

// ErrDeferred is a Scorer's answer when it has taken the inputs for later. Their messages end as Deferred.
var ErrDeferred = errors.New("deferred")

// Fault says whose fault a failed request is, and so what the engine does next.
type Fault uint8

// The kinds of Fault.
const (
	// Unavailable is retried. An input is blamed only if it keeps failing while probes pass.
	Unavailable Fault = iota
	// Unreachable is Unavailable, but ends an engine that has never had an answer: the address may be wrong.
	Unreachable
	// Throttled is retried after a pause. An input is blamed only if requests as large keep passing beside it.
	Throttled
	// TooLarge splits the request.
	TooLarge
	// Rejected blames an input, once probes show that the service works.
	Rejected
	// Denied is the operator's to mend, unless probes pass. It ends an engine that has never had an answer, and
	// pauses any other.
	Denied
	// Confirmed is Rejected where the Scorer has itself made sure that the service works. It needs no probe.
	Confirmed
	// Unfetched is an image that the service could not download. It is tried again for about a minute.
	Unfetched
)

// Error is a failed request.
type Error struct {
	Fault Fault
	// Status is the HTTP status, or 0.
	Status int
	// Message gives cause and remedy. It is logged, so it holds no post text and no secret.
	Message string
	// Detail is what the server said. It may quote an input, so it goes into dead letters only.
	Detail string
	// RetryAfter is the wait that the server asked for, or 0.
	RetryAfter time.Duration
	// TokenLimit and TokensRequested are the server's own figures for a minute's limit and
	// for this request, or 0.
	TokenLimit, TokensRequested int
}

func (e *Error) Error() string { return e.Message }
