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
		key := "n"
		if truth[b.text("#post-id")] {
			key = "y"
		}
		b.do(chromedp.KeyEvent(key))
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

// visit checks that each page fits a wide light window and a narrow dark one, and shows its phrase.
func (b tab) visit(base, state string, phrases map[string]string) {
	b.t.Helper()
	for scheme, width := range map[string]int64{"light": 1280, "dark": 375} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
		check(b.t, err)
		b.do(chromedp.EmulateViewport(width, 800))
		for page, phrase := range phrases {
			b.open(base + "/" + page)
			b.await(`[...document.querySelectorAll(".chart")].every((chart) => chart.firstChild)`)
			contains(b.t, b.text("body"), phrase)
			equal(b.t, page+" is too wide, or shows a stray value",
				b.eval(`document.documentElement.scrollWidth > innerWidth ||
				/undefined|NaN|\bnull|false/.test(document.body.innerHTML.replace(/="false"/g, ""))`), "false")
			if *screenshots != "" {
				path, _, _ := strings.Cut(page, "?")
				name := fmt.Sprintf("%s-%s-%s.png", cmp.Or(path, "overview"), state, scheme)
				picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
				check(b.t, errors.Join(err, os.WriteFile(filepath.Join(*screenshots, name), picture, 0o644)))
			}
		}
	}
}

func TestBrowserKeepsEachReviewersJudgements(t *testing.T) {
	s := newStack(t)
	s.forum(40)
	s.run("labels", "sample", "--category", "harassment", "--size", "40")
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	become := func(name, page string) {
		b.open(base + page)
		b.eval(`document.getElementById("reviewer").value = ""`)
		b.do(chromedp.SendKeys("#reviewer", name+kb.Enter))
		b.await(`localStorage.getItem("reviewer") === "` + name + `"`)
		b.await(`document.querySelector("main[aria-busy=false]")`)
	}
	press := func(key, status string) {
		b.do(chromedp.KeyEvent(key))
		b.await(`document.getElementById("status").textContent.startsWith("` + status + `")`)
	}
	const judgements = `select string_agg(reviewer || ' ' || label, ',' order by reviewer) from modpipe.judgements
		where is_current and id = $1`

	become("first", "/review")
	top := b.text("#post-id")
	press("y", "Saved")
	s.want("hand", "select chosen from modpipe.labels where id = $1", top)
	become("second", "/review")
	equal(t, "the second reviewer's post, and the labels shown",
		b.text("#post-id")+b.eval(`document.querySelectorAll("main .badge").length`), top+"0")
	press("n", "Saved")
	s.want("first true,second false", judgements, top)

	become("third", "/review?order=disagreements")
	b.visit(base, "tied", map[string]string{"review?order=disagreements": "Posts with a tied vote"})
	press("n", "Saved")
	s.want("false", "select label from modpipe.labels where id = $1", top)
	become("fourth", "/review?id="+top)
	contains(t, b.text("main"), "the majority said no")
	press("y", "Saved")
	press("u", "Removed")
	s.want("first true,second false,third false", judgements, top)

	b.open(base + "/review?order=sample&unlabelled=true")
	sampled := b.text("#post-id")
	press("n", "Saved")
	s.want("sample", "select chosen from modpipe.labels where id = $1", sampled)
	b.open(base + "/review?order=sample&unlabelled=true")
	sought := b.text("#post-id")
	b.open(base + "/review?order=sample&id=" + sought)
	press("n", "Saved")
	s.want("hand", "select chosen from modpipe.labels where id = $1", sought)

	b.open(s.start("serve", "--listen", "127.0.0.1:0", "--user-header", "X-User").url() + "/review")
	equal(t, "the name's field behind a proxy", b.eval(`document.getElementById("reviewer").disabled`), "true")
	press("y", "That did not work. Labelling needs")
}

func TestBrowserShowsQualityAndEstimates(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 3000, 0.8)
	s.judge(s.draw(posts, "--category harassment --size 200"))
	for _, threshold := range []string{"0.7", "0.5", "0.3"} {
		s.run("calibrate", "--category", "harassment", "--threshold", threshold, "--save", "main")
		s.judge(s.draw(posts, "--policy main --size 300"))
	}
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	agrees := func(a analysis.Accuracy, p analysis.Prevalence) {
		t.Helper()
		equal(t, "the page's figures",
			fmt.Sprintln(b.text("#precision"), b.text("#recall"), b.text("#prevalence"), b.text("#represented")),
			fmt.Sprintf("%.1f%% %.1f%% %.1f%% 3,000\n", 100**a.Precision, 100**a.Recall, 100**p.Prevalence))
		contains(t, b.text(".tiles"),
			fmt.Sprintf("%.1f%% to %.1f%%", 100*p.PrevalenceInterval.Low, 100*p.PrevalenceInterval.High))
	}
	b.visit(base, "audited", map[string]string{"quality?by=language": "By language"})
	q := reportOf[analysis.Quality](s, "quality --policy main")
	agrees(q.Accuracy, q.Prevalence)
	equal(t, "intervals in the trends", b.eval(`document.querySelectorAll(".whisker").length`), "9")
	b.open(base + "/calibrate?threshold=0.5")
	c := s.calibrate("--threshold 0.5")
	agrees(c.Accuracy, c.Prevalence)

	s.run("labels", "sample", "--policy", "main", "--size", "50")
	b.open(base + "/review?order=audit")
	audited := b.text("#post-id")
	b.do(chromedp.KeyEvent("n"))
	s.awaitCount("labels where chosen = 'audit' and id = '"+audited+"'", 1)
}

