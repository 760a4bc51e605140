package kafka

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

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
	stopFetchers := s.startFetchers(ctx)
	defer func() { stopFetchers() }()
	for {
		answered := make(chan struct{})
		select {
		case <-time.After(watchInterval):
		case answered = <-s.recheck:
		case <-ctx.Done():
			return
		}
		err := s.refresh(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			s.troubled(err)
		default:
			s.update(func(st *Status) { st.Trouble = nil })
			// A coordinator that is cut off goes on answering heartbeats. If this fails, the known one stays.
			_, _ = s.cluster.findCoordinator(ctx, s.cfg.Group)
		}
		if slices.ContainsFunc(s.partitions, func(p *partition) bool {
			return p.leader != leaderOf(s.topics, p.topicPartition)
		}) {
			stopFetchers()
			stopFetchers = s.startFetchers(ctx)
		}
		close(answered)
	}
}

// startFetchers starts the fetchers and the measuring of lag, for the leaders in the latest metadata.
func (s *session) startFetchers(ctx context.Context) (stop func()) {
	topics := s.topics
	byLeader := map[string][]*partition{}
	for _, p := range s.partitions {
		if leader := leaderOf(topics, p.topicPartition); leader != p.leader {
			p.leader = leader
			p.verified = false
			p.retryAt = time.Time{}
		}
		if p.leader.address == "" {
			s.setStalled(p.topicPartition, noLeader(p.topicPartition))
		} else {
			byLeader[p.leader.address] = append(byLeader[p.leader.address], p)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	for address, partitions := range byLeader {
		f := &fetcher{session: s, address: address, mine: partitions, maxBytes: minFetchBytes}
		tasks.Go(func() { f.run(ctx) })
	}
	tasks.Go(func() { s.measureLag(ctx, topics) })
	return func() {
		cancel()
		tasks.Wait()
	}
}

// measureLag keeps the status's lag current. A partition that does not answer keeps its last known end.
func (s *session) measureLag(ctx context.Context, topics map[string]Topic) {
	for {
		ends, _ := s.cluster.offsetsAt(ctx, topics, s.gen.partitions, Newest) // The fetchers report what fails.
		maps.Copy(s.ends, ends)
		lag := lagBetween(s.finishedMarks(), s.ends)
		s.update(func(st *Status) { st.Lag = lag })
		if !sleep(ctx, watchInterval) {
			return
		}
	}
}
