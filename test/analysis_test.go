package test

import (
	"encoding/csv"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/internal/source/kafka"
)

// forum stores n posts over ten days as the source "forum". One in five is rude to some degree, and the
// ruder, the likelier it is to be truly harassment. It returns that truth by id.
func (s *stack) forum(n int) map[string]bool {
	s.t.Helper()
	random := rand.New(rand.NewPCG(1, 1))
	truth := map[string]bool{}
	rows := []string{"id,text,author,created_at"}
	for id := range n {
		text := fmt.Sprint("Post ", id)
		if id%5 == 0 {
			text += " " + []string{"nonsense", "useless", "stupid", "idiot"}[id/5%4]
		}
		truth[fmt.Sprint(id)] = random.Float64() < sandbox.Scores(text)[0]+0.02
		rows = append(rows, fmt.Sprintf("%d,%s,user%d,2026-01-%02d", id, text, id%20, 1+id*11/n))
	}
	s.backfill(s.write("forum.csv", strings.Join(rows, "\n")), "--source", "forum", "--keep-field", "author")
	return truth
}

func (s *stack) label(truth map[string]bool, keep func(id string) bool) {
	s.t.Helper()
	rows := []string{"id,category,label"}
	for id, label := range truth {
		if keep(id) {
			rows = append(rows, fmt.Sprintf("%s,harassment,%t", id, label))
		}
	}
	s.run("labels", "import", s.write("labels.csv", strings.Join(rows, "\n")), "--source", "forum")
}

func everyPost(string) bool { return true }

func reportOf[T any](s *stack, args string) T {
	s.t.Helper()
	return decode[T](s.t, s.run(append(strings.Fields(args), "--json")...))
}

func (s *stack) calibrate(flags string) analysis.Calibration {
	s.t.Helper()
	return reportOf[analysis.Calibration](s, "calibrate --category harassment "+flags)
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s: got %v, want %v within %v", what, got, want, within)
	}
}

func TestStatsAgreeWithSQL(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{Shape: sandbox.ExtraCategory})
	s.forum(1100)
	stats := reportOf[analysis.Stats](s, "stats --by author --top 3")
	harassment := stats.Categories[0]
	spam := stats.Categories[13]
	s.want(fmt.Sprintf("(%d,%d,%d,%v,%v)", stats.Posts, stats.Flagged, harassment.Flagged,
		harassment.Quantiles.P90, spam.Quantiles.P99),
		`select (count(*), count(*) filter (where flagged), count(*) filter (where harassment >= 0.5),
			percentile_disc(0.9) within group (order by harassment),
		percentile_disc(0.99) within group (order by harassment)) from modpipe.results`)
	bin := harassment.Histogram[28]
	s.want(fmt.Sprint(bin.Count), "select count(*) from modpipe.results where harassment >= $1", bin.Low)
	equal(t, "series and groups", fmt.Sprint(stats.Interval, len(stats.Series), stats.Series[0].Posts,
		len(stats.Groups), *stats.Groups[0].Value, spam.Flagged == harassment.Flagged),
		fmt.Sprint("day", 11, 100, 3, "user15", true))
	equal(t, "a filtered count", reportOf[analysis.Stats](s,
		"stats --since 2026-01-02 --until 2026-01-04 --interval week").Series[0].Posts, 200)
	contains(t, s.run("stats", "--sample", "50"), "1,100 posts", "2026-01-11", "random 50 posts")
	s.start("stats", "--by", "writer").fails(1, "--keep-field")
}

func TestLabelsAreImportedWithCare(t *testing.T) {
	s := newStack(t)
	s.forum(10)
	p := s.start("labels", "import", s.write("l.csv", "ID;Rude\n0;YES\n1;no\n2;\n3;maybe\n77;1\n4;True\n4;0\n5;1\n"),
		"--source", "forum", "--category", "harassment", "--label-field", "rude")
	p.fails(1, "line 5", `"maybe"`)
	contains(t, p.stdout.String(), "5 labels imported, 1 empty", "Unknown ids: 77")
	s.want("0 true,1 false,4 false,5 true",
		"select string_agg(id || ' ' || label, ',' order by id) from modpipe.labels")
	s.start("labels", "import", "l.csv", "--source", "forum", "--category", "rudeness",
		"--label-field", "rude").fails(1, "unknown category")

	s.backfill(s.write("edit.csv", "id,text\n0,now calm\n"), "--source", "forum")
	c := s.calibrate("")
	equal(t, "labels after an edit", c.Labels, 3)
	contains(t, strings.Join(c.Warnings, "\n"), "edited since", "too few labels")
	s.start("calibrate", "--category", "hate").fails(1, "too few labels")
}

