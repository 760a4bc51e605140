package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	kafkago "github.com/segmentio/kafka-go"
)

// archiveHeader marks a record that comes from an archive, so that it does not beat a newer live version.
// Its value is the source that the post is to have, or empty for the worker's.
const archiveHeader = "modpipe-archive"

// maxRecordBytes stays under the brokers' default limit on a batch.
const maxRecordBytes = 1_000_000

// Producer writes to one topic, and waits for all in-sync replicas. It places keys as Java's producer does.
type Producer struct {
	writer *kafkago.Writer
}

// Producer returns a producer for a topic that exists.
func (c *Cluster) Producer(ctx context.Context, topic string) (*Producer, error) {
	if _, err := c.Describe(ctx, []string{topic}); err != nil {
		return nil, err
	}
	return &Producer{&kafkago.Writer{
		Addr: c.client.Addr, Transport: c.pool, Topic: topic,
		RequiredAcks: kafkago.RequireAll, Balancer: kafkago.Murmur2Balancer{},
		BatchSize: 2000, BatchBytes: maxRecordBytes, BatchTimeout: 2 * time.Millisecond,
		// The caller retries the whole write, which keeps each key's records in order.
		MaxAttempts: 1,
	}}, nil
}

// Close waits for the writes under way.
func (p *Producer) Close() error { return p.writer.Close() }

// Record is a key and a value.
type Record struct {
	Key, Value []byte
	// archive says that the record has an archiveHeader, and source is the value of that header.
	archive bool
	source  string
}

// Publish writes records in order.
func (p *Producer) Publish(ctx context.Context, records []Record) error {
	messages := make([]kafkago.Message, len(records))
	for i, r := range records {
		messages[i] = kafkago.Message{Key: r.Key, Value: r.Value}
		if r.archive {
			messages[i].Headers = []kafkago.Header{{Key: archiveHeader, Value: []byte(r.source)}}
		}
	}
	err := p.writer.WriteMessages(ctx, messages...)
	if each, ok := errors.AsType[kafkago.WriteErrors](err); ok {
		err = cmp.Or(each...)
	}
	if err != nil {
		return fmt.Errorf("write to the topic %q: %w", p.writer.Topic, err)
	}
	return nil
}
