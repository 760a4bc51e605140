//go:build kafka

package test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// cluster is three Apache Kafka brokers on loopback, with the ids 0 to 2. Their controller is a process of its own,
// so that a test can stop two brokers, or cut one off.
type cluster struct {
	t   *testing.T
	dir string
	// plain and sasl hold the addresses of each broker's two listeners.
	plain, sasl [3]string
	brokers     [3]*process
	link        *controllerLink
}

const sharedProperties = `controller.quorum.voters=9@%s
controller.listener.names=CONTROLLER
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL:SASL_PLAINTEXT
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:admin
default.replication.factor=3
offsets.topic.num.partitions=3
group.initial.rebalance.delay.ms=0
log.cleaner.dedupe.buffer.size=8388608
`

const brokerProperties = `process.roles=broker
listeners=PLAINTEXT://%s,SASL://%s
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
listener.name.sasl.scram-sha-512.connections.max.reauth.ms=1500
listener.name.sasl.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
listener.name.sasl.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required \
  user_worker="kafka-secret";
`

func startCluster(t *testing.T) *cluster {
	if os.Getenv("KAFKA_JARS") == "" {
		t.Fatal("KAFKA_JARS is not set: run make test-cluster")
	}
	address := func() string { return fmt.Sprint("127.0.0.1:", freePort(t)) }
	controller := address()
	c := &cluster{t: t, dir: t.TempDir(), link: startLink(t, controller)}
	formatting := []*process{c.format(9, fmt.Sprintf(
		"process.roles=controller\nlisteners=CONTROLLER://%s\nadvertised.listeners=CONTROLLER://%s\n",
		controller, c.link.Addr()))}
	for node := range c.brokers {
		c.plain[node] = address()
		c.sasl[node] = address()
		formatting = append(formatting, c.format(node, fmt.Sprintf(brokerProperties, c.plain[node], c.sasl[node])))
	}
	for _, p := range formatting {
		p.succeeds()
	}
	launch(t, smallJava("kafka.Kafka", c.properties(9)))
	c.start(t, 0, 1, 2)
	return c
}

func smallJava(args ...string) *exec.Cmd {
	return java(append([]string{"-Xmx256m", "-XX:+UseSerialGC"}, args...)...)
}

func (c *cluster) properties(node int) string {
	return filepath.Join(c.dir, strconv.Itoa(node)+".properties")
}

func (c *cluster) format(node int, own string) *process {
	check(c.t, os.WriteFile(c.properties(node), fmt.Appendf(nil, sharedProperties+"node.id=%d\nlog.dirs=%s\n%s",
		c.link.Addr(), node, filepath.Join(c.dir, strconv.Itoa(node)), own), 0o600))
	return launch(c.t, smallJava("kafka.tools.StorageTool", "format", "--cluster-id", "bW9kcGlwZS10ZXN0LTAwMQ",
		"--add-scram", "SCRAM-SHA-512=[name=admin,password=kafka-secret]", "--config", c.properties(node)))
}

// start starts those of the nodes that are not running, and waits until each answers.
func (c *cluster) start(t *testing.T, nodes ...int) {
	for _, node := range nodes {
		if c.brokers[node] == nil || !c.brokers[node].running() {
			c.brokers[node] = launch(c.t, smallJava("kafka.Kafka", c.properties(node)))
		}
	}
	for _, node := range nodes {
		eventually(t, "a broker", func() bool {
			if broker := c.brokers[node]; !broker.running() {
				t.Fatalf("Apache Kafka ended: %s%s", broker.stdout.String(), broker.stderr.String())
			}
			return slices.ContainsFunc(metadataFrom(c.plain[node], nil).Brokers,
				func(b kmsg.MetadataResponseBroker) bool { return int(b.NodeID) == node })
		})
	}
}

func (c *cluster) kill(node int) { c.brokers[node].kill() }

func (c *cluster) stop(node int) {
	c.brokers[node].signal(syscall.SIGTERM)
	c.brokers[node].wait()
}

func (c *cluster) addresses(nodes ...int) (addresses []string) {
	for _, node := range nodes {
		addresses = append(addresses, c.plain[node])
	}
	return addresses
}

