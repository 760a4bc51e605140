package kafka

import (
	"cmp"
	"context"
	"fmt"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// locate looks up the offsets of the partitions that have none yet.
func (f *fetcher) locate(ctx context.Context, partitions []*partition) {
	byStart := map[Start][]*partition{}
	for _, p := range partitions {
		if !p.located() {
			byStart[*p.pending] = append(byStart[*p.pending], p)
		}
	}
	for start, pending := range byStart {
		found, err := f.offsetsAt(ctx, start, pending...)
		for _, p := range pending {
			if at, ok := found[p.topicPartition]; ok {
				p.jump(at)
				p.settle()
			} else {
				f.failed(ctx, err, p)
			}
		}
	}
}

func (f *fetcher) offsetsAt(ctx context.Context, at Start, partitions ...*partition) (places, error) {
	led := map[topicPartition]Leader{}
	for _, p := range partitions {
		led[p.topicPartition] = p.leader
	}
	return f.cluster.listOffsets(ctx, f.address, led, at)
}

// verify asks a new leader whether its log continues what was read, and goes back to where the two part if not.
// Each fetch names the leader's epoch, so none succeeds after a further election until this has been done again.
func (f *fetcher) verify(ctx context.Context, partitions []*partition) {
	var doubtful []*partition
	for _, p := range partitions {
		switch read := p.epochs.last(); {
		case p.verified || !p.located():
		case read == noEpoch || p.leader.epoch == noEpoch || read == p.leader.epoch:
			p.verified = true
		case read < p.leader.epoch:
			doubtful = append(doubtful, p)
		case p.topicID == "": // Without ids, this may be a new topic of the same name.
			p.verified = true
		default:
			f.failed(ctx, fmt.Errorf("the brokers name a leader of %s from epoch %d, but epoch %d was read already: "+
				"check that they reach the controllers", p.topicPartition, p.leader.epoch, read), p)
		}
	}
	if len(doubtful) == 0 {
		return
	}
	ends, err := f.epochEnds(ctx, doubtful)
	for _, p := range doubtful {
		end, ok := ends[p.topicPartition]
		if !ok {
			f.failed(ctx, fmt.Errorf("check the log of %s: %w", p.topicPartition, cmp.Or(err, errNotKafka)), p)
			continue
		}
		p.verified = true
		// A leader without a history of epochs answers -1, which shows nothing.
		if shared := p.epochs.shared(end); end.offset >= 0 && shared < p.offset {
			f.log.Warn("the log was cut, as by an unclean election; reading on from where the old and the new one part",
				"topic", p.topic, "partition", p.id, "offset", p.offset, "resuming_at", shared)
			p.rewinds++
			p.offset = shared
			p.epochs = p.epochs.with(place{offset: shared, epoch: end.epoch})
			p.settle()
		}
	}
}

// epochEnds asks where the epoch that each partition last read ends in the leader's log. kafka-go lacks the request.
// Beside an error it returns the ends that it did find.
func (f *fetcher) epochEnds(ctx context.Context, partitions []*partition) (places, error) {
	byTopic := map[string][]kmsg.OffsetForLeaderEpochRequestTopicPartition{}
	for _, p := range partitions {
		byTopic[p.topic] = append(byTopic[p.topic], kmsg.OffsetForLeaderEpochRequestTopicPartition{
			Partition: int32(p.id), CurrentLeaderEpoch: p.leader.epoch, LeaderEpoch: p.epochs.last()})
	}
	req := &kmsg.OffsetForLeaderEpochRequest{Version: 4, ReplicaID: -1}
	for topic, list := range byTopic {
		req.Topics = append(req.Topics, kmsg.OffsetForLeaderEpochRequestTopic{Topic: topic, Partitions: list})
	}
	ends := places{}
	resp := &kmsg.OffsetForLeaderEpochResponse{}
	err := f.cluster.use(ctx, f.address, requestTimeout, func(cn *conn) error {
		const firstForConsumers = 3
		if cn.offered[protocol.OffsetForLeaderEpoch] >= firstForConsumers {
			return cn.exchangeRaw(req, resp)
		}
		for _, p := range partitions {
			ends[p.topicPartition] = place{offset: -1, epoch: noEpoch}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, t := range resp.Topics {
		for _, r := range t.Partitions {
			if r.ErrorCode != 0 {
				err = kafkago.Error(r.ErrorCode)
				continue
			}
			ends[topicPartition{topic: t.Topic, id: int(r.Partition)}] = place{offset: r.EndOffset,
				epoch: r.LeaderEpoch}
		}
	}
	return ends, err
}

// relocate moves an offset that lies outside the log to the log's start.
func (f *fetcher) relocate(ctx context.Context, p *partition) error {
	// A deposed leader's log may merely be behind, and any other broker could show that.
	f.cluster.view.avoidNone()
	f.awaitMetadata(ctx)
	starts, err := f.offsetsAt(ctx, Oldest, p)
	if err != nil {
		return err
	}
	start := starts[p.topicPartition]
	if lost := start.offset - p.offset; lost > 0 {
		f.update(func(st *Status) { st.Lost += lost })
		f.log.Error("POSTS LOST: retention removed records before they were read; "+
			"raise the topic's retention or the quota, and backfill them",
			"topic", p.topic, "partition", p.id, "lost", lost, "from", p.offset, "resuming_at", start.offset)
	} else {
		p.rewinds++
		f.log.Warn("the offset lies past the partition's end, so the log was cut or replaced; "+
			"reading it again from its oldest record",
			"topic", p.topic, "partition", p.id, "offset", p.offset, "resuming_at", start.offset)
	}
	p.jump(start)
	p.settle()
	return nil
}
