//go:build browser

package test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

var screenshots = flag.String("screenshots", "", "folder in which to save a picture of every page")

func TestBrowserLabelsTunesAndSaves(t *testing.T) {
	s := newStack(t)
	truth := s.forum(1000)
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)

	b.open(base + "/review")
	blur := `getComputedStyle(document.querySelector(".passage span")).filter`
	contains(t, b.eval(blur), "blur")
	b.do(chromedp.KeyEvent("s"))
	equal(t, "the filter after asking", b.eval(blur), "none")
	first := b.text("#post-id")
	b.do(chromedp.KeyEvent("yu"))
	b.await(`document.getElementById("status").textContent.startsWith("Removed")`)
	equal(t, "the post and the labels after undo", fmt.Sprint(b.text("#post-id"), s.count("labels")), first+"0")
	for i := range 60 { // Over two pages of the queue.
		b.await(fmt.Sprintf(`document.getElementById("post-%d")`, i+1))
		b.do(chromedp.KeyEvent(map[bool]string{true: "y", false: "n"}[truth[b.text("#post-id")]]))
	}
	s.awaitCount("labels", 60)
	s.want("60", `select count(*) from modpipe.labels
		where id in (select id from modpipe.results order by harassment desc limit 60)`)
	positives := s.count("labels where label")
	s.label(truth, func(id string) bool { return s.count("labels where id = '"+id+"'") == 1 })
	equal(t, "positives once the true labels are imported over the typed ones",
		s.count("labels where label"), positives)
	s.label(truth, everyPost)

	b.open(base + "/calibrate")
	agrees := func(c analysis.Calibration) {
		t.Helper()
		equal(t, "the page's figures",
			b.text("#precision")+" "+b.text("#recall")+" "+b.text("#flagged")+" "+b.text("#per-day"),
			fmt.Sprintf("%.1f%% %.1f%% %d %v", 100**c.Precision, 100**c.Recall, c.Flagged, *c.FlaggedPerDay))
	}
	best := s.calibrate("")
	agrees(best)
	box := decode[struct{ X, Y, Width float64 }](t,
		b.eval(`JSON.stringify(document.getElementById("histogram").getBoundingClientRect())`))
	b.do(chromedp.DragAndDropXY(box.X+box.Width*0.3, box.Y+100, box.X+box.Width*0.7, box.Y+100, 8),
		chromedp.SendKeys("#slider", kb.ArrowRight))
	b.await(`new URLSearchParams(location.search).get("threshold") === document.getElementById("threshold").value`)
	threshold := b.eval(`document.querySelector(".tiles").dataset.threshold`)
	near(t, "the dragged threshold", decode[float64](t, threshold), 0.69, 0.03)
	dragged := s.calibrate("--threshold " + threshold)
	agrees(dragged)
	s.want(b.text(".pair:last-child .card:last-child bdi"),
		"select id from modpipe.results where harassment >= $1 order by harassment limit 1", *dragged.Threshold)
	s.want(b.text(".pair:last-child .card:first-child bdi"),
		"select id from modpipe.results where harassment < $1 order by harassment desc limit 1", *dragged.Threshold)

	b.do(chromedp.Click("#save"))
	b.await(`document.getElementById("saved").textContent.startsWith("Saved main@1")`)
	equal(t, "the saved threshold",
		*reportOf[policy.Policy](s, "policy show main").Thresholds["harassment"].Review, *dragged.Threshold)
	b.open(b.eval("location.href"))
	agrees(dragged)
}

