package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"time"

	kafkago "github.com/segmentio/kafka-go"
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

// mark is a partition's place, as it is committed. All but the offset travel in the commit's metadata, with
// the topic's id, so that an offset is never applied to a later topic of the same name.
type mark struct {
	offset int64
	// rewinds counts how often the log was found cut.
	// Its offsets are then used again, so they order nothing across a cut.
	rewinds int64
	// readable identifies the field flags with which records of the topic have been read, or is "".
	readable string
}

type marks map[topicPartition]mark

func (m marks) offsets() offsets {
	all := offsets{}
	for p, at := range m {
		all[p] = at.offset
	}
	return all
}

type topicPartition struct {
	topic string
	id    int
}

type offsets map[topicPartition]int64

func allPartitions(topics map[string]Topic) []topicPartition {
	var all []topicPartition
	for name, topic := range topics {
		for id := range topic.Leaders {
			all = append(all, topicPartition{topic: name, id: id})
		}
	}
	return all
}

// offsetsAt returns each partition's first offset at or after at, or its end if there is none.
func (c *Cluster) offsetsAt(ctx context.Context, partitions []topicPartition, at Start) (offsets, error) {
	found := offsets{}
	if len(partitions) == 0 {
		return found, nil
	}
	req := &kafkago.ListOffsetsRequest{
		IsolationLevel: kafkago.ReadCommitted,
		Topics:         map[string][]kafkago.OffsetRequest{},
	}
	for _, p := range partitions {
		req.Topics[p.topic] = append(req.Topics[p.topic], kafkago.OffsetRequest{Partition: p.id, Timestamp: int64(at)})
	}
	resp, err := c.client.ListOffsets(ctx, req)
	if err != nil {
		return nil, err
	}
	var afterAll []topicPartition
	for topic, list := range resp.Topics {
		for _, o := range list {
			if o.Error != nil {
				return nil, fmt.Errorf("list the offsets of %s/%d: %w", topic, o.Partition, o.Error)
			}
			// kafka-go files the answer under one of three fields, by what was asked.
			offset := slices.Max(slices.AppendSeq([]int64{o.FirstOffset, o.LastOffset}, maps.Keys(o.Offsets)))
			if p := (topicPartition{topic: topic, id: o.Partition}); offset >= 0 {
				found[p] = offset
			} else if at >= 0 {
				afterAll = append(afterAll, p)
			}
		}
	}
	ends, err := c.offsetsAt(ctx, afterAll, Newest)
	maps.Copy(found, ends)
	if err == nil && len(found) != len(partitions) {
		err = errors.New("the broker left a partition's offset out")
	}
	return found, err
}

// committed returns the group's marks. A mark from an earlier topic of the same name has the offset -1.
func (c *Cluster) committed(ctx context.Context, group string, topics map[string]Topic) (marks, error) {
	req := &kafkago.OffsetFetchRequest{GroupID: group, Topics: map[string][]int{}}
	for _, p := range allPartitions(topics) {
		req.Topics[p.topic] = append(req.Topics[p.topic], p.id)
	}
	resp, err := c.client.OffsetFetch(ctx, req)
	found := marks{}
	if err != nil {
		return nil, err
	}
	if err := resp.Error; err != nil && !errors.Is(err, kafkago.GroupIdNotFound) {
		return nil, fmt.Errorf("read the offsets of the group %q: %w", group, err)
	}
	for topic, list := range resp.Topics {
		for _, o := range list {
			if o.Error != nil {
				return nil, fmt.Errorf("read the offset of %s/%d: %w", topic, o.Partition, o.Error)
			}
			metadata, _ := url.ParseQuery(o.Metadata) // Another program's metadata reads as empty.
			id := metadata.Get("topic")
			rewinds, _ := strconv.ParseInt(metadata.Get("rewinds"), 10, 64)
			switch p := (topicPartition{topic: topic, id: o.Partition}); {
			case o.CommittedOffset < 0:
			case id != "" && topics[topic].ID != "" && id != topics[topic].ID:
				found[p] = mark{offset: -1}
			default:
				found[p] = mark{offset: o.CommittedOffset, rewinds: rewinds, readable: metadata.Get("readable")}
			}
		}
	}
	return found, nil
}

// commit stores the next offsets to read. The broker refuses it once the generation is over.
func (c *Cluster) commit(ctx context.Context, gen *kafkago.Generation, topics map[string]Topic, next marks) error {
	if len(next) == 0 {
		return nil
	}
	req := &kafkago.OffsetCommitRequest{GroupID: gen.GroupID, GenerationID: int(gen.ID), MemberID: gen.MemberID,
		Topics: map[string][]kafkago.OffsetCommit{}}
	for p, at := range next {
		metadata := url.Values{
			"topic":    {topics[p.topic].ID},
			"rewinds":  {strconv.FormatInt(at.rewinds, 10)},
			"readable": {at.readable},
		}
		req.Topics[p.topic] = append(req.Topics[p.topic],
			kafkago.OffsetCommit{Partition: p.id, Offset: at.offset, Metadata: metadata.Encode()})
	}
	resp, err := c.client.OffsetCommit(ctx, req)
	if err != nil {
		return err
	}
	for topic, list := range resp.Topics {
		for _, p := range list {
			if p.Error != nil {
				return fmt.Errorf("commit %s/%d: %w", topic, p.Partition, p.Error)
			}
		}
	}
	return nil
}

// Lag is how far a group is behind on one partition.
type Lag struct {
	Topic     string `json:"topic"`
	Partition int    `json:"partition"`
	Records   int64  `json:"records"`
}

// Lag reads a group's lag from the brokers, whether or not a worker is running.
func (c *Cluster) Lag(ctx context.Context, group string, names []string) ([]Lag, error) {
	topics, err := c.Describe(ctx, names)
	if err != nil {
		return nil, err
	}
	next, err := c.committed(ctx, group, topics)
	if err != nil {
		return nil, err
	}
	starts, err := c.offsetsAt(ctx, allPartitions(topics), Oldest)
	if err != nil {
		return nil, err
	}
	for p, start := range starts {
		starts[p] = max(start, next[p].offset)
	}
	return c.lagFrom(ctx, starts)
}

func (c *Cluster) lagFrom(ctx context.Context, next offsets) ([]Lag, error) {
	partitions := slices.SortedFunc(maps.Keys(next), func(a, b topicPartition) int {
		return cmp.Or(cmp.Compare(a.topic, b.topic), cmp.Compare(a.id, b.id))
	})
	ends, err := c.offsetsAt(ctx, partitions, Newest)
	if err != nil {
		return nil, err
	}
	lags := make([]Lag, len(partitions))
	for i, p := range partitions {
		lags[i] = Lag{Topic: p.topic, Partition: p.id, Records: max(ends[p]-next[p], 0)}
	}
	return lags, nil
}

// TotalLag adds up the partitions.
func TotalLag(lags []Lag) (records int64) {
	for _, lag := range lags {
		records += lag.Records
	}
	return records
}
