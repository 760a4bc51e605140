package kafka

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/modpipe/modpipe/internal/source/prefix"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	commitInterval = 250 * time.Millisecond
	watchInterval  = 2 * time.Second
)

var errReassign = errors.New("the topic's partitions have changed")

// session is one generation of the group. It is a pipeline.Source.
type session struct {
	*Consumer
	gen generation
	// end ends the generation, for a cause.
	end        context.CancelCauseFunc
	assigned   map[string]Topic
	partitions []*partition
	fetched    chan fetched
	// recheck asks the watcher for fresh metadata, and is answered by closing the channel sent.
	recheck   chan chan struct{}
	committed marks
	// ends holds the last known end of each partition. Only measureLag uses it.
	ends places
}

// partition is the state of reading one assigned partition.
type partition struct {
	topicPartition
	// lane is a hash of the partition and its topic's id. Offsets order a post's versions only within one lane.
	lane int64
	// mark holds the offset to fetch. Only the partition's current fetcher may use it and the fields up to finished.
	mark
	undelivered []*pipeline.Message
	leader      Leader
	// verified says that the leader's log has been found to continue what was read.
	verified bool
	// failures counts the failed tries in a row, and retryAt is the time of the next.
	failures int
	retryAt  time.Time
	// finished is the place to commit.
	finished *prefix.Tracker[mark]
}

type fetched struct {
	topic    string
	messages []*pipeline.Message
}

// runSession returns only errors that must end the worker.
func (c *Consumer) runSession(ctx context.Context, end context.CancelCauseFunc, gen generation,
	process func(context.Context, pipeline.Source) error) error {
	s := &session{Consumer: c, gen: gen, end: end, fetched: make(chan fetched), recheck: make(chan chan struct{}),
		ends: places{}}
	for err := s.position(ctx); err != nil; err = s.position(ctx) {
		if ctx.Err() != nil {
			return nil
		}
		c.troubled(err)
		sleep(ctx, 500*time.Millisecond)
	}
	c.guard.forgetHeld()
	c.update(func(st *Status) { st.Generations, st.Trouble = st.Generations+1, nil })
	c.log.Info("consuming", "group", c.cfg.Group, "partitions", len(s.partitions), "generation", gen.id)

	var tasks sync.WaitGroup
	tasks.Go(func() { s.watch(ctx) })
	tasks.Go(func() { s.keepCommitting(ctx) })
	err := process(ctx, s)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = nil
	}
	end(nil)
	tasks.Wait()

	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), dialTimeout)
	defer cancel()
	if err := s.commit(last); err != nil && s.commit(last) != nil { // The coordinator may just have moved.
		c.log.Warn("the last commit failed; the posts since the one before will be read again", "error", err)
	}
	c.update(func(st *Status) {
		st.Lag = nil
		clear(c.stalled)
	})
	return err
}

func (s *session) finishedMarks() marks {
	next := marks{}
	for _, p := range s.partitions {
		next[p.topicPartition] = p.finished.Value()
	}
	return next
}

// keepCommitting commits what is finished until ctx ends. It ends the session if the group has gone on without it.
func (s *session) keepCommitting(ctx context.Context) {
	var warnedAt time.Time
	for sleep(ctx, commitInterval) {
		err := s.commit(ctx)
		if err != nil && ctx.Err() == nil && time.Since(warnedAt) > warnInterval {
			warnedAt = time.Now()
			s.log.Warn("a commit failed; until one succeeds, a restart reads finished posts again", "error", err)
		}
		if isExpelled(err) {
			s.end(err)
		}
	}
}

func (s *session) commit(ctx context.Context) error {
	moved := s.finishedMarks()
	maps.DeleteFunc(moved, func(p topicPartition, at mark) bool {
		committed, ok := s.committed[p]
		return !at.located() || ok && committed.equal(at)
	})
	if err := s.cluster.commit(ctx, s.gen, moved); err != nil {
		return err
	}
	maps.Copy(s.committed, moved)
	return nil
}

// Read returns the next fetched records.
func (s *session) Read(ctx context.Context) ([]*pipeline.Message, error) {
	var quiet <-chan time.Time
	if s.guard.holding() {
		quiet = time.After(guardWait)
	}
	select {
	case f := <-s.fetched:
		return s.guard.filter(f.topic, f.messages)
	case <-quiet:
		return s.guard.release()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