func TestBrowserShowsHostileTextAsText(t *testing.T) {
	s := newStack(t)
	const hostile = `"><img src=x onerror="window.ran=1"><script>window.ran=1</script><svg onload=window.ran=1>`
	s.behave(sandbox.Behaviour{Model: "<b>m</b>"})
	file := s.write("a.jsonl", fmt.Sprintf(`{"id":%q,"text":%q,"image_url":"http://127.0.0.1:1/never.png"}`+"\njunk",
		hostile, hostile+" idiot"))
	s.backfill(file, "--source", hostile)
	s.run("scores", "import", s.write("v.csv", "id,score\n\""+strings.ReplaceAll(hostile, `"`, `""`)+"\",0.5\n"),
		"--source", hostile, "--model", hostile, "--category", "harassment")
	s.env = append(s.env, "MODPIPE_TOKEN="+token)
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	b.open(base)
	b.do(chromedp.SendKeys("input[name=token]", token+kb.Enter))
	b.await(`document.getElementById("posts")`)

	for page, shown := range map[string]string{"/": "invalid_json", "/review": hostile + " idiot",
		"/review?id=" + url.QueryEscape(hostile): hostile + " idiot",
		"/calibrate":                             hostile + " idiot", "/drift": hostile,
		"/review?category=" + url.QueryEscape(hostile): "onerror"} {
		b.open(base + page)
		contains(t, b.text("main"), shown)
		equal(t, page+": what ran, foreign elements, and foreign requests",
			b.eval(`[window.ran, document.querySelectorAll("body :is(b, script, img:not(.brand img), [onload])").length,
			performance.getEntriesByType("resource")
				.filter((r) => !/^\/(api|static)\//.test(r.name.replace(location.origin, ""))).length]`), ",0,0")
	}
	equal(t, "markup from a string",
		b.eval(`(() => { try { document.body.innerHTML = "<b>"; } catch (e) { return e.name; } })()`), "TypeError")
}

func TestBrowserFitsEveryPageFullAndEmpty(t *testing.T) {
	s := newStack(t)
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	visit := func(state string, phrases map[string]string) {
		for _, look := range []struct {
			scheme string
			width  int64
		}{{"light", 1280}, {"dark", 375}} {
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
				emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme",
					Value: look.scheme}}})
			check(t, err)
			b.do(chromedp.EmulateViewport(look.width, 800))
			for page, phrase := range phrases {
				b.open(base + "/" + page)
				b.await(`[...document.querySelectorAll(".chart")].every((chart) => chart.firstChild)`)
				contains(t, b.text("body"), phrase)
				equal(t, page+" is too wide, or shows a stray value",
					b.eval(`document.documentElement.scrollWidth > innerWidth ||
					/undefined|NaN|\bnull|false/.test(document.body.innerHTML.replace(/="false"/g, ""))`), "false")
				if *screenshots != "" {
					picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
					check(t, errors.Join(err, os.WriteFile(filepath.Join(*screenshots,
						fmt.Sprintf("%s-%s-%s.png", cmp.Or(page, "overview"), state, look.scheme)), picture, 0o644)))
				}
			}
		}
	}
	visit("empty", map[string]string{
		"":          "modpipe backfill",
		"review":    "modpipe backfill",
		"calibrate": "modpipe labels sample",
		"drift":     "modpipe rescore",
	})

	file := s.write("samples.jsonl", string(sandbox.SampleLines(time.Now()))+"junk\n")
	s.backfill(file, "--source", "samples")
	s.start("labels", "import", file, "--source", "samples", "--category", "harassment").fails(1,
		"could not read 1 row")
	s.run("calibrate", "--category", "harassment", "--save", "main")
	visit("labelled", map[string]string{"calibrate": "230 labels"})
	s.behave(sandbox.Behaviour{Shift: 1})
	s.run("rescore")
	testdb.Exec(t, s.pool, "delete from modpipe.label where id like '%7'")
	s.hold("Post 900 ")
	s.start("backfill", s.writePosts("archive.jsonl", 1500), "--tpm", "5000000")
	s.awaitCount("worker where (report ->> 'posts_per_second')::float > 0", 1)
	visit("full", map[string]string{
		"":          "running",
		"review":    "Is this harassment?",
		"calibrate": "The model has changed",
		"drift":     "Thresholds of main@1",
	})
}
