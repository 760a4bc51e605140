package kafka

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"
	"time"

	"github.com/modpipe/modpipe/internal/source/prefix"
)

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
	s.settleForeign(starts)

	for p, at := range starts {
		if at.readWith == s.flagsHash {
			s.guard.of(p.topic).cleared = true
		}
	}
	for _, p := range s.gen.partitions {
		start, ok := starts[p]
		if !ok {
			start = mark{pending: new(Oldest)}
		}
		start.topicID = s.assigned[p.topic].ID
		lane := fnv.New64a()
		fmt.Fprintf(lane, "%s/%d@%s", p.topic, p.id, start.topicID)
		s.partitions = append(s.partitions, &partition{topicPartition: p, lane: int64(lane.Sum64()),
			mark: start, finished: prefix.New(start, func(_, later mark) mark { return later })})
	}
	return nil
}

// settleForeign deals with the marks that name another topic id. Nothing in them tells a topic that was made again
// from a copy on another cluster, so they are dropped unless the user vouches for them.
func (s *session) settleForeign(starts marks) {
	kept := map[string]bool{}
	for p, at := range starts {
		if at.isFor(s.assigned[p.topic]) {
			continue
		}
		trusted := s.cfg.TrustOffsets && !s.replaced[at.topicID]
		if !s.replaced[at.topicID] && slices.Contains(s.gen.partitions, p) {
			kept[p.topic] = trusted
		}
		if trusted {
			at.epochs = nil // They count the other cluster's elections.
			starts[p] = at
		} else {
			delete(starts, p)
		}
	}
	for topic, trusted := range kept {
		if trusted {
			s.log.Info("keeping offsets that were committed for another topic id, as --trust-offsets asks",
				"topic", topic)
		} else {
			s.log.Warn("the group's offsets were committed for another topic id, so the topic is read from its "+
				"oldest record; if they were translated from another cluster, translate them again "+
				"and pass --trust-offsets", "topic", topic)
		}
	}
}

// pinStart applies --start-from to each topic that the group has never read, and commits it for all
// partitions at once. A restart then skips nothing, and a partition added later is read from its oldest record.
// A partition without a leader is pinned to a time.
func (s *session) pinStart(ctx context.Context, starts marks) error {
	if s.cfg.Start == Oldest {
		return nil
	}
	unread := maps.Clone(s.assigned)
	for p := range starts {
		delete(unread, p.topic)
	}
	partitions := allPartitions(unread)
	found, err := s.cluster.offsetsAt(ctx, unread, partitions, s.cfg.Start)
	if err != nil && !errors.Is(err, errNoLeader) {
		return err
	}
	from := s.cfg.Start
	if from == Newest {
		from = StartAt(time.Now())
	}
	pinned := marks{}
	for _, p := range partitions {
		at := mark{pending: &from}
		if start, ok := found[p]; ok {
			at = markAt(start)
		}
		at.topicID = unread[p.topic].ID
		pinned[p] = at
	}
	maps.Copy(starts, pinned)
	return s.cluster.commit(ctx, s.gen, pinned)
}
