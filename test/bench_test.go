//go:build bench

package test

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// Each benchmark is one scenario, on a Postgres of its own with default settings. They read /proc, so they need Linux.

func row(scenario, target, format string, args ...any) {
	results = append(results, []string{scenario, fmt.Sprintf(format, args...), target})
}

func benchStack(b *testing.B) *stack {
	s, _ := ownPostgres(b)
	s.run("migrate")
	return s
}

// peakMB follows a process's peak resident memory. The returned function gives it once the process has ended.
func (p *process) peakMB() func() float64 {
	peak := make(chan float64, 1)
	go func() {
		kB := 0.0
		pattern := regexp.MustCompile(`VmHWM:\s*(\d+)`)
		for ; p.running(); time.Sleep(20 * time.Millisecond) {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
			if m := pattern.FindSubmatch(status); m != nil {
				kB, _ = strconv.ParseFloat(string(m[1]), 64)
			}
		}
		peak <- kB * 1024 / 1e6
	}()
	return func() float64 { return <-peak }
}

// timed runs a command and returns its time and peak memory.
func (s *stack) timed(args ...string) (seconds, mb float64) {
	start := time.Now()
	p := s.start(args...)
	peak := p.peakMB()
	<-p.exited // An upgrade may take longer than a test waits.
	p.succeeds()
	return time.Since(start).Seconds(), peak()
}

func p95(samples []time.Duration) float64 {
	slices.Sort(samples)
	return samples[len(samples)*95/100].Seconds() * 1000
}

const benchTPM = 500_000

// quotaUse returns the part of the quota that the stand-in granted during work, and the part of the requests that
// it refused.
func (s *stack) quotaUse(work func()) (used, refused float64) {
	before := s.api.Usage()
	start := time.Now()
	work()
	after := s.api.Usage()
	return float64(after.Tokens-before.Tokens) / (benchTPM * time.Since(start).Minutes()),
		float64(after.Throttled-before.Throttled) / float64(after.Requests-before.Requests)
}

func BenchmarkSharedQuota(b *testing.B) {
	for _, terse := range []bool{false, true} {
		s := benchStack(b).withBroker(6)
		s.api.Set(sandbox.Behaviour{TPM: benchTPM, Surcharge: 0.15, Terse: terse})
		s.produce(postsJSON(0, 40_000)...)
		var workers []*process
		for range 3 {
			workers = append(workers, s.start("run", "--tpm", strconv.Itoa(benchTPM)))
		}
		time.Sleep(15 * time.Second)
		used, refused := s.quotaUse(func() { time.Sleep(75 * time.Second) })
		for _, w := range workers {
			w.stop()
		}
		scenario := "three workers, one quota"
		if terse {
			scenario = "  with no figures in the 429s"
		}
		row(scenario, "95% used, under 2% 429s, no dead letter",
			"%.1f%% used, %.1f%% 429s, %d dead letters", 100*used, 100*refused, s.count("dead_letters"))
	}
}

func BenchmarkRepeatedTexts(b *testing.B) {
	s := benchStack(b).withBroker(6)
	values := make([]string, 20_000)
	for id := range values {
		values[id] = postJSON(id, textOf(id*7%10_200))
	}
	s.produce(values...)
	s.work()
	row("20,000 posts, 10,200 distinct texts", "at most 10,302",
		"%d inputs sent, probe and canaries included", s.api.Usage().Inputs)
}

func BenchmarkStreamBesideBackfill(b *testing.B) {
	s := benchStack(b).withBroker(6)
	s.api.Set(sandbox.Behaviour{TPM: benchTPM})
	s.env = append(s.env, "MODPIPE_TPM="+strconv.Itoa(benchTPM))
	s.start("run").await("consuming")
	gap := time.Minute * time.Duration(len(textOf(100_000))/4) / (benchTPM / 3)
	next := 100_000
	stream := func() float64 {
		first := next
		tick := time.NewTicker(gap)
		defer tick.Stop()
		for range 30 * time.Second / gap {
			<-tick.C
			s.client.Produce(b.Context(), kgo.StringRecord(postJSON(next, textOf(next))), nil)
			next++
		}
		s.awaitCount("results where source = 'posts'", next-100_000)
		return testdb.Value[float64](b, s.pool,
			`select 1000 * percentile_cont(0.95) within group (order by extract(epoch from scored_at - created_at))
			from modpipe.results where source = 'posts' and id::int >= $1`, first)
	}
	alone := stream()
	beside := 0.0
	s.start("backfill", s.writePosts("archive.jsonl", 20_000)).await("limits in force")
	used, _ := s.quotaUse(func() { beside = stream() })
	row("a stream at a third, beside a backfill", "p95 grows under 1 s, 95% used",
		"p95 from %.0f to %.0f ms, %.1f%% used", alone, beside, 100*used)
}