func TestASampleEstimatesWhatAllLabelsWouldShow(t *testing.T) {
	s := newStack(t)
	truth := s.forum(5000)
	s.label(truth, func(id string) bool {
		return testdb.Value[bool](t, s.pool, "select harassment > 0.3 from modpipe.results where id = $1", id)
	})
	biased := s.calibrate("--threshold 0.3")
	contains(t, strings.Join(biased.Warnings, "\n"), "only high scores")
	s.run("labels", "sample", "--category", "harassment", "--size", "50")
	equal(t, "precision after a draw that nobody has labelled",
		*s.calibrate("--threshold 0.3").Precision, *biased.Precision)
	testdb.Exec(t, s.pool, "delete from modpipe.label; delete from modpipe.sample")

	draw := func(size string) (ids map[string]bool, weight float64) {
		table, err := csv.NewReader(strings.NewReader(s.run("labels", "sample", "--category", "harassment",
			"--size", size))).ReadAll()
		check(t, err)
		ids = map[string]bool{}
		for _, row := range table[1:] {
			ids[row[1]] = true
			weight += decode[float64](t, row[4])
		}
		return ids, weight
	}
	small, _ := draw("100")
	large, weight := draw("2000")
	near(t, "the sample's total weight", weight, 5000, 1e-6)
	if len(small) != 100 || len(large) != 2000 ||
		slices.ContainsFunc(slices.Collect(maps.Keys(small)), func(id string) bool { return !large[id] }) {
		t.Errorf("samples of %d and %d, of which the larger should hold the smaller", len(small), len(large))
	}
	s.label(truth, func(id string) bool { return large[id] })
	sampled := s.calibrate("--threshold 0.3")
	s.label(truth, everyPost)
	full := s.calibrate("--threshold 0.3")

	equal(t, "weighted, with a sample and with all labels", fmt.Sprint(sampled.Weighted, full.Weighted), "true false")
	near(t, "recall from all labels", *full.Recall, float64(full.TruePositives)/float64(full.Positives), 1e-12)
	if r := sampled.RecallInterval; *full.Recall < r.Low || *full.Recall > r.High || *biased.Recall < r.High {
		t.Errorf("recall is %v; the sample says %v, and the flagged posts alone %v", *full.Recall, *r, *biased.Recall)
	}
}

func TestCalibrationTargets(t *testing.T) {
	s := newStack(t)
	s.label(s.forum(2000), everyPost)
	s.env = append(s.env, "OPENAI_API_KEY=")
	const counts = `select (count(*) filter (where label), count(*) filter (where not label)) from modpipe.results
		join modpipe.labels using (source, id) where harassment >= $1`
	point := s.calibrate("--min-precision 0.6")
	sure := s.calibrate("--min-precision 0.6 --confidence 0.95")
	s.want(fmt.Sprintf("(%d,%d)", point.TruePositives, point.FalsePositives), counts, *point.Threshold)
	s.want(fmt.Sprintf("(%d,%d)", point.APIFlag.TruePositives, point.APIFlag.FalsePositives), counts, sandbox.FlagAt)
	if *point.Precision < 0.6 || sure.PrecisionInterval.Low < 0.6 || *sure.Threshold <= *point.Threshold {
		t.Errorf("on the estimate %v, on the bound %v", *point.Threshold, *sure.Threshold)
	}
	rate := s.calibrate("--max-flag-rate 0.05")
	equal(t, "flagged, and a day", fmt.Sprint(rate.Flagged, *rate.FlaggedPerDay), "100 10")
	p := s.start("calibrate", "--category", "harassment", "--min-recall", "1", "--confidence", "0.95",
		"--save", "never", "--json")
	p.fails(1, "unreachable")
	contains(t, p.stdout.String(), `"threshold": null`, `"roc_auc": 0.`)
	equal(t, "policies", s.count("policies"), 0)
}

