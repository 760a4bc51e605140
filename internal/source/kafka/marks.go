package kafka

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/offsetcommit"
	"github.com/segmentio/kafka-go/protocol/offsetfetch"
)

// mark is a partition's place, as it is committed. All but the offset travel in the commit's metadata.
type mark struct {
	offset int64
	// pending is where to start if the offset has not been looked up yet, and otherwise nil.
	pending *Start
	// topicID keeps the offset from being applied to a later topic of the same name.
	topicID string
	epochs  epochs
	// rewinds counts how often the log was found cut.
	// Its offsets are then used again, so they order nothing across a cut.
	rewinds int64
	// readWith is the flagsHash of a consumer that could read a record of the partition, or "".
	readWith string
}

type marks map[topicPartition]mark

func markAt(start place) (m mark) {
	m.jump(start)
	return m
}

// jump moves to a place that does not follow from what was read.
func (m *mark) jump(to place) {
	m.offset = to.offset
	m.pending = nil
	m.epochs = epochs{}.with(to)
}

// advance moves on over records that were written in the epoch of to.
func (m *mark) advance(to place) {
	m.epochs = m.epochs.with(place{offset: m.offset, epoch: to.epoch})
	m.offset = to.offset
}

func (m *mark) located() bool { return m.pending == nil }

func (m *mark) isFor(topic Topic) bool {
	return m.topicID == "" || topic.ID == "" || m.topicID == topic.ID
}

func (m *mark) equal(other mark) bool {
	return m.offset == other.offset && m.metadata() == other.metadata()
}

func (m *mark) metadata() string {
	values := url.Values{
		"topic":    {m.topicID},
		"rewinds":  {strconv.FormatInt(m.rewinds, 10)},
		"readable": {m.readWith},
	}
	if len(m.epochs) > 0 {
		values.Set("epochs", m.epochs.String())
	}
	if m.pending != nil {
		values.Set("from", strconv.FormatInt(int64(*m.pending), 10))
	}
	return values.Encode()
}

// parseMark reads a commit. Another program's metadata reads as empty.
func parseMark(commit place, metadata string) mark {
	values, _ := url.ParseQuery(metadata)
	m := mark{offset: commit.offset, topicID: values.Get("topic"), readWith: values.Get("readable")}
	m.rewinds, _ = strconv.ParseInt(values.Get("rewinds"), 10, 64)
	// The commit's own epoch is not enough: earlier releases always sent 0. Nor is the metadata, which a tool that
	// moves the offset may copy.
	if read := parseEpochs(values.Get("epochs")); read.last() == commit.epoch {
		m.epochs = read
	}
	if from, err := strconv.ParseInt(values.Get("from"), 10, 64); err == nil && commit.offset == 0 {
		m.pending = new(Start(from))
	}
	return m
}

// committed returns the group's marks.
func (c *Cluster) committed(ctx context.Context, group string, topics map[string]Topic) (marks, error) {
	req := &offsetfetch.Request{GroupID: group}
	for name, topic := range topics {
		asked := offsetfetch.RequestTopic{Name: name}
		for id := range topic.Leaders {
			asked.PartitionIndexes = append(asked.PartitionIndexes, int32(id))
		}
		req.Topics = append(req.Topics, asked)
	}
	resp, err := callGroup(ctx, c, group, requestTimeout, req,
		func(r *offsetfetch.Response) int16 { return r.ErrorCode })
	found := marks{}
	if errors.Is(err, kafkago.GroupIdNotFound) {
		return found, nil
	} else if err != nil {
		return nil, fmt.Errorf("read the offsets of the group %q: %w", group, err)
	}
	for _, t := range resp.Topics {
		for _, o := range t.Partitions {
			p := topicPartition{topic: t.Name, id: int(o.PartitionIndex)}
			if err := codeError(o.ErrorCode); err != nil {
				return nil, fmt.Errorf("read the offset of %s: %w", p, err)
			}
			if o.CommittedOffset >= 0 {
				found[p] = parseMark(place{offset: o.CommittedOffset, epoch: o.ComittedLeaderEpoch}, o.Metadata)
			}
		}
	}
	return found, nil
}

// commit stores the next offsets to read. The broker refuses it once the generation is over.
func (c *Cluster) commit(ctx context.Context, gen generation, next marks) error {
	if len(next) == 0 {
		return nil
	}
	byTopic := map[string][]offsetcommit.RequestPartition{}
	for p, at := range next {
		byTopic[p.topic] = append(byTopic[p.topic], offsetcommit.RequestPartition{
			PartitionIndex: int32(p.id), CommittedOffset: at.offset,
			CommittedLeaderEpoch: at.epochs.last(), CommittedMetadata: at.metadata()})
	}
	req := &offsetcommit.Request{GroupID: gen.group, GenerationID: gen.id, MemberID: gen.member, RetentionTimeMs: -1}
	for topic, list := range byTopic {
		req.Topics = append(req.Topics, offsetcommit.RequestTopic{Name: topic, Partitions: list})
	}
	var refused string
	_, err := callGroup(ctx, c, gen.group, requestTimeout, req, func(r *offsetcommit.Response) int16 {
		for _, t := range r.Topics {
			for _, p := range t.Partitions {
				if p.ErrorCode != 0 {
					refused = t.Name
					return p.ErrorCode
				}
			}
		}
		return 0
	})
	if errors.Is(err, kafkago.TopicAuthorizationFailed) {
		return topicDenied(refused, "Read")
	} else if err != nil {
		return fmt.Errorf("commit offsets: %w", err)
	}
	return nil
}
