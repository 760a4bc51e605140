package test

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/twmb/franz-go/pkg/kgo"
)

// The scenarios here run against the embedded broker, and with make test-kafka against Apache Kafka.

func (s *stack) everyCodec() {
	for i, codec := range []kgo.CompressionCodec{
		kgo.NoCompression(), kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(),
		kgo.ZstdCompression(),
	} {
		s.produceWith(s.newClient(kgo.ProducerBatchCompression(codec)), postsJSON(i*400, i*400+400)...)
	}
	s.work()
	s.verify(2000)
}

func (s *stack) transactions() {
	first := s.newClient(kgo.TransactionalID(s.topic + "-1"))
	second := s.newClient(kgo.TransactionalID(s.topic + "-2"))
	worker := s.start("run")
	s.transact(first, kgo.TryCommit, postsJSON(0, 100)...)
	check(s.t, second.BeginTransaction())
	s.produceWith(second, postsJSON(9000, 11_000)...)
	s.transact(first, kgo.TryCommit, postsJSON(100, 200)...)
	check(s.t, second.EndTransaction(s.t.Context(), kgo.TryAbort))
	s.transact(second, kgo.TryCommit, postsJSON(200, 300)...)
	s.transact(first, kgo.TryAbort, postsJSON(8000, 8100)...)
	s.awaitCount("results", 300)
	s.awaitCommitted()
	worker.stop()
	s.verify(300)
	s.want("0", "select count(*) from modpipe.dead_letters")
}

func (s *stack) rebalanceWithRequestsInFlight() {
	release := s.hold("Post")
	s.produce(postsJSON(0, 3000)...)
	first := s.start("run")
	s.awaitSent("Post", 1)
	second := s.start("run")
	eventually(s.t, "the rebalance to begin", func() bool {
		groups, err := s.admin.DescribeGroups(s.t.Context(), s.group)
		return err == nil && len(groups[s.group].Members) == 2
	})
	release()
	second.await("consuming")
	s.produce(postsJSON(3000, 4000)...)
	s.awaitCommitted()
	first.stop()
	s.produce(postsJSON(4000, 5000)...)
	s.awaitCommitted()
	second.stop()
	s.verify(5000)
	_, repeats := s.sentWith("Post")
	equal(s.t, "posts sent twice", repeats, 0)
}

// compaction writes ten versions of each post, and reads the topic once compact has removed old ones.
func (s *stack) compaction(compact func()) {
	keyed := s.newClient(kgo.RecordPartitioner(kgo.StickyKeyPartitioner(nil)))
	for version := range 10 {
		var records []*kgo.Record
		for id := range 200 - 10*version { // So that old batches lose their head, not all their records.
			text := fmt.Sprint("old version ", version)
			if id >= 190-10*version || version == 9 {
				text = textOf(id)
			}
			records = append(records, kgo.KeyStringRecord(fmt.Sprint(id), postJSON(id, text)))
		}
		records = append(records, kgo.KeyStringRecord("gone", postJSON(0, "soon deleted")),
			&kgo.Record{Key: []byte("gone")})
		check(s.t, keyed.ProduceSync(s.t.Context(), records...).FirstErr())
	}
	eventually(s.t, "compaction", func() bool {
		compact()
		return len(s.consume(s.topic)) < 400
	})
	s.work("--id-field", "@key")
	s.verify(200)
}

func (s *stack) addedPartitions() {
	s.produce(postsJSON(9000, 9010)...)
	worker := s.start("run", "--start-from", "newest")
	worker.await("consuming")
	worker.kill() // Before any commit of its own.
	s.produce(postsJSON(0, 10)...)
	worker = s.start("run", "--start-from", "newest")
	s.awaitCount("results", 10)
	_, err := s.admin.CreatePartitions(s.t.Context(), 2, s.topic)
	check(s.t, err)
	eventually(s.t, "the new partitions", func() bool {
		ends, err := kadm.NewClient(s.newClient()).ListEndOffsets(s.t.Context(), s.topic)
		return err == nil && ends.Error() == nil && len(ends[s.topic]) == 3
	})
	s.produceWith(s.newClient(), postsJSON(10, 100)...)
	s.awaitCount("results", 100)
	worker.stop()
	s.verify(100)
}

