package kafka

import (
	"context"
	"fmt"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/produce"
)

// recordOverhead is the most that a record's lengths, offset and time take.
const recordOverhead = 32

// queues holds messages by partition, in order.
type queues map[int32][]kafkago.Message

// drain writes the queues to their leader, with one batch of each partition in a request. A batch that the topic
// finds too large is split.
func (p *Producer) drain(ctx context.Context, address string, waiting queues) error {
	for len(waiting) > 0 {
		batches := queues{}
		for id, messages := range waiting {
			batches[id] = firstBatch(messages, p.batchBytes.Load())
		}
		var resp *produce.Response
		err := p.cluster.use(ctx, address, requestTimeout+dialTimeout, func(cn *conn) (err error) {
			resp, err = exchange[*produce.Response](cn, p.request(batches))
			return err
		})
		if err != nil {
			return err
		}
		if len(resp.Topics) != 1 || len(resp.Topics[0].Partitions) != len(batches) {
			return errNotKafka
		}
		for _, r := range resp.Topics[0].Partitions {
			batch := batches[r.Partition]
			code := kafkago.Error(r.ErrorCode)
			tooLarge := code == kafkago.MessageSizeTooLarge || code == kafkago.RecordListTooLarge
			switch {
			case code == 0 && len(batch) == len(waiting[r.Partition]):
				delete(waiting, r.Partition)
			case code == 0:
				waiting[r.Partition] = waiting[r.Partition][len(batch):]
			case tooLarge && len(batch) > 1:
				p.batchBytes.Store(min(p.batchBytes.Load(), sizeOf(batch...)/2))
			case tooLarge:
				return fmt.Errorf("one record of about %d bytes is too large: raise the topic's max.message.bytes",
					sizeOf(batch...))
			case code == kafkago.TopicAuthorizationFailed:
				return topicDenied(p.topic, "Write")
			default:
				return code
			}
		}
	}
	return nil
}

// firstBatch returns as many messages as fit into the limit, and at least one.
func firstBatch(messages []kafkago.Message, limit int64) []kafkago.Message {
	var size int64
	for i, m := range messages {
		size += sizeOf(m)
		if size > limit && i > 0 {
			return messages[:i]
		}
	}
	return messages
}

func sizeOf(messages ...kafkago.Message) int64 {
	size := 0
	for _, m := range messages {
		size += recordOverhead + len(m.Key) + len(m.Value)
		for _, h := range m.Headers {
			size += recordOverhead + len(h.Key) + len(h.Value)
		}
	}
	return int64(size)
}

// request can be sent only once, since sending uses up its records.
func (p *Producer) request(batches queues) *produce.Request {
	now := time.Now()
	topic := produce.RequestTopic{Topic: p.topic}
	for id, batch := range batches {
		records := make([]protocol.Record, len(batch))
		for i, m := range batch {
			records[i] = protocol.Record{
				Time: now, Key: protocol.NewBytes(m.Key), Value: protocol.NewBytes(m.Value), Headers: m.Headers,
			}
		}
		topic.Partitions = append(topic.Partitions, produce.RequestPartition{
			Partition: id, RecordSet: protocol.RecordSet{Records: protocol.NewRecordReader(records...)}})
	}
	return &produce.Request{
		Acks: int16(kafkago.RequireAll), Timeout: int32(requestTimeout.Milliseconds()),
		Topics: []produce.RequestTopic{topic},
	}
}
