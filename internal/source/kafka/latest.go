package kafka

import (
	"context"
	"fmt"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/fetch"

	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/pipeline"
)

// lookBack is how many offsets at a partition's end are searched, since the last may be markers or tombstones.
const lookBack = 16

// ReadLatest reads the topic's latest record with a value as a consumer with cfg would, and joins no group. The
// message is nil if no partition ends with such a record.
func (c *Cluster) ReadLatest(
	ctx context.Context, topic string, cfg ConsumerConfig,
) (*pipeline.Message, registry.Reading, error) {
	topics, err := c.Describe(ctx, []string{topic})
	if err != nil {
		return nil, registry.Reading{}, err
	}
	partitions := allPartitions(topics)
	starts, err := c.offsetsAt(ctx, topics, partitions, Oldest)
	if err != nil {
		return nil, registry.Reading{}, err
	}
	ends, err := c.offsetsAt(ctx, topics, partitions, Newest)
	if err != nil {
		return nil, registry.Reading{}, err
	}
	var latest *rawRecord
	var home topicPartition
	for _, p := range partitions {
		end := ends[p].offset
		last, err := c.lastValue(ctx, leaderOf(topics, p), p, max(starts[p].offset, end-lookBack), end)
		if err != nil {
			return nil, registry.Reading{}, fmt.Errorf("fetch %s: %w", p, err)
		}
		if last != nil && (latest == nil || last.time.After(latest.time)) {
			latest = last
			home = p
		}
	}
	if latest == nil {
		return nil, registry.Reading{}, nil
	}
	return cfg.read(ctx, home, 0, *latest)
}

// lastValue returns the last committed record with a value between two offsets, or nil.
func (c *Cluster) lastValue(ctx context.Context, leader Leader, p topicPartition, from, end int64) (*rawRecord, error) {
	var last *rawRecord
	for from < end {
		wanted := fetch.RequestPartition{Partition: int32(p.id), FetchOffset: from, PartitionMaxBytes: maxFetchBytes,
			CurrentLeaderEpoch: leader.epoch, LogStartOffset: -1}
		req := &fetch.Request{ReplicaID: -1, MaxBytes: maxReplyBytes, SessionEpoch: -1,
			IsolationLevel: int8(kafkago.ReadCommitted),
			Topics:         []fetch.RequestTopic{{Topic: p.topic, Partitions: []fetch.RequestPartition{wanted}}}}
		var resp *fetch.Response
		err := c.use(ctx, leader.address, requestTimeout, func(cn *conn) (err error) {
			resp, err = cn.fetch(req)
			return err
		})
		if err != nil || len(resp.Topics) == 0 || len(resp.Topics[0].Partitions) == 0 {
			return last, err
		}
		r := &resp.Topics[0].Partitions[0]
		if err := codeError(r.ErrorCode); err != nil {
			return nil, err
		}
		next, err := readRecords(r, from, func(rec rawRecord) error {
			if rec.value != nil {
				last = &rec
			}
			return nil
		})
		if err != nil || next.offset <= from {
			return last, err
		}
		from = next.offset
	}
	return last, nil
}
