package kafka

import (
	"context"
	"maps"
	"slices"
)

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
	partitions := allPartitions(topics)
	starts, err := c.offsetsAt(ctx, topics, partitions, Oldest)
	if err != nil {
		return nil, err
	}
	ends, err := c.offsetsAt(ctx, topics, partitions, Newest)
	if err != nil {
		return nil, err
	}
	for p, start := range starts {
		if at := next[p]; at.offset <= start.offset || !at.isFor(topics[p.topic]) {
			next[p] = markAt(start)
		}
	}
	return lagBetween(next, ends), nil
}

// lagBetween covers the partitions of which both the place and the end are known.
func lagBetween(next marks, ends places) []Lag {
	lags := []Lag{}
	for _, p := range slices.SortedFunc(maps.Keys(ends), topicPartition.compare) {
		if at, ok := next[p]; ok && at.located() {
			lags = append(lags, Lag{Topic: p.topic, Partition: p.id, Records: max(ends[p].offset-at.offset, 0)})
		}
	}
	return lags
}

// TotalLag adds up the partitions.
func TotalLag(lags []Lag) (records int64) {
	for _, lag := range lags {
		records += lag.Records
	}
	return records
}