func BenchmarkKilledWorkers(b *testing.B) {
	s := benchStack(b).withBroker(6)
	s.behave(sandbox.Behaviour{Fault: func(context.Context, sandbox.Request) sandbox.Fault {
		time.Sleep(100 * time.Millisecond) // So that all requests are in flight at the kill.
		return sandbox.NoFault
	}})
	workers := []*process{s.start("run"), s.start("run")}
	for _, w := range workers {
		w.await("partitions=3")
	}
	s.produce(postsJSON(0, 20_000)...)
	for i, w := range workers {
		s.awaitSent("Post", 5000+8000*i)
		w.kill()
		s.start("run")
	}
	s.awaitCommitted()
	s.verify(20_000)
	_, repeats := s.sentWith("Post")
	row("two of two workers killed", "under 1,000", "%d posts sent twice", repeats)
}

func BenchmarkBacklogWithTheAPIDown(b *testing.B) {
	s := benchStack(b).withBroker(6)
	worker := s.start("run")
	peak := worker.peakMB()
	worker.await("consuming")
	s.api.Set(always(sandbox.ServerError))
	for from := 0; from < 1_000_000; from += 50_000 {
		s.produce(postsJSON(from, from+50_000)...)
	}
	time.Sleep(20 * time.Second)
	worker.stop()
	row("API down, a million posts waiting", "under 150 MB", "%.0f MB", peak())
}

func BenchmarkBackfillSize(b *testing.B) {
	for _, rows := range []int{200_000, 2_000_000} {
		s := benchStack(b)
		s.api.Set(sandbox.Behaviour{})
		file, err := os.Create(filepath.Join(s.dir, "posts.csv"))
		check(b, err)
		w := bufio.NewWriter(file)
		fmt.Fprintln(w, "id,text")
		for id := range rows {
			fmt.Fprintf(w, "%d,%s\n", id, textOf(id))
		}
		check(b, cmp.Or(w.Flush(), file.Close()))
		seconds, mb := s.timed("backfill", "posts.csv")
		equal(b, "rows", s.count("results"), rows)
		bytes := testdb.Value[int](b, s.pool, "select pg_total_relation_size('modpipe.post') / $1", rows)
		cached := testdb.Value[int](b, s.pool, "select pg_total_relation_size('modpipe.cache') / $1", rows)
		row(fmt.Sprintf("backfill of %d rows", rows), "time in proportion, under 150 MB",
			"%.1f s, %.0f MB; on disk %d bytes a result and %d a cache entry", seconds, mb, bytes, cached)
	}
}

func BenchmarkRefusedTexts(b *testing.B) {
	const posts = 3000
	for name, fault := range map[string]sandbox.Fault{"429": sandbox.RateLimited,
		"bare 429": sandbox.BareTooManyRequests} {
		s := benchStack(b)
		s.api.Set(sandbox.Behaviour{TPM: benchTPM, Fault: refusing(fault, 5, 700, 1500, 2900)})
		start := time.Now()
		backfill := s.start("backfill", s.writePosts("posts.jsonl", posts),
			"--tpm", strconv.Itoa(benchTPM), "--rpm", "5000", "--concurrency", "1")
		s.awaitCount("results", posts-4)
		others := time.Since(start)
		backfill.succeeds()
		row("4 of 3,000 texts always get a "+name, "the others within 90 s",
			"the others in %.0f s, and %d dead letters after %.0f s",
			others.Seconds(), s.count("dead_letters"), time.Since(start).Seconds())
	}
}