// metadataFrom asks one broker about the topics, or about all for nil. The answer is empty if it fails.
func metadataFrom(address string, topics []kmsg.MetadataRequestTopic) *kmsg.MetadataResponse {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if client, err := kgo.NewClient(kgo.SeedBrokers(address)); err == nil {
		defer client.Close()
		req := &kmsg.MetadataRequest{Topics: topics}
		if resp, err := req.RequestWith(ctx, client.SeedBrokers()[0]); err == nil {
			return resp
		}
	}
	time.Sleep(200 * time.Millisecond) // A starting broker needs the CPU.
	return &kmsg.MetadataResponse{}
}

func (s *stack) tryMetadata() *kmsg.MetadataResponse {
	return metadataFrom(s.seeds[0], []kmsg.MetadataRequestTopic{{Topic: &s.topic}})
}

// awaitInSync waits until each broker says that all replicas are in sync.
func (c *cluster) awaitInSync(t *testing.T) {
	for _, address := range c.plain {
		eventually(t, "all replicas to be in sync", func() bool {
			resp := metadataFrom(address, nil)
			for _, topic := range resp.Topics {
				for _, p := range topic.Partitions {
					if p.Leader < 0 || len(p.ISR) < len(p.Replicas) {
						return false
					}
				}
			}
			return len(resp.Brokers) == len(c.brokers)
		})
	}
}

// stack mends the cluster, and returns a stack whose topic has a partition on each list of replicas.
func (c *cluster) stack(t *testing.T, replicas ...[]int32) *stack {
	c.start(t, 0, 1, 2)
	c.awaitInSync(t)
	s := stackOn(t, testdb.URL(t))
	s.connect(c.plain[:], "posts-"+strings.ToLower(rand.Text()[:8]))
	topic := kmsg.CreateTopicsRequestTopic{Topic: s.topic, NumPartitions: -1, ReplicationFactor: -1}
	for partition, nodes := range replicas {
		topic.ReplicaAssignment = append(topic.ReplicaAssignment,
			kmsg.CreateTopicsRequestTopicReplicaAssignment{Partition: int32(partition), Replicas: nodes})
	}
	req := &kmsg.CreateTopicsRequest{TimeoutMillis: 30_000, Topics: []kmsg.CreateTopicsRequestTopic{topic}}
	resp, err := req.RequestWith(t.Context(), s.client)
	check(t, err)
	check(t, kerr.ErrorForCode(resp.Topics[0].ErrorCode))
	eventually(t, "the group's coordinator", func() bool {
		_, err := kadm.NewClient(s.client).FetchOffsets(t.Context(), s.group)
		return err == nil
	})
	return s
}

// signOn returns the flags to connect as the user.
func (c *cluster) signOn(s *stack, mechanism, user string) []string {
	s.env = append(s.env, "MODPIPE_KAFKA_PASSWORD=kafka-secret")
	return []string{"--brokers", strings.Join(c.sasl[:], ","), "--kafka-sasl", mechanism, "--kafka-username", user}
}

// controllerLink carries the brokers' connections to the controller, and can drop those of one broker.
type controllerLink struct {
	net.Listener
	mu     sync.Mutex
	cutOff string
	// conns holds the connections by their client id's last character, which is the broker's id.
	conns map[string][]net.Conn
}

func startLink(t *testing.T, controller string) *controllerLink {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	l := &controllerLink{Listener: listener, conns: map[string][]net.Conn{}}
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go l.carry(t.Context(), conn, controller)
		}
	}()
	return l
}

func (l *controllerLink) carry(ctx context.Context, broker net.Conn, address string) {
	defer broker.Close()
	// A request's header ends with the length of the client id, and the id.
	header := make([]byte, 14)
	if _, err := io.ReadFull(broker, header); err != nil {
		return
	}
	id := make([]byte, bigEndian.Uint16(header[12:]))
	if _, err := io.ReadFull(broker, id); err != nil || !l.admit(string(id[max(len(id)-1, 0):]), broker) {
		return
	}
	controller, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return
	}
	defer controller.Close()
	go func() {
		_, _ = io.Copy(broker, controller)
		_ = broker.Close()
	}()
	_, _ = io.Copy(controller, io.MultiReader(strings.NewReader(string(header)+string(id)), broker))
}

func (l *controllerLink) admit(node string, conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns[node] = append(l.conns[node], conn)
	return node != l.cutOff
}

func (l *controllerLink) cut(node int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cutOff = strconv.Itoa(node)
	for _, conn := range l.conns[l.cutOff] {
		_ = conn.Close()
	}
}

func (l *controllerLink) mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cutOff = ""
}
