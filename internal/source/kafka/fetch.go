package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"

	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/pipeline"
)

// A reply's size on the wire says little about its size in memory: it may be compressed, and
// kafka-go takes a 64 KiB page for each batch. The request's size follows the last reply's cost.
const (
	minFetchBytes = 16 << 10
	maxFetchBytes = 256 << 10
	targetCost    = 4 << 20
	batchCost     = 64 << 10
	messageCost   = 512

	maxWait = 500 * time.Millisecond
	// handOver bounds the messages of one Read.
	handOver = 1024

	retryStep     = 100 * time.Millisecond
	quietFailures = 8
)

// fetcher reads the partitions that one broker leads.
type fetcher struct {
	*session
	address  string
	mine     []*partition
	maxBytes int32
	cost     int
}

func (f *fetcher) run(ctx context.Context) {
	for ctx.Err() == nil {
		// Only the first partition with data may exceed its bound, so the partitions take turns at the front.
		f.mine = append(f.mine[1:], f.mine[0])
		// A partition that has failed sits out for a while, and does not hold up the others.
		due := slices.DeleteFunc(slices.Clone(f.mine), func(p *partition) bool { return time.Now().Before(p.retryAt) })
		f.locate(ctx, due)
		f.verify(ctx, due)
		due = slices.DeleteFunc(due, func(p *partition) bool { return !p.verified })
		if len(due) == 0 {
			sleep(ctx, retryStep)
		} else if err := f.fetch(ctx, due); err != nil {
			f.failed(ctx, err, due...)
		}
	}
}

// failed puts the partitions off, and asks for fresh metadata. A change of leader is too short to be reported.
func (f *fetcher) failed(ctx context.Context, err error, partitions ...*partition) {
	if ctx.Err() != nil {
		return
	}
	for _, p := range partitions {
		p.failures++
		p.retryAt = time.Now().Add(min(time.Duration(p.failures)*retryStep, time.Second))
		if p.failures > quietFailures || errors.Is(err, ErrDenied) || errors.Is(err, context.DeadlineExceeded) ||
			errors.Is(err, registry.ErrUnavailable) {
			f.setStalled(p.topicPartition, err)
		}
	}
	select {
	case f.recheck <- make(chan struct{}):
	default:
	}
}

// awaitMetadata returns once the watcher has looked at the topics again. If they changed, ctx has ended by then.
func (f *fetcher) awaitMetadata(ctx context.Context) {
	answered := make(chan struct{})
	select {
	case f.recheck <- answered:
	case <-ctx.Done():
	}
	select {
	case <-answered:
	case <-ctx.Done():
	}
}

func (f *fetcher) fetch(ctx context.Context, due []*partition) error {
	// The size is bounded by partition. A bound on the whole reply can cut a partition inside its first
	// batch's header, which kafka-go cannot parse, and makes the embedded broker omit aborted transactions.
	each := max(f.maxBytes/int32(len(due)), 1<<10)
	req := &fetch.Request{ReplicaID: -1, MaxWaitTime: int32(maxWait.Milliseconds()), MinBytes: 1, MaxBytes: 1 << 30,
		IsolationLevel: int8(kafkago.ReadCommitted), SessionEpoch: -1}
	for _, p := range due {
		i := slices.IndexFunc(req.Topics, func(t fetch.RequestTopic) bool { return t.Topic == p.topic })
		if i < 0 {
			i = len(req.Topics)
			req.Topics = append(req.Topics, fetch.RequestTopic{Topic: p.topic})
		}
		req.Topics[i].Partitions = append(req.Topics[i].Partitions, fetch.RequestPartition{
			Partition: int32(p.id), FetchOffset: p.offset, PartitionMaxBytes: each,
			CurrentLeaderEpoch: p.leader.epoch, LogStartOffset: -1})
	}
	var resp *fetch.Response
	err := f.cluster.use(ctx, f.address, 3*requestTimeout, func(cn *conn) (err error) {
		resp, err = cn.fetch(req)
		return err
	})
	if err != nil {
		return fmt.Errorf("fetch: %w", err)
	}

	f.cost = 0
	for _, t := range resp.Topics {
		for i := range t.Partitions {
			r := &t.Partitions[i]
			j := slices.IndexFunc(due, func(p *partition) bool {
				return p.topic == t.Topic && p.id == int(r.Partition)
			})
			if j < 0 {
				continue
			}
			if err := f.handle(ctx, due[j], r); err != nil {
				f.failed(ctx, err, due[j])
			} else {
				due[j].failures = 0
				f.setStalled(due[j].topicPartition, nil)
			}
		}
	}
	switch {
	case f.cost > targetCost:
		f.maxBytes = max(f.maxBytes/2, minFetchBytes)
	case f.cost > batchCost+int(each) && f.cost < targetCost/2:
		f.maxBytes = min(f.maxBytes*2, maxFetchBytes)
	}
	return nil
}

func (f *fetcher) handle(ctx context.Context, p *partition, r *fetch.ResponsePartition) error {
	switch code := kafkago.Error(r.ErrorCode); code {
	case 0:
	case kafkago.OffsetOutOfRange:
		return f.relocate(ctx, p)
	case kafkago.TopicAuthorizationFailed:
		return topicDenied(p.topic, "Read")
	default:
		return fmt.Errorf("fetch %s: %w", p.topicPartition, code)
	}
	next, err := readRecords(r, p.offset, func(rec rawRecord) error {
		f.cost += messageCost + 2*len(rec.value)
		if err := f.take(ctx, p, rec); err != nil || len(p.undelivered) < handOver {
			return err
		}
		return f.deliver(ctx, p)
	})
	if stream, ok := r.RecordSet.Records.(*protocol.RecordStream); ok {
		f.cost += batchCost * len(stream.Records)
	}
	if err == nil && next.offset > p.offset {
		p.advance(next)
		p.settle()
	}
	if len(p.epochs) == 0 && p.leader.epoch != noEpoch {
		// An offset that came without an epoch is tied to this leader's, so that a later cut shows.
		p.jump(place{offset: p.offset, epoch: p.leader.epoch})
		p.settle()
	}
	return cmp.Or(f.deliver(ctx, p), err)
}

// take moves the partition past a record, and queues the record's message. After an error the record is fetched
// again.
func (f *fetcher) take(ctx context.Context, p *partition, rec rawRecord) error {
	m, err := f.decode(ctx, p, rec)
	if err != nil {
		return err
	}
	p.advance(place{offset: rec.offset + 1, epoch: rec.epoch})
	if readable(m) {
		p.readWith = f.flagsHash
	}
	item := p.finished.Add()
	after := p.mark
	m.Ack = func(*pipeline.Outcome) { item.Finish(after) }
	p.undelivered = append(p.undelivered, m)
	return nil
}

// deliver hands the queued messages to Read. If ctx ends first, they wait in p for the partition's next fetcher.
func (f *fetcher) deliver(ctx context.Context, p *partition) error {
	if len(p.undelivered) == 0 {
		return nil
	}
	select {
	case f.fetched <- fetched{topic: p.topic, messages: p.undelivered}:
		p.undelivered = nil
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// settle makes a move over offsets that hold nothing to score ready to be committed.
func (p *partition) settle() { p.finished.Add().Finish(p.mark) }
