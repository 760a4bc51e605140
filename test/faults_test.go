package test

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/modpipe/modpipe/internal/sandbox"
)

var (
	faultPosts = flag.Int("faults.posts", 8000, "posts of the fault suite; make test-faults uses 50,000")
	faultSeed  = flag.Uint64("faults.seed", 1, "seed of the fault suite")
)

// TestFaults drives three workers through every fault at once. The seed fixes which faults come, and
// at what progress; the scheduling of the processes is left to chance.
func TestFaults(t *testing.T) {
	t.Parallel()
	s, server := ownPostgres(t)
	// The broker's log is on disk, and its port fixed, so that it can restart.
	lasting := []kfake.Opt{kfake.DataDir(t.TempDir()), kfake.Ports(freePort(t))}
	s.withBroker(6, lasting...)
	s.createTopic("verdicts", 2, nil)

	var mu sync.Mutex
	replies := rand.New(rand.NewPCG(*faultSeed, 0))
	faults := []sandbox.Fault{sandbox.RateLimited, sandbox.ServerError, sandbox.ProxyHTML, sandbox.Hang,
		sandbox.CutReply, sandbox.Reset,
		sandbox.ResultShort, sandbox.NoScores, sandbox.ScoreOutOfRange}
	s.behave(sandbox.Behaviour{Fault: func(context.Context, sandbox.Request) sandbox.Fault {
		mu.Lock()
		n := replies.IntN(6 * len(faults))
		mu.Unlock()
		time.Sleep(20 * time.Millisecond) // The service's latency.
		if n < len(faults) {
			return faults[n]
		}
		return sandbox.NoFault
	}})

	startWorker := func() *process {
		p := s.start("run", "--session-timeout", "3s", "--request-timeout", "1s", "--drain-timeout", "2s",
			"--output-topic", "verdicts")
		p.await("the endpoint answers")
		return p
	}
	workers := []*process{startWorker(), startWorker(), startWorker()}
	schedule := rand.New(rand.NewPCG(*faultSeed, 1))
	killOne := func() {
		i := schedule.IntN(len(workers))
		workers[i].kill()
		workers[i] = startWorker()
	}
	total := *faultPosts
	events := []func(){
		killOne,
		func() { // The worst moment to die: results are in hand and cannot be written.
			check(t, server.Stop("immediate"))
			i := schedule.IntN(len(workers))
			workers[i].kill()
			check(t, server.Start(t.Context()))
			workers[i] = startWorker()
		},
		func() {
			check(t, server.Stop("fast"))
			check(t, server.Start(t.Context()))
		},
		func() {
			s.broker.Close()
			var err error
			s.broker, err = sandbox.StartBroker(lasting...)
			check(t, err)
		},
		func() { // All die while their writes are blocked, long enough for a wrong commit to get out.
			s.awaitCommitted() // So that no earlier post holds such a commit back.
			tx, err := s.pool.Begin(t.Context())
			check(t, err)
			_, err = tx.Exec(t.Context(), "lock modpipe.post in share mode")
			check(t, err)
			s.produce(postsJSON(total, total+1)...)
			total++
			eventually(t, "a blocked write", func() bool {
				return s.count("migration, pg_stat_activity where wait_event_type = 'Lock' and query like '%insert "+
					"into modpipe.post%'") > 0
			})
			time.Sleep(time.Second) // The fault itself: how long the database stalls.
			for _, w := range workers {
				w.kill()
			}
			_, err = tx.Exec(t.Context(),
				"select pg_terminate_backend(pid, 5000) from pg_stat_activity where wait_event_type = 'Lock'")
			check(t, errors.Join(err, tx.Rollback(t.Context())))
			workers = []*process{startWorker(), startWorker(), startWorker()}
		},
	}
	events = slices.Repeat(events, max(*faultPosts/20_000, 1))
	schedule.Shuffle(len(events), func(i, j int) { events[i], events[j] = events[j], events[i] })

	for i, event := range events {
		from := *faultPosts * i / len(events)
		to := *faultPosts * (i + 1) / len(events)
		s.produce(postsJSON(from, to)...)
		s.awaitSent("Post "+strconv.Itoa(from+schedule.IntN((to-from)/4))+" ", 1)
		event()
		// Unlike Kafka, the embedded broker never expires a member that died while it waited to join. It drops one only
		// in the next rebalance, which this worker's leaving starts.
		visitor := startWorker()
		visitor.await("consuming")
		visitor.stop()
	}
	s.awaitCommitted()
	for _, w := range workers {
		w.stop()
	}
	s.awaitCount("results", 0) // This lets the pool replace the connections that the restarts broke.
	s.verify(total)
	s.summariesAgree()
	equal(t, "dead letters", s.count("dead_letters"), 0)
	equal(t, "posts with a verdict", s.distinctKeys("verdicts"), total)
}
