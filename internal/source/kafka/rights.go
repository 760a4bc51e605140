package kafka

import (
	"context"
	"errors"
	"fmt"
	"math"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/fetch"
	"github.com/segmentio/kafka-go/protocol/heartbeat"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// ErrDenied is wrapped by each error that names a missing right.
var ErrDenied = errors.New("is closed to this Kafka user")

// absentPartition makes a request do nothing. A broker checks the user's rights before it looks for the partition.
const absentPartition = math.MaxInt32

func topicDenied(topic, right string) error {
	return fmt.Errorf("the topic %q %w: grant it %s", topic, ErrDenied, right)
}

func groupDenied(group string) error {
	return fmt.Errorf("the group %q %w: grant it Read, or choose another --group", group, ErrDenied)
}

// CheckRead fails only if a broker refuses the user Read on the topic. Like the other checks it changes nothing,
// follows a Describe, and leaves all other faults to the requests that do the work.
func (c *Cluster) CheckRead(ctx context.Context, topic string) error {
	req := &fetch.Request{ReplicaID: -1, MaxBytes: 1, SessionEpoch: -1, Topics: []fetch.RequestTopic{{
		Topic:      topic,
		Partitions: []fetch.RequestPartition{{Partition: absentPartition, CurrentLeaderEpoch: noEpoch}},
	}}}
	if resp, err := call[*fetch.Response](ctx, c, c.anyBroker(), dialTimeout, req); err == nil {
		for _, t := range resp.Topics {
			if len(t.Partitions) > 0 && kafkago.Error(t.Partitions[0].ErrorCode) == kafkago.TopicAuthorizationFailed {
				return topicDenied(topic, "Read")
			}
		}
	}
	return nil
}

// CheckWrite fails only if a broker refuses the user Write on the topic.
func (c *Cluster) CheckWrite(ctx context.Context, topic string) error {
	// kafka-go cannot encode a request without records.
	req := &kmsg.ProduceRequest{Version: 8, Acks: -1, TimeoutMillis: 1000, Topics: []kmsg.ProduceRequestTopic{{
		Topic:      topic,
		Partitions: []kmsg.ProduceRequestTopicPartition{{Partition: absentPartition, Records: []byte{}}},
	}}}
	resp := &kmsg.ProduceResponse{}
	if c.use(ctx, c.anyBroker(), dialTimeout, func(cn *conn) error { return cn.exchangeRaw(req, resp) }) == nil {
		for _, t := range resp.Topics {
			if len(t.Partitions) > 0 && kafkago.Error(t.Partitions[0].ErrorCode) == kafkago.TopicAuthorizationFailed {
				return topicDenied(topic, "Write")
			}
		}
	}
	return nil
}

// CheckGroup fails only if a broker refuses the user Read on the group. It sends the heartbeat of no member.
func (c *Cluster) CheckGroup(ctx context.Context, group string) error {
	req := &heartbeat.Request{GroupID: group, GenerationID: -1}
	address, err := c.findCoordinator(ctx, group)
	if errors.Is(err, ErrDenied) {
		return err
	} else if err != nil {
		address = c.anyBroker() // A new cluster has no coordinator yet.
	}
	resp, err := call[*heartbeat.Response](ctx, c, address, dialTimeout, req)
	if err == nil && kafkago.Error(resp.ErrorCode) == kafkago.GroupAuthorizationFailed {
		return groupDenied(group)
	}
	return nil
}
