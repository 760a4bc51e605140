//go:build bench

package test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// BenchmarkReports upgrades a database of format 1, and times the reports on it as a team's work goes on: as it is,
// with a labelled sample and an audit, and after a new model has scored a few of its posts again.
func BenchmarkReports(b *testing.B) {
	for _, millions := range []int{3, 30} {
		b.Run(fmt.Sprint(millions, "M"), func(b *testing.B) {
			s := upgraded(b, millions)
			s.savePolicy()
			timer := reportTimer{stack: s, url: s.start("serve", "--listen", "127.0.0.1:0").url()}
			timer.stage = fmt.Sprint(millions, "M: ")
			timer.plain()
			timer.stage = fmt.Sprint(millions, "M, sampled: ")
			timer.sampled()
			timer.stage = fmt.Sprint(millions, "M, rescored: ")
			timer.rescored()
		})
	}
}

func BenchmarkUpgrade(b *testing.B) { upgraded(b, 10) }

// upgraded fills a database of format 1 and times its upgrade. A user's view must read the same afterwards.
func upgraded(b *testing.B, millions int) *stack {
	s := benchStack(b)
	s.firstFormat()
	s.fill(millions * 1_000_000)
	testdb.Exec(b, s.pool, "create view public.mine as select * from modpipe.result_history")
	const size = "select pg_database_size(current_database())"
	const content = `select (select count(*) from public.mine) || ' ' ||
		(select sum(hashtext(mine::text)) from public.mine where id like '%00')`
	sizeBefore, contentBefore := testdb.Value[float64](b, s.pool, size), testdb.Value[string](b, s.pool, content)
	seconds, _ := s.timed("migrate")
	s.want(contentBefore, content)
	row(fmt.Sprint(millions, "M: the upgrade"), "5 minutes for 10 million; 15% more disk",
		"%.0f s, %.1f%% more than %.1f GB",
		seconds, 100*(testdb.Value[float64](b, s.pool, size)/sizeBefore-1), sizeBefore/1e9)
	return s
}

// reportTimer adds a row for each command and request, with the median of three runs and the first of them.
type reportTimer struct {
	*stack
	url, stage string
}

func (r reportTimer) measure(name, target string, ask func()) {
	var times []float64
	for range 3 {
		start := time.Now()
		ask()
		times = append(times, time.Since(start).Seconds())
	}
	row(r.stage+name, target, "%.2f s (first %.2f s)", slices.Sorted(slices.Values(times))[1], times[0])
}

func (r reportTimer) commands(target string, commands ...string) {
	for _, command := range commands {
		r.measure(command, target, func() { r.run(strings.Fields(command)...) })
	}
}

func (r reportTimer) requests(paths ...string) {
	daysAgo := func(n int) string { return time.Now().UTC().AddDate(0, 0, -n).Format(time.RFC3339) }
	times := strings.NewReplacer("=1d", "="+daysAgo(1), "=30d", "="+daysAgo(30))
	for _, path := range paths {
		r.measure("/api/"+path, "under 1 s", func() {
			if status, text := get(r.t, r.url+"/api/"+times.Replace(path)); status != http.StatusOK {
				r.t.Errorf("%s: %d %s", path, status, text)
			}
		})
	}
}

func (r reportTimer) plain() {
	r.commands("under 2 s", "stats", "stats --since 1d")
	r.commands("under 1 s", "whatif --policy main --estimate", "drift --policy main --estimate",
		"calibrate --category harassment --estimate")
	r.commands("in proportion to the scope", "whatif --policy main --since 1d", "whatif --policy main")
	r.requests("catalog", "status", "stats", "stats?since=1d", "posts?id=00000100",
		"text?source=forum&id=00000100&model=stand-in@2",
		"queue", "queue?order=nearest", "queue?category=violence", "queue?since=1d",
		"calibration", "calibration?threshold=0.3&reuse=true", "calibration?since=1d",
		"drift?policy=main", "drift?split=30d")

	const whatIf = "whatif --block harassment=0.5"
	exact := reportOf[analysis.WhatIf](r.stack, whatIf).After["block"]
	estimate := reportOf[analysis.WhatIf](r.stack, whatIf+" --estimate")
	row(r.stage+"an estimate of a 1% rate", "within 2%", "%d (%.0f to %.0f) for %d", estimate.After["block"],
		estimate.Intervals["block"].Low, estimate.Intervals["block"].High, exact)
}

func (r reportTimer) sampled() {
	r.run("policy", "save", "live", r.write("live.yaml",
		"{model: stand-in, revision: 2, thresholds: {harassment: {review: 0.3, block: 0.8}}}"))
	r.labelSample("--category", "harassment")
	r.labelSample("--policy", "live", "--since", "7d")
	r.commands("under 1 s", "calibrate --category harassment --estimate", "drift --policy main --estimate")
	r.requests("queue?order=sample&all=true", "queue?order=audit&all=true", "queue?order=disagreements",
		"quality?policy=live", "calibration", "drift?policy=main")
}

func (r reportTimer) rescored() {
	r.timed("rescore", "--sample", "2000", "--labelled", "--model", "builtin")
	r.commands("under 1 s", "whatif --model builtin --block harassment=0.5 --estimate",
		"calibrate --category harassment --estimate", "drift --policy live --estimate")
	r.requests("stats", "queue", "calibration", "calibration?model=stand-in@2", "drift?policy=live")
}
