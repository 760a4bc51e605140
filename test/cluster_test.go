//go:build kafka

package test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// TestCluster shares three brokers among its subtests. Those that harm a broker run alone, and mend it.
func TestCluster(t *testing.T) {
	c := startCluster(t)
	t.Run("sound", func(t *testing.T) {
		for name, run := range map[string]func(*stack){
			"a batch too large for the output is split": (*stack).smallOutputBatches,
			"translated offsets are named and kept":     (*stack).translatedOffsets,
			"a young topic is waited for":               (*stack).youngTopic,
			"LogAppendTime orders edits":                (*stack).logAppendTime,
			"a missing right is named": func(s *stack) {
				s.missingRights(c.signOn(s, "plain", "worker")...)
			},
			"SASL sessions end without a rebalance": func(s *stack) {
				s.expiringSessions(c.signOn(s, "scram-sha-512", "admin")...)
			},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				run(c.stack(t, []int32{0, 1, 2}))
			})
		}
	})
	t.Run("an unclean election", c.uncleanElection)
	t.Run("a broker cut off from the controller", c.cutOffBroker)
	t.Run("a frozen coordinator", c.frozenCoordinator)
	t.Run("a partition without a leader", c.leaderless)
	t.Run("kills and a rolling restart", c.restarts)
}

func (s *stack) logAppendTime() {
	s.connect(s.seeds, s.topic+"-appended")
	s.createTopic(s.topic, 2, map[string]*string{"message.timestamp.type": new("LogAppendTime")})
	client := s.newClient(kgo.RecordPartitioner(kgo.ManualPartitioner()))
	for _, record := range []*kgo.Record{
		{Partition: 0, Value: []byte(postJSON(0, "older, from a fast clock")),
			Timestamp: time.Now().Add(time.Hour / 2)},
		{Partition: 1, Value: []byte(postJSON(0, textOf(0))), Timestamp: time.Now().Add(-time.Hour)},
	} {
		check(s.t, client.ProduceSync(s.t.Context(), record).FirstErr())
	}
	s.work()
	s.verify(1)
}

func (c *cluster) uncleanElection(t *testing.T) {
	s := c.stack(t, []int32{0, 1})
	s.produce(postsJSON(0, 1000)...)
	c.stop(1)
	s.produce(postsJSON(9000, 9100)...)
	s.work()
	// Another group's worker runs through the election.
	running := s.start("run", "--group", s.group+"-running", "--source", "running")
	s.awaitCount("results", 2*1100)
	c.kill(0)
	c.start(t, 1)
	s.connect(c.addresses(1, 2), s.topic)
	eventually(t, "the unclean election", func() bool {
		// The request fails until the dead leader is missed.
		_, _ = s.admin.ElectLeaders(t.Context(), kadm.ElectLiveReplica, kadm.TopicsSet{s.topic: {0: {}}})
		return s.leader(0) == 1
	})
	s.produce(postsJSON(1000, 1300)...)
	worker := s.start("run")
	s.awaitCount("results", 2*1400)
	worker.stop()
	running.stop()
	contains(t, worker.stderr.String(), "log was cut", "offset=1100 resuming_at=1000", "stored=300 ")
	contains(t, running.stderr.String(), "log was cut", "offset=1100 resuming_at=1000")
}

func (c *cluster) cutOffBroker(t *testing.T) {
	s := c.stack(t, []int32{0, 1, 2})
	s.groupOn(0)
	running := s.start("run")
	s.produce(postsJSON(0, 100)...)
	s.awaitCommitted()

	c.link.cut(0)
	defer c.link.mend()
	s.connectKeepingGroup(c.addresses(1, 2))
	eventually(t, "a new leader", func() bool { return s.leader(0) > 0 })
	s.produce(postsJSON(100, 200)...)
	s.awaitCommitted()
	running.stop()
	s.produce(postsJSON(200, 300)...)
	fresh := s.work("--brokers", strings.Join(c.addresses(0, 1, 2), ","))
	s.verify(300)
	omits(t, running.stderr.String(), "was cut")
	omits(t, fresh.stderr.String(), "was cut")
	contains(t, fresh.stderr.String(), "stored=100 ")
}