func TestBrowserSaysWhatAPartialRescoreCanShow(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 3000, 0.8)
	s.judge(posts.where(func(p knownPost) bool { return p.score > 0.5 }))
	s.run("calibrate", "--category", "harassment", "--threshold", "0.5", "--save", "main")
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	s.behave(sandbox.Behaviour{Shift: 0.8})
	s.run("rescore", "--labelled")
	b.visit(base, "unrated", map[string]string{"calibrate": "No rate can be given"})
	equal(t, "posts flagged without a rate", b.text("#flagged"), "–")
	s.run("rescore", "--sample", "600")
	b.visit(base, "estimated", map[string]string{"drift": "Thresholds of main@1"})
	b.visit(base, "estimated", map[string]string{"calibrate": "are estimates"})
	contains(t, b.text("#flagged"), "about")

	d := reportOf[analysis.Drift](s, "drift --policy main")
	kept, rate := d.Proposals[0].KeepFlagRateInterval, d.Proposals[0].UnchangedRateInterval
	b.open(base + "/drift")
	contains(t, b.text("main"), "flag rates at unchanged thresholds", fmt.Sprintf("%.3f to %.3f", kept.Low, kept.High),
		fmt.Sprintf("%.1f%% to %.1f%%", 100*rate.Low, 100*rate.High))
	b.visit(base, "estimated", map[string]string{"?model=stand-in@2": "at 95%"})
}

func TestBrowserFitsEveryPageFullAndEmpty(t *testing.T) {
	s := newStack(t)
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	visit := func(state string, phrases map[string]string) { b.visit(base, state, phrases) }
	visit("empty", map[string]string{
		"":          "modpipe backfill",
		"review":    "modpipe backfill",
		"calibrate": "modpipe labels sample",
		"quality":   "modpipe labels sample --policy",
		"drift":     "modpipe backfill",
	})

	file := s.write("samples.jsonl", string(sandbox.SampleLines(time.Now()))+"junk\n")
	s.backfill(file, "--source", "samples")
	s.start("labels", "import", file, "--source", "samples", "--category", "harassment").fails(1,
		"could not read 1 row")
	s.run("calibrate", "--category", "harassment", "--save", "main")
	visit("labelled", map[string]string{
		"calibrate": "230 labels", "quality": "no labelled audit yet", "drift": "modpipe rescore",
		"review": "enter a name under Reviewer",
	})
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

func TestBrowserWarnsOfScoresFromModelsForTrials(t *testing.T) {
	s := newStack(t)
	base := s.start("serve", "--listen", "127.0.0.1:0").url()
	b := newTab(t)
	banners := func(want map[string]string) {
		t.Helper()
		for page, leads := range want {
			b.open(base + page)
			const script = `[...document.querySelectorAll("#banner strong")].map((e) => e.innerText.trim()).join(" ")`
			equal(t, "the banner of "+page, b.eval(script), leads)
		}
	}
	const builtin, standIn = "Scores of the built-in model.", "Scores of the stand-in."
	banners(map[string]string{"/": ""})

	s.backfill(s.writePosts("posts.jsonl", 40), "--model", "builtin")
	banners(map[string]string{"/": builtin, "/review": builtin, "/calibrate": builtin, "/quality": builtin})
	contains(t, b.text("#banner"), "not for enforcement")

	s.run("rescore")
	s.behave(sandbox.Behaviour{Model: "real"})
	s.run("rescore", "--model", "real")
	const mixed = "This may include scores of the built-in model. This may include scores of the stand-in."
	banners(map[string]string{
		"/":                                   mixed,
		"/?model=real@1":                      "",
		"/review?model=real@1":                "",
		"/review?model=stand-in@1":            standIn,
		"/calibrate":                          "",
		"/calibrate?model=builtin@1":          builtin,
		"/drift?from=stand-in@1&to=real@1":    standIn,
		"/drift?from=builtin@1&to=stand-in@1": builtin + " " + standIn,
	})
}
