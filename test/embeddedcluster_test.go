package test

import (
	encoding "encoding/binary"
	"hash/crc32"
	"net"
	"net/url"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/modpipe/modpipe/internal/sandbox"
)

// bigEndian is named here, since the tests use the name binary for the program.
var bigEndian = encoding.BigEndian

// elect gives a partition of the embedded cluster a leader, in a new epoch.
func (s *stack) elect(partition, node int32) {
	s.t.Helper()
	check(s.t, s.broker.MoveTopicPartition(s.topic, partition, node))
}

// metadata returns what the cluster now says about the topic.
func (s *stack) metadata() *kmsg.MetadataResponse {
	s.t.Helper()
	req := &kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &s.topic}}}
	resp, err := req.RequestWith(s.t.Context(), s.client)
	check(s.t, err)
	return resp
}

// fakeMetadata makes the brokers give this answer whenever applies says so.
func (s *stack) fakeMetadata(fake *kmsg.MetadataResponse, applies func() bool) {
	s.broker.ControlKey(fake.Key(), func(req kmsg.Request) (kmsg.Response, error, bool) {
		s.broker.KeepControl()
		resp := *fake
		resp.Version = req.GetVersion()
		return &resp, nil, applies()
	})
}

func TestReadingResumesWhereACutLogDiverges(t *testing.T) {
	t.Parallel()
	for name, written := range map[string]int{"the new log is longer": 300, "the new log is shorter": 50} {
		t.Run(name, func(t *testing.T) {
			s := newStack(t).withBroker(1)
			s.produce(postsJSON(0, 1000)...)
			s.work()
			// The embedded broker cannot cut a log, so the commit moves past records that it never had.
			s.commitAs(func(at *kadm.Offset) { at.At = 1100 })
			s.elect(0, 0)
			s.produce(postsJSON(1000, 1000+written)...)
			worker := s.start("run")
			s.awaitCount("results", 1000+written)
			worker.stop()
			contains(t, worker.stderr.String(), "log was cut", "offset=1100 resuming_at=1000")
			s.verify(1000 + written)
		})
	}
}

func TestAnOffsetWithoutAnEpochGetsOne(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.elect(0, 0)
	s.produce(postsJSON(0, 10)...)
	at := kadm.Offset{Topic: s.topic, At: 10, LeaderEpoch: -1}
	check(t, s.admin.CommitAllOffsets(t.Context(), s.group, kadm.Offsets{s.topic: {0: at}}))
	s.start("run")
	eventually(t, "a commit with the leader's epoch", func() bool {
		committed, err := s.admin.FetchOffsets(t.Context(), s.group)
		return err == nil && committed[s.topic][0].LeaderEpoch == 1 && committed[s.topic][0].At == 10
	})
}

func TestAServerThatIsNotKafkaIsNamed(t *testing.T) {
	s := newStack(t)
	endpoint, err := url.Parse(s.api.URL)
	check(t, err)
	s.start("run", "--brokers", endpoint.Host, "--topic", "posts").fails(1, "cannot reach Kafka", "check --brokers")
}

func TestCleanElectionsAreNoCut(t *testing.T) {
	s := newStack(t).withBroker(1, kfake.NumBrokers(3))
	transactions := s.newClient(kgo.TransactionalID("t"))
	worker := s.start("run")
	for node := range 3 {
		s.produce(postsJSON(node*10, node*10+10)...)
		s.elect(0, int32(node))
		s.transact(transactions, kgo.TryAbort, postsJSON(9000, 9010)...)
		s.awaitCommitted()
	}
	worker.stop()
	omits(t, worker.stderr.String(), "cut")

	// The last release sent the epoch 0 with every commit.
	s.commitAs(func(at *kadm.Offset) {
		at.LeaderEpoch = 0
		at.Metadata = regexp.MustCompile(`epochs=[^&]*&`).ReplaceAllString(at.Metadata, "")
	})
	s.produce(postsJSON(30, 31)...)
	contains(t, s.work().stderr.String(), "stored=1 ")
	s.verify(31)
}

