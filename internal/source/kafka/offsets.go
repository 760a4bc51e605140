package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/listoffsets"
)

// Start is where a group without offsets begins: a time in milliseconds, or one of the two constants.
type Start int64

// The ends of a partition.
const (
	Oldest Start = Start(kafkago.FirstOffset)
	Newest Start = Start(kafkago.LastOffset)
)

// StartAt returns the Start for a time.
func StartAt(t time.Time) Start { return Start(max(t.UnixMilli(), 0)) }

type topicPartition struct {
	topic string
	id    int
}

func (p topicPartition) String() string { return fmt.Sprintf("%s/%d", p.topic, p.id) }

func (p topicPartition) compare(other topicPartition) int {
	return cmp.Or(cmp.Compare(p.topic, other.topic), cmp.Compare(p.id, other.id))
}

// place is an offset with the leader epoch under which it was reached.
type place struct {
	offset int64
	epoch  int32
}

type places map[topicPartition]place

var errNoLeader = errors.New("has no leader: bring one of its replicas back")

func noLeader(p topicPartition) error { return fmt.Errorf("the partition %s %w", p, errNoLeader) }

func allPartitions(topics map[string]Topic) []topicPartition {
	var all []topicPartition
	for name, topic := range topics {
		for id := range topic.Leaders {
			all = append(all, topicPartition{topic: name, id: id})
		}
	}
	return all
}

// offsetsAt returns each partition's first offset at or after at, or its end if there is none. It sends one request
// to each leader. Beside an error it returns the offsets that it did find.
func (c *Cluster) offsetsAt(
	ctx context.Context, topics map[string]Topic, partitions []topicPartition, at Start,
) (places, error) {
	var failure error
	byLeader := map[string]map[topicPartition]Leader{}
	for _, p := range partitions {
		leader := leaderOf(topics, p)
		if leader.address == "" {
			failure = noLeader(p)
			continue
		}
		if byLeader[leader.address] == nil {
			byLeader[leader.address] = map[topicPartition]Leader{}
		}
		byLeader[leader.address][p] = leader
	}
	found := places{}
	var mu sync.Mutex
	var requests sync.WaitGroup
	for address, led := range byLeader {
		requests.Go(func() {
			some, err := c.listOffsets(ctx, address, led, at)
			mu.Lock()
			defer mu.Unlock()
			maps.Copy(found, some)
			failure = cmp.Or(err, failure)
		})
	}
	requests.Wait()
	return found, failure
}

// listOffsets is offsetsAt for partitions that the broker at the address leads.
func (c *Cluster) listOffsets(
	ctx context.Context, address string, led map[topicPartition]Leader, at Start,
) (places, error) {
	byTopic := map[string][]listoffsets.RequestPartition{}
	for p, leader := range led {
		byTopic[p.topic] = append(byTopic[p.topic], listoffsets.RequestPartition{
			Partition: int32(p.id), CurrentLeaderEpoch: leader.epoch, Timestamp: int64(at)})
	}
	req := &listoffsets.Request{ReplicaID: -1, IsolationLevel: int8(kafkago.ReadCommitted)}
	for topic, list := range byTopic {
		req.Topics = append(req.Topics, listoffsets.RequestTopic{Topic: topic, Partitions: list})
	}
	resp, err := call[*listoffsets.Response](ctx, c, address, requestTimeout, req)
	if err != nil {
		return nil, fmt.Errorf("list offsets: %w", err)
	}
	found := places{}
	afterAll := map[topicPartition]Leader{}
	for _, t := range resp.Topics {
		for _, o := range t.Partitions {
			switch p := (topicPartition{topic: t.Topic, id: int(o.Partition)}); {
			case o.ErrorCode != 0:
				err = fmt.Errorf("list the offsets of %s: %w", p, codeError(o.ErrorCode))
			case o.Offset >= 0:
				// A broker that knows no epochs leaves the field out, and it reads as 0.
				found[p] = place{offset: o.Offset, epoch: min(o.LeaderEpoch, led[p].epoch)}
			case at >= 0:
				afterAll[p] = led[p]
			}
		}
	}
	if len(afterAll) > 0 {
		ends, endsErr := c.listOffsets(ctx, address, afterAll, Newest)
		maps.Copy(found, ends)
		err = cmp.Or(err, endsErr)
	}
	if err == nil && len(found) != len(led) {
		err = errors.New("the broker left a partition's offset out")
	}
	return found, err
}
