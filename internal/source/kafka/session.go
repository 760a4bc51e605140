package kafka

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"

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
	gen *kafkago.Generation
	// end ends the generation, for a cause.
	end        context.CancelCauseFunc
	assigned   map[string]Topic
	partitions []*partition
	fetched    chan fetched
	// recheck asks the watcher for fresh metadata, and is answered by closing the channel sent.
	recheck   chan chan struct{}
	committed marks
}

type partition struct {
	topicPartition
	lane int64
	// mark holds the offset to fetch. Only the partition's current fetcher may use mark and undelivered.
	mark
	undelivered []*pipeline.Message
	// finished is the place to commit.
	finished *prefix.Tracker[mark]
}

type fetched struct {
	topic    string
	messages []*pipeline.Message
}

// runSession returns only errors that must end the worker.
func (c *Consumer) runSession(ctx context.Context, end context.CancelCauseFunc, gen *kafkago.Generation,
	process func(context.Context, pipeline.Source) error) error {
	s := &session{Consumer: c, gen: gen, end: end, fetched: make(chan fetched), recheck: make(chan chan struct{})}
	for err := s.position(ctx); err != nil; err = s.position(ctx) {
		if ctx.Err() != nil {
			return nil
		}
		c.troubled(err)
		sleep(ctx, 500*time.Millisecond)
	}
	c.guard.forgetHeld()
	c.update(func(st *Status) { st.Generations, st.Trouble = st.Generations+1, nil })
	c.log.Info("consuming", "group", c.cfg.Group, "partitions", len(s.partitions), "generation", gen.ID)

	var tasks sync.WaitGroup
	tasks.Go(func() { s.watch(ctx) })
	tasks.Go(func() {
		for sleep(ctx, commitInterval) {
			if err := s.commit(ctx); err != nil && ctx.Err() == nil {
				c.log.Debug("commit failed; retrying", "error", err)
			}
		}
	})
	err := process(ctx, s)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = nil
	}
	end(nil)
	tasks.Wait()

	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), dialTimeout)
	defer cancel()
	if err := s.commit(last); err != nil && s.commit(last) != nil { // The first try may have met a stale connection.
		c.log.Warn("the last commit failed; the posts since the one before will be read again", "error", err)
	}
	c.update(func(st *Status) { st.Lag = nil })
	return err
}

// position finds the offset at which each assigned partition starts.
func (s *session) position(ctx context.Context) error {
	if err := s.refresh(ctx); err != nil {
		return err
	}
	s.assigned = s.topics
	starts, err := s.cluster.committed(ctx, s.cfg.Group, s.assigned)
	if err != nil {
		return err
	}
	if err := s.pinStart(ctx, starts); err != nil {
		return err
	}
	s.committed = maps.Clone(starts)

	var mine, unread []topicPartition
	for topic, list := range s.gen.Assignments {
		for _, a := range list {
			p := topicPartition{topic: topic, id: a.ID}
			mine = append(mine, p)
			if start, ok := starts[p]; !ok || start.offset < 0 {
				unread = append(unread, p)
			}
		}
	}
	oldest, err := s.cluster.offsetsAt(ctx, unread, Oldest)
	if err != nil {
		return err
	}
	for p, offset := range oldest {
		starts[p] = mark{offset: offset}
	}
	for p, at := range starts {
		if at.readable == s.readable {
			s.guard.of(p.topic).cleared = true
		}
	}
	for _, p := range mine {
		lane := fnv.New64a()
		fmt.Fprintf(lane, "%s/%d@%s", p.topic, p.id, s.assigned[p.topic].ID)
		s.partitions = append(s.partitions, &partition{topicPartition: p, lane: int64(lane.Sum64()),
			mark: starts[p], finished: prefix.New(starts[p], func(_, later mark) mark { return later })})
	}
	return nil
}

// pinStart applies --start-from to each topic that the group has never read, and commits it for all
// partitions at once. A restart then skips nothing, and a partition added later is read from its oldest record.
func (s *session) pinStart(ctx context.Context, starts marks) error {
	if s.cfg.Start == Oldest {
		return nil
	}
	unread := maps.Clone(s.assigned)
	for p := range starts {
		delete(unread, p.topic)
	}
	found, err := s.cluster.offsetsAt(ctx, allPartitions(unread), s.cfg.Start)
	if err != nil {
		return err
	}
	pinned := marks{}
	for p, offset := range found {
		pinned[p] = mark{offset: offset}
	}
	maps.Copy(starts, pinned)
	return s.cluster.commit(ctx, s.gen, s.assigned, pinned)
}

// refresh reads the metadata, and ends the session if a topic is gone, new or has more partitions.
func (s *session) refresh(ctx context.Context) error {
	topics, err := s.cluster.Describe(ctx, s.cfg.Topics)
	if err == nil && s.adopt(topics) {
		err = errReassign
	}
	if errors.Is(err, ErrNoTopic) || errors.Is(err, errReassign) {
		s.end(err)
	}
	return err
}

// watch keeps one fetcher running for each broker that leads an assigned partition.
func (s *session) watch(ctx context.Context) {
	var leaders []int32
	stopFetchers := func() {}
	defer func() { stopFetchers() }()
	for ctx.Err() == nil {
		now := make([]int32, len(s.partitions))
		for i, p := range s.partitions {
			now[i] = -1
			if all := s.topics[p.topic].Leaders; p.id < len(all) {
				now[i] = all[p.id]
			}
		}
		if !slices.Equal(now, leaders) {
			stopFetchers()
			leaders = now
			stopFetchers = s.startFetchers(ctx, now)
		}
		if lag, err := s.cluster.lagFrom(ctx, s.finishedMarks().offsets()); err == nil {
			s.update(func(st *Status) { st.Lag = lag })
		}

		answer := make(chan struct{})
		select {
		case <-time.After(watchInterval):
		case answer = <-s.recheck:
		case <-ctx.Done():
		}
		if err := s.refresh(ctx); err != nil && ctx.Err() == nil {
			s.troubled(err)
		} else if len(s.partitions) == 0 {
			s.update(func(st *Status) { st.Trouble = nil })
		}
		close(answer)
	}
}

func (s *session) startFetchers(ctx context.Context, leaders []int32) (stop func()) {
	byLeader := map[int32][]*partition{}
	for i, p := range s.partitions {
		byLeader[leaders[i]] = append(byLeader[leaders[i]], p)
	}
	ctx, cancel := context.WithCancel(ctx)
	var fetchers sync.WaitGroup
	for _, partitions := range byLeader {
		fetchers.Go(func() { (&fetcher{session: s, mine: partitions, maxBytes: minFetchBytes}).run(ctx) })
	}
	return func() {
		cancel()
		fetchers.Wait()
	}
}

func (s *session) finishedMarks() marks {
	next := marks{}
	for _, p := range s.partitions {
		next[p.topicPartition] = p.finished.Value()
	}
	return next
}

func (s *session) commit(ctx context.Context) error {
	moved := s.finishedMarks()
	maps.DeleteFunc(moved, func(p topicPartition, at mark) bool {
		committed, ok := s.committed[p]
		return ok && committed == at
	})
	if err := s.cluster.commit(ctx, s.gen, s.assigned, moved); err != nil {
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