func (c *cluster) frozenCoordinator(t *testing.T) {
	s := c.stack(t, []int32{0, 1, 2})
	s.groupOn(0)
	worker := s.start("run")
	s.produce(postsJSON(0, 100)...)
	s.awaitCommitted()

	c.brokers[0].signal(syscall.SIGSTOP)
	defer c.brokers[0].signal(syscall.SIGCONT)
	frozenAt := time.Now()
	s.connectKeepingGroup(c.addresses(1, 2))
	eventually(t, "a new leader", func() bool { return s.leader(0) > 0 })
	s.produce(postsJSON(100, 200)...)
	s.awaitCommitted()
	t.Logf("new posts were committed %.0f s after the freeze", time.Since(frozenAt).Seconds())
	worker.stop()
	s.produce(postsJSON(200, 300)...)
	s.work("--brokers", strings.Join(c.addresses(0, 1, 2), ","))
	s.verify(300)
}

func (c *cluster) leaderless(t *testing.T) {
	s := c.stack(t, []int32{0}, []int32{2})
	s.produce(postsJSON(0, 20)...)
	c.stop(2)
	s.leaderlessPartition(func() { c.start(t, 2) })
}

func (c *cluster) restarts(t *testing.T) {
	s := c.stack(t, []int32{0, 1, 2}, []int32{1, 2, 0}, []int32{2, 0, 1})
	s.groupOn(0)
	output := s.topic + "-verdicts"
	s.createTopic(output, 3, nil)
	workers := []*process{s.start("run", "--output-topic", output), s.start("run", "--output-topic", output)}
	posts := 0
	produce := func() {
		s.produce(postsJSON(posts, posts+300)...)
		posts += 300
	}
	// The first kill hits the coordinator, and both hit a leader. The rest is a rolling restart.
	for round, node := range []int{0, 1, 0, 1, 2} {
		produce()
		if round < 2 {
			c.kill(node)
		} else {
			c.stop(node)
		}
		produce()
		s.awaitCount("results", posts)
		c.start(t, node)
		c.awaitInSync(t)
	}
	s.awaitCommitted()
	for _, worker := range workers {
		worker.stop()
		omits(t, worker.stderr.String(), "was cut")
	}
	s.verify(posts)
	equal(t, "posts with a verdict", s.distinctKeys(output), posts)
}

// leader returns -1 if the partition has none, or if that cannot be told.
func (s *stack) leader(partition int32) int32 {
	for _, t := range s.tryMetadata().Topics {
		for _, p := range t.Partitions {
			if p.Partition == partition {
				return p.Leader
			}
		}
	}
	return -1
}

// groupOn picks a group whose coordinator is the node.
func (s *stack) groupOn(node int32) {
	var names []string
	for i := range 30 {
		names = append(names, fmt.Sprint(s.group, "-", i))
	}
	eventually(s.t, "a group on the node", func() bool {
		_, _ = s.admin.ElectLeaders(s.t.Context(), kadm.ElectPreferredReplica, nil) // They may lead already.
		found := s.admin.FindGroupCoordinators(s.t.Context(), names...)
		i := slices.IndexFunc(names,
			func(name string) bool { return found[name].Err == nil && found[name].NodeID == node })
		s.group = names[max(i, 0)]
		return i >= 0
	})
	s.env = append(s.env, "MODPIPE_GROUP="+s.group)
}

// connectKeepingGroup gives the test a new client, which knows only these brokers.
func (s *stack) connectKeepingGroup(seeds []string) {
	s.seeds = seeds
	s.client = s.newClient()
	s.admin = kadm.NewClient(s.client)
}
