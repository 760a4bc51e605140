//go:build kafka

package test

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"

	"github.com/twmb/franz-go/pkg/kgo"
)

// apache is a single KRaft node on loopback, run from the jars in KAFKA_JARS.
type apache struct {
	t            *testing.T
	addr, config string
	// oauthAddr is a listener that takes unsigned tokens.
	oauthAddr string
	server    *process
}

func java(args ...string) *exec.Cmd {
	return exec.CommandContext(context.Background(), "java", append([]string{
		"-Xmx512m", "-XX:TieredStopAtLevel=1", "-cp", filepath.Join(os.Getenv("KAFKA_JARS"), "*"),
	}, args...)...)
}

func startApache(t *testing.T) *apache {
	t.Helper()
	if os.Getenv("KAFKA_JARS") == "" {
		t.Fatal("KAFKA_JARS is not set: run make test-kafka")
	}
	dir := t.TempDir()
	a := &apache{t: t, addr: fmt.Sprint("127.0.0.1:", freePort(t)), config: filepath.Join(dir, "server.properties")}
	a.oauthAddr = fmt.Sprint("127.0.0.1:", freePort(t))
	check(t, os.WriteFile(a.config, fmt.Appendf(nil, `process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://%[1]s,CONTROLLER://127.0.0.1:%[2]d,OAUTH://%[4]s
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,OAUTH:SASL_PLAINTEXT
listener.name.oauth.sasl.enabled.mechanisms=OAUTHBEARER
listener.name.oauth.oauthbearer.sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule \
  required unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";
connections.max.reauth.ms=60000
controller.quorum.voters=1@127.0.0.1:%[2]d
controller.listener.names=CONTROLLER
log.dirs=%[3]s
offsets.topic.replication.factor=1
offsets.topic.num.partitions=2
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=2
group.initial.rebalance.delay.ms=0
log.cleaner.backoff.ms=200
log.cleaner.dedupe.buffer.size=8388608
`, a.addr, freePort(t), filepath.Join(dir, "log"), a.oauthAddr), 0o600))
	launch(t, java("kafka.tools.StorageTool", "format", "--cluster-id", "bW9kcGlwZS10ZXN0LTAwMQ",
		"--config", a.config)).succeeds()
	a.start()
	return a
}

func (a *apache) start() {
	a.server = launch(a.t, java("kafka.Kafka", a.config))
	client, err := kgo.NewClient(kgo.SeedBrokers(a.addr))
	check(a.t, err)
	defer client.Close()
	eventually(a.t, "Apache Kafka", func() bool {
		if !a.server.running() {
			a.t.Fatalf("Apache Kafka ended: %s", a.server.stdout.String())
		}
		return client.Ping(a.t.Context()) == nil
	})
}

// withTopic gives the stack a topic of its own, since the broker may be shared.
func (s *stack) withTopic(seeds []string, partitions int32, configs map[string]*string) *stack {
	s.connect(seeds, "modpipe-test-"+strings.ToLower(rand.Text()[:8]))
	s.createTopic(s.topic, partitions, configs)
	s.t.Cleanup(func() { _, _ = s.admin.DeleteTopic(context.Background(), s.topic) })
	s.env = append(s.env, "MODPIPE_SESSION_TIMEOUT=6s")
	return s
}

// TestApacheKafka uses KAFKA_BROKERS if it is set, and otherwise starts a node.
func TestApacheKafka(t *testing.T) {
	seeds := strings.Split(os.Getenv("KAFKA_BROKERS"), ",")
	if seeds[0] == "" {
		seeds[0] = startApache(t).addr
	}
	for name, scenario := range scenarios {
		t.Run(name, func(t *testing.T) { scenario.run(newStack(t).withTopic(seeds, scenario.partitions, nil)) })
	}
	t.Run("a compacted topic", func(t *testing.T) {
		s := newStack(t).withTopic(seeds, 1,
			map[string]*string{"cleanup.policy": new("compact"), "segment.ms": new("100"),
				"min.cleanable.dirty.ratio": new("0.001"), "delete.retention.ms": new("100")})
		// The cleaner leaves the newest segment alone. Aborted records roll it, and once cleaned leave empty batches.
		roller := s.newClient(kgo.TransactionalID(s.topic))
		s.compaction(func() {
			check(t, roller.BeginTransaction())
			check(t, roller.ProduceSync(t.Context(), kgo.KeyStringRecord("0", postJSON(0, "aborted"))).FirstErr())
			check(t, roller.EndTransaction(t.Context(), kgo.TryAbort))
		})
	})
}

// TestOwnApacheKafka has what needs a node of the test's own, or Kafka's jars.
func TestOwnApacheKafka(t *testing.T) {
	broker := startApache(t)
	s := stackOn(t, testdb.URL(t)).withTopic([]string{broker.addr}, 3, nil)
	s.createTopic("verdicts", 1, nil)
	worker := s.start("run", "--output-topic", "verdicts")

	for i, codec := range []string{"gzip", "snappy", "lz4", "zstd"} {
		producer := java("org.apache.kafka.tools.ConsoleProducer", "--bootstrap-server", broker.addr,
			"--topic", s.topic, "--compression-codec", codec)
		producer.Stdin = strings.NewReader(strings.Join(postsJSON(i*500, i*500+500), "\n"))
		launch(t, producer).succeeds()
	}
	s.awaitCommitted()
	s.verify(2000)

	release := s.hold("Post")
	s.produce(postsJSON(2000, 5000)...)
	s.awaitSent("Post", 2001)
	broker.server.signal(syscall.SIGTERM)
	broker.server.wait()
	release()
	worker.await("storage failed.*verdicts")
	broker.start()
	s.produce(postsJSON(5000, 6000)...)
	s.awaitCommitted()
	worker.stop()
	s.verify(6000)
	_, repeats := s.sentWith("Post")
	equal(t, "posts sent twice", repeats, 0)
	equal(t, "a verdict for each post", len(s.consume("verdicts")) >= 6000, true)
}