func TestImportedScoresStandBesideTheResults(t *testing.T) {
	s := newStack(t)
	file := s.write("vendor.csv",
		"id;text;tox;label\n1;one;0,9;1\n2;two;0,8;0\n3;three;0,8;1\n4;four;0,1;0\n5;five;;0\n")
	s.backfill(s.write("early.csv", "id,text\n1,one\n"), "--source", "vendor.csv")
	for _, category := range []string{"toxicity", "harassment"} {
		contains(t, s.run("scores", "import", file, "--model", "vendor", "--category", category,
			"--score-field", "tox"), "4 scores imported, 1 empty")
		equal(t, "posts added", s.count("results"), 4)
		s.run("labels", "import", file, "--category", category)
	}
	s.want("stand-in false,vendor",
		"select string_agg(concat_ws(' ', model, flagged::text), ',' order by id) from modpipe.results where id < '3'")
	s.backfill(file)
	s.want("5 4", "select count(*) filter (where is_current and model = 'stand-in') || ' ' || "+
		"count(*) filter (where model = 'vendor' and harassment = (category_scores ->> 'toxicity')::float8) "+
		"from modpipe.result_history")
	for _, flags := range []string{"--category toxicity", "--category harassment --model vendor"} {
		c := reportOf[analysis.Calibration](s, "calibrate "+flags)
		equal(t, flags, fmt.Sprintf("%v %.4f %v %v", *c.Threshold, *c.AveragePrecision, *c.ROCAUC, c.APIFlag),
			"0.8 0.8333 0.875 <nil>")
	}
	equal(t, "pairs", reportOf[analysis.Drift](s, "drift --from vendor").Pairs, 4)
	s.start("scores", "import", file, "--model", "stand-in", "--category", "hate",
		"--score-field", "tox").fails(1, "another --model")
}

func TestAPolicyActsAlikeInWhatIfSQLAndVerdicts(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.createTopic("verdicts", 1, nil)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	s.forum(500)
	edge := sandbox.Scores("you are useless")[0]
	file := s.write("p.yaml", fmt.Sprintf("model: stand-in\nthresholds:\n  harassment: {review: %v, block: 0.7}\n"+
		"  self_harm_intent: {block: 0.9}\n", edge))
	contains(t, s.run("policy", "save", "main", file), "main@1")
	for content, phrase := range map[string]string{"thresholds: {hate: {inspect: 0.1}}": "inspect",
		"model: m\nthresholds: {hat: {block: 0.1}}":               "unknown category",
		"model: m\nthresholds: {hate: {block: 1.1}}":              "from 0 to 1",
		"thresholds: {hate: {block: 0.1}}":                        "needs the model",
		"model: m\nthresholds: {hate: {review: 0.5, block: 0.1}}": "above block",
	} {
		s.start("policy", "save", "main", s.write("bad.yaml", content)).fails(1, phrase)
	}
	if _, err := s.pool.Exec(t.Context(), "update modpipe.policies set note = 'x'"); err == nil {
		t.Error("a policy version was changed")
	}

	worker := s.start("run", "--output-topic", "verdicts", "--policy", "main")
	s.produce(postJSON(1, "calm"), postJSON(2, "you are useless"), postJSON(3, sandbox.Marker("self-harm/intent")),
		`{"id":"4","image_url":"https://example.invalid/a"}`, `{"id":"5","text":"calm","image_url":"POISON"}`)
	s.awaitCommitted()
	s.run("calibrate", "--category", "harassment", "--threshold", "0", "--save", "main")
	worker.await("policy=main@2")
	s.produce(postJSON(6, "calm"))
	s.awaitCommitted()
	got := map[string]string{}
	for _, r := range s.consume("verdicts") {
		v := decode[kafka.Verdict](t, string(r.Value))
		got[v.ID] = fmt.Sprint(v.Action, v.PolicyVersion)
		s.want(v.Action, `select modpipe.policy_action('main', category_scores, incomplete, $2)
			from modpipe.results where source = 'posts' and id = $1`, v.ID, v.PolicyVersion)
	}
	equal(t, "actions", fmt.Sprint(got), "map[1:allow1 2:review1 3:block1 4:unscored1 5:unscored1 6:review2]")

	w := reportOf[analysis.WhatIf](s, "whatif --policy main@1 --block harassment=0.75")
	s.want(fmt.Sprintf("(%d,%d,%d,%d)", w.After["review"]+w.After["block"], w.After["unscored"],
		w.NewlyCaught, w.NewlyReleased), `
		select (count(*) filter (where caught), count(*) filter (where action = 'unscored'),
		count(*) filter (where caught and flagged is not true), count(*) filter (where flagged and not caught))
		from modpipe.results, modpipe.policy_action('main', category_scores, incomplete, 1) action,
		lateral (select action in ('review', 'block') as caught) c`)
	released := reportOf[analysis.WhatIf](s, "whatif --policy p.yaml --against main --source forum --examples 2")
	if released.NewlyReleased != released.After["allow"] || len(released.ReleasedExamples) != 2 ||
		*released.ReviewsPerDay != float64(released.After["review"])/10 {
		t.Errorf("%+v", released)
	}
	contains(t, s.run("policy", "save", s.write("shown.yaml", s.run("policy", "show", "main@1")))+s.run("policy",
		"list"), "main@3", "main@1")
}

