package backfill

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/internal/source/prefix"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	readAhead      = 512
	readAheadBytes = 4 << 20
)

// position is a finished prefix: its counts, and the part of the file that had been read by its end.
type position struct {
	db.RowCounts
	progress float64
	// steady counts the rows that a checkpoint may pass: see archive.Reader.Steady.
	steady db.RowCounts
}

// origin is what a file's messages are stamped with.
type origin struct {
	source string
	// perMember adds the path within the container to source.
	perMember bool
	lane      int64
	time      time.Time
	// watch, if set, is shown each message with its file, in the goroutine that reads.
	watch func(*archive.Posts, *pipeline.Message)
	// pick, if set, chooses the messages that go on, in that goroutine, and sets their Ack. No prefix is kept then.
	pick func(*pipeline.Message) bool
}

// source is a pipeline.Source over a file. A goroutine reads ahead, so that a slow pipe holds no post back.
type source struct {
	finished *prefix.Tracker[position]
	// deferred is set once a row has been put off. The prefix cannot pass it, so later rows need no tracking.
	deferred atomic.Bool

	mu      sync.Mutex
	drained *sync.Cond
	queue   []*pipeline.Message
	bytes   int
	err     error
	closed  bool
	ready   chan struct{}
}

// newSource takes over posts and closes it. Rows up to from are passed over.
func newSource(posts *archive.Reader, origin origin, from db.RowCounts) *source {
	combine := func(earlier, later position) position {
		return position{
			RowCounts: earlier.Plus(later.RowCounts), progress: later.progress,
			steady: earlier.steady.Plus(later.steady),
		}
	}
	s := &source{ready: make(chan struct{}, 1), finished: prefix.New(position{RowCounts: from, steady: from}, combine)}
	s.drained = sync.NewCond(&s.mu)
	go func() {
		err := posts.Skip(from.Rows())
		for more := true; more && err == nil; {
			var m *pipeline.Message
			if m, err = posts.Next(); err == nil {
				m.Source, m.Version.Lane, m.Version.Time = origin.source, origin.lane, origin.time
				if origin.perMember {
					m.Source += posts.Member()
				}
				if origin.watch != nil {
					origin.watch(posts.File, m)
				}
				if origin.pick == nil {
					s.track(m, posts.Progress(), posts.Steady())
				}
				if origin.pick == nil || origin.pick(m) {
					more = s.put(m, nil)
				}
			}
		}
		posts.Close() // The command may end with the last put, and must leave no temporary file.
		if err != nil {
			s.put(nil, err)
		}
	}()
	return s
}

// track makes the message's acknowledgement move the finished prefix.
func (s *source) track(m *pipeline.Message, progress float64, steady bool) {
	if s.deferred.Load() {
		return
	}
	item := s.finished.Add()
	m.Ack = func(o *pipeline.Outcome) {
		if o.Status == pipeline.Deferred {
			s.deferred.Store(true)
			return
		}
		row := position{RowCounts: countOf(o), progress: progress}
		if steady {
			row.steady = row.RowCounts
		}
		item.Finish(row)
	}
}

// countOf counts one outcome.
func countOf(o *pipeline.Outcome) (c db.RowCounts) {
	switch o.Status {
	case pipeline.Incomplete:
		c.Stored, c.Incomplete = 1, 1
	case pipeline.Scored:
		c.Stored = 1
	case pipeline.Dead:
		c.Dead = 1
	default:
		c.Skipped = 1
	}
	if o.Flagged() == pipeline.FlagTrue {
		c.Flagged = 1
	}
	return c
}

// put waits for room, and reports whether to go on.
func (s *source) put(m *pipeline.Message, err error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.closed && (len(s.queue) >= readAhead || s.bytes >= readAheadBytes) {
		s.drained.Wait()
	}
	if s.err = err; err == nil {
		s.queue, s.bytes = append(s.queue, m), s.bytes+len(m.Payload)
	}
	select {
	case s.ready <- struct{}{}:
	default:
	}
	return err == nil && !s.closed
}

func (s *source) Read(ctx context.Context) ([]*pipeline.Message, error) {
	select {
	case <-s.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	messages := s.queue
	s.queue, s.bytes = nil, 0
	s.drained.Signal()
	return messages, s.err
}

// close lets the goroutine end. It cannot wait for it: a read from a pipe cannot be interrupted.
func (s *source) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.drained.Signal()
}
