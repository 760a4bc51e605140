//go:build bench

package test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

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
