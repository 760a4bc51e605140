//go:build bench

package test

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// contest measures modpipe, and Bento in turn with it if BENTO names its binary. Each turn is a
// sub-benchmark, so that its Postgres and broker are gone before the next begins.
func contest[T any](b *testing.B, rounds int, measure func(s *stack, start func() *process) T) (ours, bento []T) {
	turns := []func(){func() {
		b.Run("modpipe", func(b *testing.B) {
			s := benchStack(b).withBroker(6)
			s.api.Set(sandbox.Behaviour{})
			ours = append(ours, measure(s, func() *process { return s.start("run", "--concurrency", "16") }))
		})
	}}
	if os.Getenv("BENTO") != "" {
		turns = append(turns, func() {
			b.Run("Bento", func(b *testing.B) { bento = append(bento, measure(bentoStack(b))) })
		})
	}
	for range rounds {
		for _, turn := range turns {
			turn()
		}
		slices.Reverse(turns) // So that a drift in the machine's speed favours neither.
	}
	if b.Failed() {
		b.FailNow()
	}
	return ours, bento
}

func bentoStack(b *testing.B) (s *stack, start func() *process) {
	s, _ = ownPostgres(b)
	s.withBroker(6).api.Set(sandbox.Behaviour{})
	testdb.Exec(b, s.pool, `create schema modpipe; create table modpipe.dead_letters (payload bytea);
		create table modpipe.results (id text primary key, text text, model text, flagged bool, categories jsonb,
		category_scores jsonb)`)
	return s, func() *process {
		cmd := exec.CommandContext(context.Background(), os.Getenv("BENTO"), "-c",
			cmp.Or(os.Getenv("BENTO_CONFIG"), "testdata/bento.yaml"))
		cmd.Env = slices.Concat(s.env, []string{"BROKERS=" + s.seeds[0], "THREADS=16", "REQUESTS_PER_SECOND=1000000"})
		return launch(b, cmd)
	}
}

type throughput struct{ postsPerSecond, cpuMicros, mb float64 }

// spread formats the median of one figure, and its range.
func spread(format string, runs []throughput, figure func(throughput) float64) string {
	var values []float64
	for _, run := range runs {
		values = append(values, figure(run))
	}
	slices.Sort(values)
	return fmt.Sprintf(format+" ("+format+" to "+format+")", values[len(values)/2], values[0], values[len(values)-1])
}

// BenchmarkThroughput takes several rounds, because a machine's speed drifts by more than the margin of the target.
func BenchmarkThroughput(b *testing.B) {
	const posts, rounds = 200_000, 5
	ours, bento := contest(b, rounds, func(s *stack, start func() *process) throughput {
		s.produce(postsJSON(0, posts)...)
		worker := start()
		peak := worker.peakMB()
		for s.api.Usage().Inputs < 40 && worker.running() { // Past any probe and canaries.
			time.Sleep(time.Millisecond)
		}
		began := time.Now()
		seconds := 0.0
		eventually(s.t, "the rows", func() bool {
			seconds = time.Since(began).Seconds() // A count sees the rows as of its start.
			return s.api.Usage().Inputs >= posts && s.count("results") >= posts
		})
		worker.stop()
		state := worker.cmd.ProcessState
		return throughput{
			postsPerSecond: posts / seconds,
			cpuMicros:      (state.UserTime() + state.SystemTime()).Seconds() * 1e6 / posts,
			mb:             peak(),
		}
	})

	rate := func(t throughput) float64 { return t.postsPerSecond }
	cpu := func(t throughput) float64 { return t.cpuMicros }
	memory := func(t throughput) float64 { return t.mb }
	report := func(scenario, target string, runs []throughput) {
		row(scenario, "", "%s posts/s", spread("%.0f", runs, rate))
		row("", "", "%s µs of CPU a post", spread("%.1f", runs, cpu))
		row("", target, "%s MB", spread("%.0f", runs, memory))
	}
	report("200,000 posts, instant API", "under 120 MB", ours)
	if bento == nil {
		return
	}
	report("  Bento", "", bento)
	var ratios []throughput
	for i := range bento {
		ratios = append(ratios, throughput{
			postsPerSecond: rate(ours[i]) / rate(bento[i]),
			cpuMicros:      cpu(ours[i]) / cpu(bento[i]),
		})
	}
	row("  modpipe to Bento", "4 times the rate", "%s times the rate", spread("%.2f", ratios, rate))
	row("", "0.25 of the CPU", "%s of the CPU", spread("%.2f", ratios, cpu))
}

// untilStored produces a post and returns how long its row takes.
func (s *stack) untilStored(id int) time.Duration {
	start := time.Now()
	s.produce(postJSON(id, textOf(id)))
	for s.count(fmt.Sprintf("results where id = '%d'", id)) < 1 && time.Since(start) < patience {
		time.Sleep(200 * time.Microsecond)
	}
	return time.Since(start)
}

func BenchmarkLatency(b *testing.B) {
	ours, bento := contest(b, 1, func(s *stack, start func() *process) float64 {
		worker := start()
		defer worker.stop()
		var samples []time.Duration
		for id := range 310 {
			samples = append(samples, s.untilStored(id))
			time.Sleep(30 * time.Millisecond)
		}
		return p95(samples[10:])
	})
	row("one post on a quiet topic", "p95 under 20 ms", "p95 %.1f ms", ours[0])
	if bento != nil {
		row("  Bento", "", "p95 %.1f ms, %.1f times modpipe's", bento[0], bento[0]/ours[0])
	}
}
