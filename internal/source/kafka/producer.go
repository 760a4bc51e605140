package kafka

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/modpipe/modpipe/pipeline"
)

// archiveHeader marks a record that comes from an archive, so that it does not beat a newer live version.
// Its value is the source that the post is to have, or empty for the worker's.
const archiveHeader = "modpipe-archive"

// maxRecordBytes stays under the brokers' default limit on a batch.
const maxRecordBytes = 1_000_000

// Producer writes to one topic, and waits for all in-sync replicas. It places keys as Java's producer does.
type Producer struct {
	cluster *Cluster
	topic   string
	// batchBytes bounds a batch. It shrinks until the topic's max.message.bytes allows it.
	batchBytes atomic.Int64

	// mu lets one write run at a time.
	mu          sync.Mutex
	balancer    kafkago.Murmur2Balancer
	leaders     []Leader
	describedAt time.Time
}

// Producer returns a producer for a topic that exists, and that the user may write to.
func (c *Cluster) Producer(ctx context.Context, topic string) (*Producer, error) {
	p := &Producer{cluster: c, topic: topic}
	p.batchBytes.Store(maxRecordBytes)
	if err := p.findLeaders(ctx); err != nil {
		return nil, err
	}
	if err := c.CheckWrite(ctx, topic); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Producer) findLeaders(ctx context.Context) error {
	if time.Since(p.describedAt) < watchInterval {
		return nil
	}
	topics, err := p.cluster.Describe(ctx, []string{p.topic})
	if err != nil {
		return err
	}
	p.leaders = topics[p.topic].Leaders
	p.describedAt = time.Now()
	return nil
}

// Record is a key and a value.
type Record struct {
	Key, Value []byte
	// archive says that the record has an archiveHeader, and source is the value of that header.
	archive bool
	source  string
	trace   pipeline.Trace
}

// Publish writes records in order. After an error the caller repeats the whole write, which keeps each key's order.
func (p *Producer) Publish(ctx context.Context, records []Record) error {
	messages := make([]kafkago.Message, len(records))
	for i, r := range records {
		messages[i] = kafkago.Message{Key: r.Key, Value: r.Value, Headers: traceHeaders(r.trace)}
		if r.archive {
			messages[i].Headers = []kafkago.Header{{Key: archiveHeader, Value: []byte(r.source)}}
		}
	}
	if len(messages) == 0 {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.write(ctx, messages); err != nil {
		p.describedAt = time.Time{}
		return fmt.Errorf("write to the topic %q: %w", p.topic, err)
	}
	return nil
}

// write sends each message to its partition's leader, and to all leaders at once.
func (p *Producer) write(ctx context.Context, messages []kafkago.Message) error {
	if err := p.findLeaders(ctx); err != nil {
		return err
	}
	ids := make([]int, len(p.leaders))
	for id := range ids {
		ids[id] = id
	}
	byLeader := map[string]queues{}
	for _, m := range messages {
		id := p.balancer.Balance(m, ids...)
		address := p.leaders[id].address
		if address == "" {
			return noLeader(topicPartition{topic: p.topic, id: id})
		}
		if byLeader[address] == nil {
			byLeader[address] = queues{}
		}
		byLeader[address][int32(id)] = append(byLeader[address][int32(id)], m)
	}
	results := make(chan error)
	for address, waiting := range byLeader {
		go func() { results <- p.drain(ctx, address, waiting) }()
	}
	var err error
	for range byLeader {
		err = cmp.Or(err, <-results)
	}
	return err
}
