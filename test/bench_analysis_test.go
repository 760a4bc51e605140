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

// BenchmarkReports upgrades a database of format 1, and then times the reports on it.
func BenchmarkReports(b *testing.B) {
	for _, millions := range []int{3, 10, 30} {
		b.Run(fmt.Sprint(millions, "M"), func(b *testing.B) {
			s := benchStack(b)
			s.firstFormat()
			s.fill(millions * 1_000_000)
			on := fmt.Sprintf(" on %d million rows", millions)
			size := func() float64 {
				return testdb.Value[float64](b, s.pool,
					"select pg_database_size(current_database())")
			}
			before := size()
			seconds, _ := s.timed("migrate")
			row("the upgrade"+on, "5 minutes for 10 million; 15% more disk", "%.0f s, %.1f%% more than %.1f GB",
				seconds, 100*(size()/before-1), before/1e9)
			s.savePolicy()
			s.timeReports(on)
			s.timeRequests(on)
		})
	}
}

func (s *stack) timeReports(on string) {
	for _, c := range []struct{ command, target string }{
		{"stats", "under 2 s"}, {"stats --since 1d", "under 2 s"},
		{"whatif --policy main --estimate", "under 1 s"}, {"drift --policy main --estimate", "under 1 s"},
		{"calibrate --category harassment --estimate", "under 1 s"},
		{"whatif --policy main --since 1d", "in proportion to the day"}, {"whatif --policy main", ""},
	} {
		var times []float64
		for range 3 {
			seconds, _ := s.timed(strings.Fields(c.command)...)
			times = append(times, seconds)
		}
		row(c.command+on, c.target, "%.2f s", slices.Sorted(slices.Values(times))[1])
	}
	whatIf := []string{"whatif", "--block", "harassment=0.5", "--json"}
	exact := decode[analysis.WhatIf](s.t, s.run(whatIf...)).After["block"]
	estimate := decode[analysis.WhatIf](s.t, s.run(append(whatIf, "--estimate")...))
	row("an estimate of a 1% rate"+on, "within 2%", "%d (%.0f to %.0f) for %d", estimate.After["block"],
		estimate.Intervals["block"].Low, estimate.Intervals["block"].High, exact)
}

func (s *stack) timeRequests(on string) {
	url := s.start("serve", "--listen", "127.0.0.1:0").url()
	daysAgo := func(n int) string { return time.Now().UTC().AddDate(0, 0, -n).Format(time.RFC3339) }
	for _, path := range []string{
		"catalog", "status", "stats", "stats?since=" + daysAgo(1), "queue", "queue?order=nearest", "queue?order=sample",
		"queue?category=violence", "queue?since=" + daysAgo(1), "calibration", "calibration?threshold=0.3&reuse=true",
		"calibration?since=" + daysAgo(1), "drift?policy=main", "drift?split=" + daysAgo(30),
	} {
		var times []float64
		for range 3 {
			start := time.Now()
			if status, text := get(s.t, url+"/api/"+path); status != http.StatusOK {
				s.t.Errorf("%s: %d %s", path, status, text)
			}
			times = append(times, time.Since(start).Seconds())
		}
		row("/api/"+strings.Split(path, "=20")[0]+on, "under 1 s", "%.2f s", slices.Sorted(slices.Values(times))[1])
	}
}

func BenchmarkDashboard(b *testing.B) {
	s := benchStack(b)
	s.firstFormat()
	s.fill(1_000_000)
	s.run("migrate")
	s.savePolicy()
	url := s.start("serve", "--listen", "127.0.0.1:0").url()
	browser := newTab(b)
	browser.open(url + "/review?id=1") // So that the browser's own start is not measured.
	for _, page := range []string{
		"/", "/review", "/review?order=nearest", "/drift",
		"/drift?split=" + time.Now().AddDate(0, 0, -30).Format(time.DateOnly), "/calibrate",
	} {
		start := time.Now()
		browser.open(url + page)
		row("page "+strings.Split(page, "=2")[0]+" on a million rows", "under 1 s", "%.2f s",
			time.Since(start).Seconds())
		if browser.eval(`document.querySelector(".empty")`) != "null" {
			b.Errorf("%s says: %s", page, browser.text("main"))
		}
	}
	var moves []time.Duration
	for step := range 60 {
		millis := browser.eval(fmt.Sprintf(`new Promise((done) => {
			const start = performance.now(), slider = document.getElementById("slider");
			new MutationObserver(() => done(performance.now() - start))
				.observe(document.querySelector(".tiles"), { childList: true });
			slider.value = %d;
			slider.dispatchEvent(new Event("input"));
		})`, 7+16*step))
		moves = append(moves, time.Duration(decode[float64](b, millis)*float64(time.Millisecond)))
	}
	row("a threshold move, to the redrawn figures", "under 100 ms", "p95 %.0f ms", p95(moves))
}