func TestABrokerWithOldMetadataIsNotBelieved(t *testing.T) {
	s := newStack(t).withBroker(1, kfake.NumBrokers(3))
	s.elect(0, 0)
	old := s.metadata()
	s.elect(0, 1)
	s.produce(postsJSON(0, 100)...)
	s.fakeMetadata(old, func() bool { return s.broker.CurrentNode() == 0 })
	worker := s.start("run", "--brokers", s.seeds[0])
	s.awaitCount("results", 100)
	worker.stop()
	omits(t, worker.stderr.String(), "cut")
}

// sockets counts the open connections of the embedded brokers, and can freeze the first broker.
type sockets struct {
	listeners, open atomic.Int32
	frozen          atomic.Bool
}

type watchedListener struct {
	net.Listener
	all   *sockets
	first bool
}

type watchedConn struct {
	net.Conn
	watchedListener *watchedListener
	closed          atomic.Bool
}

func (s *sockets) option(t *testing.T) kfake.Opt {
	return kfake.ListenFn(func(network, address string) (net.Listener, error) {
		listener, err := new(net.ListenConfig).Listen(t.Context(), network, address)
		return &watchedListener{Listener: listener, all: s, first: s.listeners.Add(1) == 1}, err
	})
}

func (l *watchedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.all.open.Add(1)
	return &watchedConn{Conn: conn, watchedListener: l}, nil
}

// Read swallows what a frozen broker is sent.
func (c *watchedConn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if err != nil && !c.closed.Swap(true) {
			c.watchedListener.all.open.Add(-1)
		}
		if err != nil || !c.watchedListener.first || !c.watchedListener.all.frozen.Load() {
			return n, err
		}
	}
}

func TestTheGroupGoesOnWithoutAFrozenCoordinator(t *testing.T) {
	var brokers sockets
	s := newStack(t).withBroker(1, kfake.NumBrokers(3), brokers.option(t))
	moveCoordinator := func(wanted func(node int32) bool) {
		for !wanted(s.broker.CoordinatorFor(s.group)) {
			s.broker.RehashCoordinators()
		}
	}
	moveCoordinator(func(node int32) bool { return node == 0 })
	s.elect(0, 0)
	worker := s.start("run")
	s.produce(postsJSON(0, 10)...)
	s.awaitCommitted()

	brokers.frozen.Store(true)
	moveCoordinator(func(node int32) bool { return node != 0 })
	s.elect(0, 1)
	direct := s.newClient(kgo.SeedBrokers(s.seeds[1]), kgo.DisableIdempotentWrite(),
		kgo.RequestTimeoutOverhead(time.Second))
	s.produceWith(direct, postsJSON(10, 20)...)
	s.awaitCount("results", 20)
	worker.stop()
	s.produceWith(direct, postsJSON(20, 30)...)
	worker = s.start("run")
	s.awaitCount("results", 30)
	worker.stop()
	contains(t, worker.stderr.String(), "stored=10 ")
}

func TestConnectionsDoNotGrowWithPartitions(t *testing.T) {
	var brokers sockets
	s := newStack(t).withBroker(200, brokers.option(t))
	s.createTopic("verdicts", 200, nil)
	s.produce(postsJSON(0, 1000)...)
	worker := s.start("run", "--listen", "127.0.0.1:0", "--output-topic", "verdicts")
	s.awaitCommitted()
	s.awaitMetric(worker, `modpipe_consumer_lag{partition="199",topic="posts"} 0`)
	if open := brokers.open.Load(); open > 15 {
		t.Errorf("the worker and the test hold %d connections", open)
	}
	equal(t, "verdicts", len(s.consume("verdicts")), 1000)
}

