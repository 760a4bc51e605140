//go:build bench

package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/store"
)

// fill stores that many results of revision 2 over 90 days, with texts of 200 bytes. A fiftieth have a result of
// revision 1 too, and 2,000 a label. Most scores are tiny, and about 1% of the posts are flagged.
func (s *stack) fill(rows int) {
	var columns, scores []string
	for _, category := range store.Categories() {
		columns = append(columns, db.Column(category))
		scores = append(scores, "exp(-14 * random() ^ 0.3)")
	}
	scores[0] = "score"
	testdb.Exec(s.t, s.pool, fmt.Sprintf(`
		insert into modpipe.model (name, revision) values ('stand-in', 1), ('stand-in', 2);
		insert into modpipe.post (source, id, model, revision, archive, lane, seq, version_at, created_at, text_hash,
		chunks, worst_end,
			present, flag_known, typed, on_text, flag_true, flagged, text, %s)
		select 'forum', n::text, 'stand-in', 2, true, 1, n, now(), now() - interval '90 days' * n / %[3]d, n, 1, 200,
			8191, 8191, 8191, 8191, (score >= 0.5)::int, score >= 0.5,
			rpad('Post ' || n, 200, ' Plain words fill the line.'), %[2]s
		from (select n, exp(-14 * random() ^ 0.65) as score from generate_series(1, %[3]d) n) g;
		insert into modpipe.past_result select * from modpipe.post where seq %% 50 = 0;
		update modpipe.past_result set revision = 1, harassment = harassment ^ 1.3;
		insert into modpipe.label (source, id, category, label, text_hash)
		select source, id, 'harassment', random() < harassment + 0.02, text_hash from modpipe.post
		where seq %% 50 = 0 limit 2000`,
		strings.Join(columns, ", "), strings.Join(scores, ", "), rows))
	testdb.Exec(s.t, s.pool, "vacuum analyze")
	testdb.Exec(s.t, s.pool, "checkpoint")
	s.run("policy", "save", "main", s.write("policy.yaml",
		"{model: stand-in, revision: 1, thresholds: {harassment: {review: 0.3, block: 0.8}, hate: {review: "+
			"0.2, block: 0.7}, violence: {block: 0.5}}}"))
}

func BenchmarkAnalysis(b *testing.B) {
	s := benchStack(b)
	s.fill(5_000_000)
	for _, c := range []struct{ command, target string }{
		{"whatif --policy main", "under 2 s and 100 MB"}, {"stats", "under 5 s and 100 MB"},
		{"calibrate --category harassment", ""}, {"drift --policy main", ""},
	} {
		seconds, mb := s.timed(strings.Fields(c.command)...)
		row(strings.Fields(c.command)[0]+" on five million rows", c.target, "%.2f s, %.0f MB", seconds, mb)
	}
}

func BenchmarkDashboard(b *testing.B) {
	s := benchStack(b)
	s.fill(1_000_000)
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
