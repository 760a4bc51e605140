package test

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
)

// The steps here are shared by the tests on the embedded cluster and those of make test-cluster.

// commitAs replaces the group's commit for partition 0.
func (s *stack) commitAs(change func(*kadm.Offset)) {
	s.t.Helper()
	committed, err := s.admin.FetchOffsets(s.t.Context(), s.group)
	check(s.t, err)
	at := committed[s.topic][0].Offset
	change(&at)
	check(s.t, s.admin.CommitAllOffsets(s.t.Context(), s.group, kadm.Offsets{s.topic: {0: at}}))
}

func (s *stack) smallOutputBatches() {
	output := s.topic + "-verdicts"
	s.createTopic(output, 1, map[string]*string{"max.message.bytes": new("262144")})
	s.produce(postsJSON(0, 3000)...)
	s.work("--output-topic", output)
	// A first write may be small, so an archive of one piece makes sure of a large one.
	s.write("posts.jsonl", strings.Join(postsJSON(3000, 6000), "\n"))
	s.run("backfill", "posts.jsonl", "--to-topic", output)
	equal(s.t, "records", len(s.consume(output)), 6000)
	equal(s.t, "distinct records", s.distinctKeys(output), 6000)
}

func (s *stack) translatedOffsets() {
	s.produce(postsJSON(0, 30)...)
	translate := func() {
		at := kadm.Offset{Topic: s.topic, At: 20, LeaderEpoch: 7, Metadata: "epochs=7-0&rewinds=0&topic=0badc0de"}
		check(s.t, s.admin.CommitAllOffsets(s.t.Context(), s.group, kadm.Offsets{s.topic: {0: at}}))
	}
	translate()
	contains(s.t, s.work("--trust-offsets").stderr.String(), "keeping offsets", "stored=10 ")
	contains(s.t, s.work().stderr.String(), "stored=0 ")
	translate()
	contains(s.t, s.work().stderr.String(), "another topic id", "pass --trust-offsets")
	s.verify(30)
}

func (s *stack) youngTopic() {
	name := s.topic + "-young"
	worker := s.start("run", "--topic", name, "--group", name)
	// The worker connects to Postgres only once it has found the topic, so nothing shows that it is waiting. A run
	// of another command gives it the time to ask.
	s.run("doctor")
	s.createTopic(name, 1, nil)
	worker.await("consuming")
	worker.stop()
}

// missingRights needs the user "worker", who has no rights yet, and the flags to sign on as that user.
func (s *stack) missingRights(signOn ...string) {
	output := s.topic + "-verdicts"
	s.createTopic(output, 1, nil)
	s.produce(postsJSON(0, 10)...)
	// The embedded broker checks the rights on a group only once it exists.
	check(s.t, s.admin.CommitAllOffsets(s.t.Context(), s.group, kadm.Offsets{s.topic: {0: {Topic: s.topic}}}))
	grant := func(acl *kadm.ACLBuilder, right kadm.ACLOperation) {
		results, err := s.admin.CreateACLs(s.t.Context(),
			acl.Allow("User:worker").Operations(right).ResourcePatternType(kadm.ACLPatternLiteral))
		check(s.t, err)
		check(s.t, results[0].Err)
	}
	grant(kadm.NewACLs().Topics(s.topic, output), kadm.OpDescribe)
	grant(kadm.NewACLs().Groups(s.group), kadm.OpDescribe)
	flags := append([]string{"--output-topic", output}, signOn...)
	for _, missing := range []struct {
		acl           *kadm.ACLBuilder
		right         kadm.ACLOperation
		name, message string
	}{
		{acl: kadm.NewACLs().Topics(s.topic), right: kadm.OpRead, name: s.topic, message: "Read"},
		{acl: kadm.NewACLs().Topics(output), right: kadm.OpWrite, name: output, message: "Write"},
		{acl: kadm.NewACLs().Groups(s.group), right: kadm.OpRead, name: s.group, message: "Read"},
	} {
		message := fmt.Sprintf("%q is closed to this Kafka user: grant it %s", missing.name, missing.message)
		doctor := s.start(append([]string{"doctor"}, flags...)...)
		doctor.fails(1)
		contains(s.t, strings.Join(strings.Fields(doctor.stdout.String()), " "), message)
		s.start(append([]string{"run"}, flags...)...).fails(1, message)
		grant(missing.acl, missing.right)
	}
	s.run(append([]string{"doctor"}, flags...)...)
	s.work(flags...)
	equal(s.t, "verdicts", len(s.consume(output)), 10)
}

// expiringSessions needs brokers whose SASL sessions last about a second.
func (s *stack) expiringSessions(signOn ...string) {
	worker := s.start(append([]string{"run", "--listen", "127.0.0.1:0"}, signOn...)...)
	// Each round waits for a commit, and those come four times a second at most.
	for id := range 25 {
		s.produce(postsJSON(id, id+1)...)
		s.awaitCommitted()
	}
	s.awaitMetric(worker, "modpipe_rebalances_total 1\n")
	worker.stop()
	s.verify(25)
}

// leaderlessPartition needs two partitions with ten posts each, of which partition 1 has no leader until heal.
func (s *stack) leaderlessPartition(heal func()) {
	worker := s.start("run", "--listen", "127.0.0.1:0")
	s.awaitCount("results", 10)
	s.awaitMetric(worker, fmt.Sprintf(`modpipe_partition_stalled{partition="1",topic=%q} 1`, s.topic))
	s.awaitMetric(worker, fmt.Sprintf(`modpipe_consumer_lag{partition="0",topic=%q} 0`, s.topic))
	status, reason := get(s.t, worker.url()+"/readyz")
	equal(s.t, "readiness", status, http.StatusServiceUnavailable)
	doctor := s.start("doctor")
	doctor.fails(1)
	for _, text := range []string{reason, worker.stderr.String(), doctor.stdout.String()} {
		contains(s.t, text, s.topic+"/1 has no leader")
	}
	newest := s.start("run", "--group", s.group+"-newest", "--start-from", "newest")
	newest.await("consuming")
	newest.stop()

	heal()
	s.awaitCount("results", 20)
	s.awaitMetric(worker, "modpipe_ready 1")
	worker.stop()
	s.verify(20)
	s.group += "-newest"
	contains(s.t, s.work("--group", s.group).stderr.String(), "stored=0 ")
}

func (s *stack) awaitMetric(worker *process, line string) {
	s.t.Helper()
	eventually(s.t, line, func() bool {
		_, metrics := get(s.t, worker.url()+"/metrics")
		return strings.Contains(metrics, line)
	})
}