func TestTheBrokersTimeCountsWithLogAppendTime(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.produce(postsJSON(0, 1)...)
	// Apache Kafka marks the batch and sets its last time. The record keeps the producer's.
	appended := time.Date(2024, 5, 6, 7, 8, 9, 0, time.UTC)
	record := kmsg.Record{Value: []byte(postJSON(0, textOf(0)))}
	record.Length = int32(len(record.AppendTo(nil)) - 1) // The length 0 took one byte.
	batch := kmsg.RecordBatch{Magic: 2, Attributes: 1 << 3, ProducerID: -1, NumRecords: 1,
		Records: record.AppendTo(nil), FirstTimestamp: appended.AddDate(1, 0, 0).UnixMilli(),
		MaxTimestamp: appended.UnixMilli()}
	const lengthAt, crcAt = 8, 17
	raw := batch.AppendTo(nil)
	bigEndian.PutUint32(raw[lengthAt:], uint32(len(raw)-lengthAt-4))
	bigEndian.PutUint32(raw[crcAt:], crc32.Checksum(raw[crcAt+4:], crc32.MakeTable(crc32.Castagnoli)))
	s.broker.ControlKey(int16(kmsg.Fetch), func(req kmsg.Request) (kmsg.Response, error, bool) {
		fetch, ok := req.(*kmsg.FetchRequest)
		return &kmsg.FetchResponse{Version: req.GetVersion(), Topics: []kmsg.FetchResponseTopic{{
			Topic: s.topic, Partitions: []kmsg.FetchResponseTopicPartition{{HighWatermark: 1, RecordBatches: raw}},
		}}}, nil, ok && fetch.Topics[0].Partitions[0].Partition == 0
	})
	s.work()
	s.want("1", "select count(*) from modpipe.post where version_at = $1 and created_at = $1", appended)
}

func TestAPartitionWithoutALeaderHoldsUpNoOther(t *testing.T) {
	s := newStack(t).withBroker(2)
	s.produce(postsJSON(0, 20)...)
	fake := s.metadata()
	partitions := fake.Topics[0].Partitions
	i := slices.IndexFunc(partitions, func(p kmsg.MetadataResponseTopicPartition) bool { return p.Partition == 1 })
	partitions[i].Leader = -1
	partitions[i].ErrorCode = kerr.LeaderNotAvailable.Code
	var healed atomic.Bool
	s.fakeMetadata(fake, func() bool { return !healed.Load() })
	s.leaderlessPartition(func() {
		s.elect(1, 0)
		healed.Store(true)
	})
}

// withUsers adds a broker that asks for SASL. It returns the flags to sign on as the user "worker".
func (s *stack) withUsers(opts ...kfake.Opt) (signOn []string) {
	broker, err := sandbox.StartBroker(append(opts, kfake.EnableSASL(), kfake.SeedTopics(1, "posts"),
		kfake.Superuser("PLAIN", "test", "test"), kfake.User("PLAIN", "worker", "kafka-secret"))...)
	check(s.t, err)
	s.t.Cleanup(broker.Close)
	s.broker = broker
	s.signOn = []kgo.Opt{kgo.SASL(plain.Auth{User: "test", Pass: "test"}.AsMechanism())}
	s.connect(broker.ListenAddrs(), "posts")
	s.env = append(s.env, "MODPIPE_KAFKA_PASSWORD=kafka-secret")
	return []string{"--kafka-sasl", "plain", "--kafka-username", "worker"}
}

func TestAMissingRightIsNamed(t *testing.T) {
	s := newStack(t)
	s.missingRights(s.withUsers(kfake.EnableACLs())...)
}

func TestASASLSessionIsRenewedWithoutARebalance(t *testing.T) {
	s := newStack(t)
	signOn := s.withUsers(kfake.BrokerConfigs(map[string]string{"connections.max.reauth.ms": "1500"}))
	s.expiringSessions(signOn...)
}

func TestAFailedCommitIsLogged(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.broker.ControlKey(int16(kmsg.OffsetCommit), func(req kmsg.Request) (kmsg.Response, error, bool) {
		return &kmsg.OffsetCommitResponse{Version: req.GetVersion(), Topics: []kmsg.OffsetCommitResponseTopic{{
			Topic:      s.topic,
			Partitions: []kmsg.OffsetCommitResponseTopicPartition{{ErrorCode: kerr.OffsetMetadataTooLarge.Code}},
		}}}, nil, true
	})
	s.produce(postsJSON(0, 10)...)
	contains(t, s.work().stderr.String(), "a commit failed", "Offset Metadata Too Large")
}
