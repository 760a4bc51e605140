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
)

// fetcher reads the partitions that one broker leads.
type fetcher struct {
	*session
	mine     []*partition
	maxBytes int32
	cost     int
}

func (f *fetcher) run(ctx context.Context) {
	for failures := 0; ctx.Err() == nil; {
		err := f.fetch(ctx)
		if err == nil {
			failures = 0
			f.update(func(st *Status) { st.Trouble = nil })
			continue
		}
		// A leader change takes a moment to reach kafka-go's metadata.
		failures++
		if failures > 8 && ctx.Err() == nil {
			f.troubled(err)
		}
		sleep(ctx, min(time.Duration(failures)*100*time.Millisecond, time.Second))
		f.awaitMetadata(ctx)
	}
}

// awaitMetadata returns once the watcher has looked at the topics again. If they changed, ctx has ended by then.
func (f *fetcher) awaitMetadata(ctx context.Context) {
	answered := make(chan struct{})
	select {
	case f.recheck <- answered:
		<-answered
	case <-ctx.Done():
	}
}

func (f *fetcher) fetch(ctx context.Context) error {
	// Only the first partition with data may exceed its bound, so the partitions take turns at the front.
	f.mine = append(f.mine[1:], f.mine[0])
	// The size is bounded by partition. A bound on the whole reply can cut a partition inside its first
	// batch's header, which kafka-go cannot parse, and makes the embedded broker omit aborted transactions.
	each := max(f.maxBytes/int32(len(f.mine)), 1<<10)
	req := &fetch.Request{ReplicaID: -1, MaxWaitTime: int32(maxWait.Milliseconds()), MinBytes: 1, MaxBytes: 1 << 30,
		IsolationLevel: int8(kafkago.ReadCommitted), SessionEpoch: -1}
	for _, p := range f.mine {
		i := slices.IndexFunc(req.Topics, func(t fetch.RequestTopic) bool { return t.Topic == p.topic })
		if i < 0 {
			i = len(req.Topics)
			req.Topics = append(req.Topics, fetch.RequestTopic{Topic: p.topic})
		}
		req.Topics[i].Partitions = append(req.Topics[i].Partitions, fetch.RequestPartition{
			Partition: int32(p.id), FetchOffset: p.offset, PartitionMaxBytes: each,
			CurrentLeaderEpoch: -1, LogStartOffset: -1})
	}
	requestCtx, cancel := context.WithTimeout(ctx, 3*requestTimeout)
	defer cancel()
	reply, err := f.cluster.pool.RoundTrip(requestCtx, f.cluster.client.Addr, req)
	if err != nil {
		return fmt.Errorf("fetch: %w", err)
	}
	resp, ok := reply.(*fetch.Response)
	if !ok || resp.ErrorCode != 0 {
		return errors.New("fetch: the broker refused the request")
	}

	f.cost = 0
	for _, t := range resp.Topics {
		for i := range t.Partitions {
			r := &t.Partitions[i]
			j := slices.IndexFunc(f.mine, func(p *partition) bool {
				return p.topic == t.Topic && p.id == int(r.Partition)
			})
			if j >= 0 {
				err = cmp.Or(f.handle(ctx, f.mine[j], r), err)
			}
		}
	}
	switch {
	case f.cost > targetCost:
		f.maxBytes = max(f.maxBytes/2, minFetchBytes)
	case f.cost > batchCost+int(each) && f.cost < targetCost/2:
		f.maxBytes = min(f.maxBytes*2, maxFetchBytes)
	}
	return err
}

func (f *fetcher) handle(ctx context.Context, p *partition, r *fetch.ResponsePartition) error {
	switch code := kafkago.Error(r.ErrorCode); code {
	case 0:
	case kafkago.OffsetOutOfRange:
		return f.relocate(ctx, p)
	default:
		return fmt.Errorf("fetch %s/%d: %w", p.topic, p.id, code)
	}
	var messages []*pipeline.Message
	next, err := readRecords(r, p.offset, func(rec rawRecord) error {
		f.cost += messageCost + 2*len(rec.value)
		messages = append(messages, f.decode(p, rec))
		if len(messages) < handOver {
			return nil
		}
		full := messages
		messages = nil
		return f.deliver(ctx, p, full)
	})
	if stream, ok := r.RecordSet.Records.(*protocol.RecordStream); ok {
		f.cost += batchCost * len(stream.Records)
	}
	if err == nil {
		err = f.deliver(ctx, p, messages)
	}
	if err == nil && next > p.offset {
		p.skipTo(next)
	}
	return err
}

// deliver hands messages to Read. If ctx ends first, they wait in p for the partition's next fetcher.
func (f *fetcher) deliver(ctx context.Context, p *partition, messages []*pipeline.Message) error {
	for _, m := range messages {
		p.offset = m.Version.Seq + 1
		if readable(m) {
			p.readable = f.readable
		}
		item := p.finished.Add()
		after := p.mark
		m.Ack = func(*pipeline.Outcome) { item.Finish(after) }
	}
	p.undelivered = append(p.undelivered, messages...)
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

// skipTo passes offsets that hold nothing to score.
func (p *partition) skipTo(next int64) {
	p.offset = next
	p.finished.Add().Finish(p.mark)
}

// relocate moves an offset that lies outside the log to the log's start.
func (f *fetcher) relocate(ctx context.Context, p *partition) error {
	f.awaitMetadata(ctx)
	key := []topicPartition{p.topicPartition}
	starts, err := f.cluster.offsetsAt(ctx, key, Oldest)
	if err != nil {
		return err
	}
	start := starts[p.topicPartition]
	if lost := start - p.offset; lost > 0 {
		f.update(func(st *Status) { st.Lost += lost })
		f.log.Error("POSTS LOST: retention removed records before they were read; "+
			"raise the topic's retention or the quota, and backfill them",
			"topic", p.topic, "partition", p.id, "lost", lost, "from", p.offset, "resuming_at", start)
	} else {
		p.rewinds++
		f.log.Warn("the offset lies past the partition's end, so the log was cut or replaced; "+
			"reading it again from its oldest record",
			"topic", p.topic, "partition", p.id, "offset", p.offset, "resuming_at", start)
	}
	p.skipTo(start)
	return nil
}