func (s *stack) recreatedTopic() {
	s.produce(`{"text":"old, without an id"}`, postJSON(1, "padding"), postJSON(0, "old version"))
	worker := s.start("run")
	s.awaitCommitted()
	_, err := s.admin.DeleteTopic(s.t.Context(), s.topic)
	check(s.t, err)
	worker.await("does not exist")
	s.createTopic(s.topic, 1, nil)
	s.produceWith(s.newClient(), append([]string{`{"text":"new, without an id"}`}, postsJSON(0, 10)...)...)
	s.awaitCount("results where text like 'Post%'", 10)
	worker.stop()
	s.want("2", "select count(*) from modpipe.results where text like '%without an id'")
	contains(s.t, worker.stderr.String(), "deleted and made again")
}

func (s *stack) missingTopic() {
	s.start("run", "--topic", s.topic+"-typo").fails(1, s.topic+"-typo", "does not exist")
	s.start("run", "--output-topic", s.topic+"-typo").fails(1, s.topic+"-typo", "does not exist")
	topics, err := s.admin.ListTopics(s.t.Context())
	check(s.t, err)
	equal(s.t, "the mistyped topic was created", topics.Has(s.topic+"-typo"), false)
}

func (s *stack) offsetsLostToRetention() {
	s.produce(postsJSON(0, 10)...)
	s.work()
	s.produce(append(postsJSON(9000, 9037), postsJSON(10, 20)...)...)
	_, err := s.admin.DeleteRecords(s.t.Context(), kadm.Offsets{s.topic: {0: {Topic: s.topic, At: 47}}})
	check(s.t, err)
	worker := s.start("run", "--listen", "127.0.0.1:0")
	s.awaitCommitted()
	_, metrics := get(s.t, worker.url()+"/metrics")
	contains(s.t, metrics+worker.stderr.String(), "modpipe_offsets_lost_total 37", "POSTS LOST", "lost=37")
	s.verify(20)
}

func (s *stack) startFromATime() {
	for i, value := range append(postsJSON(9000, 9002), postsJSON(0, 2)...) {
		record := &kgo.Record{Value: []byte(value), Timestamp: time.Now().Add(time.Duration(i-4) * time.Hour)}
		check(s.t, s.client.ProduceSync(s.t.Context(), record).FirstErr())
	}
	s.work("--start-from", "150m")
	s.verify(2)
}

// scenarios holds those that need nothing but a topic with that many partitions.
var scenarios = map[string]struct {
	partitions int32
	run        func(*stack)
}{
	"every codec is read":                      {partitions: 3, run: (*stack).everyCodec},
	"aborted records and markers are skipped":  {partitions: 2, run: (*stack).transactions},
	"a rebalance loses and repeats nothing":    {partitions: 4, run: (*stack).rebalanceWithRequestsInFlight},
	"newest is pinned, and partitions added":   {partitions: 1, run: (*stack).addedPartitions},
	"a recreated topic is read as new":         {partitions: 1, run: (*stack).recreatedTopic},
	"a missing topic is named, not created":    {partitions: 1, run: (*stack).missingTopic},
	"offsets lost to retention are counted":    {partitions: 1, run: (*stack).offsetsLostToRetention},
	"a batch too large for the topic is split": {partitions: 1, run: (*stack).smallOutputBatches},
	"translated offsets are named and kept":    {partitions: 1, run: (*stack).translatedOffsets},
	"a young topic is waited for":              {partitions: 1, run: (*stack).youngTopic},
	"a group can start from a time":            {partitions: 5, run: (*stack).startFromATime},
}