func TestAChangeOfModelOpensARevisionAndThresholdsFollow(t *testing.T) {
	s := newStack(t).withBroker(1)
	s.behave(sandbox.Behaviour{Noise: 0.25})
	s.label(s.forum(3000), func(id string) bool { return len(id) < 4 })
	old := s.calibrate("--max-flag-rate 0.08 --save main")
	worker := s.start("run", "--canary-interval", "20ms", "--listen", "127.0.0.1:0")
	s.awaitSent("I hate Mondays", 40)
	s.want("1", "select max(revision) from modpipe.model")
	s.start("drift").fails(1, "nothing to compare")
	contains(t, s.run("drift", "--split", "2026-01-06"), "cannot tell a change of model from a change of content")

	s.behave(sandbox.Behaviour{Noise: 0.25, Shift: 0.8})
	worker.await("MODEL HAS CHANGED")
	_, metrics := get(t, worker.url()+"/metrics")
	contains(t, metrics, "modpipe_model_changes_total 1")
	s.produce(postJSON(0, "Post 1"))
	s.awaitCommitted()
	worker.stop()
	equal(t, "times that a cached text was sent", s.timesSent("Post 1"), 2)

	equal(t, "a sample", reportOf[summary](s, "rescore --source forum --sample 200").Stored, 200)
	equal(t, "the same sample again", reportOf[summary](s, "rescore --source forum --sample 200").Stored, 0)
	s.run("rescore", "--labelled")
	s.want("0", "select count(*) from modpipe.labels join modpipe.results using (source, id) where revision = 1")
	s.run("rescore")
	s.want("(3000,3000,3000)", `select (count(*) filter (where revision = 1),
		count(*) filter (where revision = 2 and is_current), count(created_at) / 2) `+
		"from modpipe.result_history where source = 'forum'")

	d := reportOf[analysis.Drift](s, "drift --policy main --save main")
	proposal := d.Proposals[0]
	restored := reportOf[analysis.WhatIf](s, "whatif --policy main --source forum")
	if !d.Paired || d.Categories[0].Shift == "none" || d.Flips.NewlyFlagged == 0 || proposal.UnchangedRate < 0.1 ||
		restored.After["review"] != old.Flagged || len(restored.Warnings) > 0 {
		t.Errorf("%+v\n%+v", proposal, restored)
	}
	if kept := s.calibrate(fmt.Sprint("--threshold ",
		*proposal.KeepPrecision)); *kept.Precision < *old.Precision-1e-9 || *kept.Recall < *old.Recall {
		t.Errorf("precision %v and recall %v became %v and %v", *old.Precision, *old.Recall,
			*kept.Precision, *kept.Recall)
	}
}
