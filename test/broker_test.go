package test

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/modpipe/modpipe/internal/sandbox"
)

// kafkaSide reaches the broker with another client library than the product's.
type kafkaSide struct {
	broker       *kfake.Cluster
	seeds        []string
	client       *kgo.Client
	admin        *kadm.Client
	topic, group string
	// signOn holds the options that each client needs.
	signOn []kgo.Opt
}

// withBroker adds an embedded broker with the topic "posts".
func (s *stack) withBroker(partitions int32, opts ...kfake.Opt) *stack {
	s.t.Helper()
	var err error
	s.broker, err = sandbox.StartBroker(opts...)
	check(s.t, err)
	s.t.Cleanup(func() { s.broker.Close() })
	s.connect(s.broker.ListenAddrs(), "posts")
	s.createTopic("posts", partitions, nil)
	return s
}

func (s *stack) connect(seeds []string, topic string, opts ...kgo.Opt) {
	s.seeds = seeds
	s.topic = topic
	s.group = "group-" + topic
	s.client = s.newClient(opts...)
	s.admin = kadm.NewClient(s.client)
	s.env = append(s.env, "MODPIPE_BROKERS="+strings.Join(seeds, ","), "MODPIPE_TOPIC="+topic, "MODPIPE_GROUP="+s.group)
}

func (s *stack) newClient(opts ...kgo.Opt) *kgo.Client {
	s.t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{kgo.SeedBrokers(s.seeds...), kgo.DefaultProduceTopic(s.topic),
		kgo.ProducerLinger(0),
		kgo.ProducerBatchMaxBytes(64 << 10), kgo.RecordPartitioner(kgo.RoundRobinPartitioner()),
		kgo.MetadataMinAge(100 * time.Millisecond)}, slices.Concat(s.signOn, opts)...)...)
	check(s.t, err)
	s.t.Cleanup(client.Close)
	return client
}

func (s *stack) createTopic(name string, partitions int32, configs map[string]*string) {
	s.t.Helper()
	_, err := s.admin.CreateTopic(s.t.Context(), partitions, -1, configs, name)
	check(s.t, err)
}

func (s *stack) produceWith(client *kgo.Client, values ...string) {
	s.t.Helper()
	records := make([]*kgo.Record, len(values))
	for i, value := range values {
		records[i] = kgo.StringRecord(value)
	}
	check(s.t, client.ProduceSync(s.t.Context(), records...).FirstErr())
}

func (s *stack) produce(values ...string) {
	s.t.Helper()
	s.produceWith(s.client, values...)
}

// produceKeyed writes a tombstone for the value "".
func (s *stack) produceKeyed(key, value string) {
	s.t.Helper()
	record := &kgo.Record{Key: []byte(key)}
	if value != "" {
		record.Value = []byte(value)
	}
	check(s.t, s.client.ProduceSync(s.t.Context(), record).FirstErr())
}

// offsets adds up the group's committed offsets, and the ends of the topic.
func (s *stack) offsets() (committed, end int64) {
	ctx, cancel := context.WithTimeout(s.t.Context(), 5*time.Second)
	defer cancel()
	fetched, fetchErr := s.admin.FetchOffsets(ctx, s.group)
	ends, err := s.admin.ListEndOffsets(ctx, s.topic)
	if fetchErr != nil || err != nil || ends.Error() != nil {
		return 0, -1
	}
	ends.Each(func(o kadm.ListedOffset) {
		end += o.Offset
		committed += max(fetched[s.topic][o.Partition].At, 0)
	})
	return committed, end
}

func (s *stack) awaitCommitted() {
	s.t.Helper()
	eventually(s.t, "all offsets to be committed", func() bool {
		committed, end := s.offsets()
		return committed == end
	})
}

// consume returns all that a topic holds now, up to its committed end.
func (s *stack) consume(topic string) (records []*kgo.Record) {
	s.t.Helper()
	ends, err := s.admin.ListEndOffsets(s.t.Context(), topic)
	check(s.t, err)
	open := map[int32]int64{}
	ends.Each(func(o kadm.ListedOffset) {
		if o.Offset > 0 {
			open[o.Partition] = o.Offset
		}
	})
	client := s.newClient(kgo.ConsumeTopics(topic), kgo.KeepControlRecords())
	defer client.Close()
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	for len(open) > 0 {
		fetches := client.PollFetches(ctx)
		check(s.t, fetches.Err())
		for _, r := range fetches.Records() {
			records = append(records, r)
			if r.Offset+1 >= open[r.Partition] {
				delete(open, r.Partition)
			}
		}
	}
	return records
}

func (s *stack) distinctKeys(topic string) int {
	s.t.Helper()
	keys := map[string]bool{}
	for _, r := range s.consume(topic) {
		keys[string(r.Key)] = true
	}
	return len(keys)
}

// work runs a worker until all that the topic holds is committed.
func (s *stack) work(args ...string) *process {
	s.t.Helper()
	worker := s.start(append([]string{"run"}, args...)...)
	worker.await("consuming")
	s.awaitCommitted()
	worker.stop()
	return worker
}

// transact writes the values in a transaction of their own.
func (s *stack) transact(client *kgo.Client, end kgo.TransactionEndTry, values ...string) {
	s.t.Helper()
	check(s.t, client.BeginTransaction())
	s.produceWith(client, values...)
	check(s.t, client.EndTransaction(s.t.Context(), end))
}
