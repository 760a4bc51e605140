package test

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/internal/stat"
)

// knownPost is a stored post whose truth the test knows.
type knownPost struct {
	source, id string
	score      float64
	violates   bool
}

type knownPosts []knownPost

// community stores posts of which a tenth are rude to some degree. A post violates with the chance that its score
// gives, times strictness, or else with a chance of 1% that the model cannot see.
func (s *stack) community(source string, size int, strictness float64) (posts knownPosts) {
	s.t.Helper()
	random := rand.New(rand.NewPCG(0, uint64(len(source))))
	rows := []string{"id,text,language"}
	for id := range size {
		text := fmt.Sprint(source, " post ", id)
		if id%10 == 0 {
			text += " " + []string{"nonsense", "useless", "stupid", "idiot"}[id/10%4]
		}
		score := sandbox.Scores(text)[0]
		violates := random.Float64() < strictness*score+0.01
		posts = append(posts, knownPost{source: source, id: fmt.Sprint(id), score: score, violates: violates})
		rows = append(rows, fmt.Sprintf("%d,%s,%s", id, text, []string{"en", "en", "de"}[id%3]))
	}
	s.backfill(s.write(source+".csv", strings.Join(rows, "\n")), "--source", source, "--keep-field", "language")
	return posts
}

func (posts knownPosts) where(keep func(knownPost) bool) (kept knownPosts) {
	for _, p := range posts {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

func (posts knownPosts) truth(m stat.Measure, threshold float64) float64 {
	var examples []stat.Example
	for _, p := range posts {
		examples = append(examples, stat.Example{Score: p.score, Positive: p.violates})
	}
	c := m.Count(stat.CountAt(examples, threshold))
	return c.Hits / (c.Hits + c.Misses)
}

// judge imports the truth about the posts. None of them violates in the other categories.
func (s *stack) judge(posts knownPosts, otherCategories ...string) {
	s.t.Helper()
	rows := []string{"source,id,category,label"}
	for _, p := range posts {
		rows = append(rows, fmt.Sprintf("%s,%s,harassment,%t", p.source, p.id, p.violates))
		for _, category := range otherCategories {
			rows = append(rows, fmt.Sprintf("%s,%s,%s,no", p.source, p.id, category))
		}
	}
	s.run("labels", "import", s.write("judged.csv", strings.Join(rows, "\n")))
}

// draw returns the posts that labels sample draws with the flags.
func (s *stack) draw(posts knownPosts, flags string) knownPosts {
	s.t.Helper()
	table, err := csv.NewReader(strings.NewReader(s.run(strings.Fields("labels sample " + flags)...))).ReadAll()
	check(s.t, err)
	drawn := map[[2]string]bool{}
	for _, row := range table[1:] {
		drawn[[2]string{row[0], row[1]}] = true
	}
	return posts.where(func(p knownPost) bool { return drawn[[2]string{p.source, p.id}] })
}

func covers(t *testing.T, what string, interval *stat.Interval, truth, widest float64) {
	t.Helper()
	if interval == nil || truth < interval.Low-1e-9 || truth > interval.High+1e-9 ||
		interval.High-interval.Low > widest {
		t.Errorf("%s is %.4f, and its interval %+v should hold that within a width of %v", what, truth, interval,
			widest)
	}
}

// agrees checks all three intervals at the threshold 0.5.
func (posts knownPosts) agrees(t *testing.T, a analysis.Accuracy, p analysis.Prevalence) {
	t.Helper()
	covers(t, "precision", a.PrecisionInterval, posts.truth(stat.Precision, 0.5), 0.3)
	covers(t, "recall", a.RecallInterval, posts.truth(stat.Recall, 0.5), 0.6)
	covers(t, "prevalence", p.PrevalenceInterval, posts.truth(stat.Prevalence, 0), 0.05)
}

// represents checks a calibration at 0.5 with the flags against the posts that it should stand for.
func (s *stack) represents(t *testing.T, posts knownPosts, flags string) (c analysis.Calibration, warnings string) {
	t.Helper()
	c = s.calibrate("--threshold 0.5 " + flags)
	equal(t, "posts represented", c.PostsRepresented, int64(len(posts)))
	posts.agrees(t, c.Accuracy, c.Prevalence)
	return c, strings.Join(c.Warnings, "\n")
}

func TestASampleSpeaksOnlyForThePostsThatItWasDrawnFrom(t *testing.T) {
	s := newStack(t)
	strict := s.community("strict", 4000, 1.1)
	lenient := s.community("lenient", 4000, 0.3)
	s.judge(s.draw(strict, "--category harassment --size 600 --source strict"))
	_, warnings := s.represents(t, strict, "")
	contains(t, warnings, "represents only 4000 of the 8000 posts", "modpipe labels sample --category harassment")

	// A wider sample changes nothing until it is labelled, although some of its posts have labels already.
	both := slices.Concat(strict, lenient)
	drawn := s.draw(both, "--category harassment --size 700")
	s.represents(t, strict, "")
	s.judge(drawn)
	_, warnings = s.represents(t, both, "")
	equal(t, "warnings", warnings, "")
	s.represents(t, lenient, "--source lenient")

	// The file grows and is read again. Its old posts stay represented, and its new ones are not.
	s.community("lenient", 5000, 0.3)
	_, warnings = s.represents(t, both, "")
	contains(t, warnings, "only 8000 of the 9000 posts")
}

func TestHandPickedLabelsNeverInflateAnEstimate(t *testing.T) {
	for name, picked := range map[string]func(knownPost) bool{
		"upheld reports":  func(p knownPost) bool { return p.violates && p.score > 0.5 },
		"granted appeals": func(p knownPost) bool { return !p.violates && p.score > 0.5 },
	} {
		for _, when := range []string{"before", "during", "after"} {
			t.Run(name+" "+when+" the sample", func(t *testing.T) {
				s := newStack(t)
				posts := s.community("forum", 6000, 0.7)
				pick := func(now string) {
					if when == now {
						s.judge(posts.where(picked))
					}
				}
				pick("before")
				drawn := s.draw(posts, "--category harassment --size 500")
				pick("during")
				if when != "after" {
					c := s.calibrate("--threshold 0.5")
					equal(t, "a prevalence from the picked labels alone", c.Prevalence.Prevalence, nil)
					contains(t, strings.Join(c.Warnings, "\n"), "hand-picked")
				}
				s.judge(drawn)
				alone := s.calibrate("--threshold 0.5")
				pick("after")
				c, _ := s.represents(t, posts, "")
				truth := posts.truth(stat.Precision, 0.5)
				near(t, "precision", *c.Precision, truth, 0.1)
				near(t, "precision beside the sample's", *c.Precision, truth,
					max(*alone.Precision-truth, truth-*alone.Precision)+1e-9)
				if when != "after" {
					drawn = drawn.where(func(p knownPost) bool { return !picked(p) })
				}
				s.want(fmt.Sprint(len(drawn)), "select count(*) from modpipe.labels where chosen = 'sample'")
			})
		}
	}
}

func TestAnUnfinishedSampleSaysWhatItAssumes(t *testing.T) {
	for _, reportsFirst := range []bool{true, false} {
		t.Run(fmt.Sprint("upheld reports come first: ", reportsFirst), func(t *testing.T) {
			s := newStack(t)
			posts := s.community("forum", 6000, 0.7)
			half := s.draw(posts, "--category harassment --size 1200").where(func(p knownPost) bool {
				return decode[int](t, p.id)/40%2 == 0
			})
			reports := posts.where(func(p knownPost) bool { return p.violates && p.score > 0.5 })
			if reportsFirst {
				s.judge(reports)
			}
			s.judge(half)
			if !reportsFirst {
				s.judge(reports)
			}
			_, warnings := s.represents(t, posts, "")
			contains(t, warnings, "skipped at random")
		})
	}
}

func TestATargetThatCannotBeShownNamesItsCause(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 12_000, 0.8)
	s.judge(s.draw(posts, "--category harassment --size 60"))
	refusal := func(flags string, phrases ...string) analysis.Calibration {
		p := s.start(strings.Fields("calibrate --category harassment --json --confidence 0.95 " + flags)...)
		p.fails(1, phrases...)
		return decode[analysis.Calibration](t, p.stdout.String())
	}
	short := refusal("--min-recall 0.6", "number of labels is at fault", "labels sample")
	s.judge(s.draw(posts, fmt.Sprint("--category harassment --size ", 60+3*short.LabelsNeeded)))
	promised := s.calibrate("--min-recall 0.6 --confidence 0.95")
	if recall := posts.truth(stat.Recall, *promised.Threshold); recall < 0.6 || *promised.FlagRate > 0.25 {
		t.Errorf("a promised recall of 0.6 is %v, at a flag rate of %v", recall, *promised.FlagRate)
	}
	equal(t, "labels needed", refusal("--min-precision 0.99", "model is at fault").LabelsNeeded, 0)
}

func TestAPartialRescoreGivesEstimatesFromItsRandomPostsAlone(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 10_000, 1)
	s.judge(s.draw(posts, "--category harassment --size 1500"))
	s.behave(sandbox.Behaviour{Shift: 0.8})
	old := s.calibrate("--threshold 0.5 --save main")
	s.run("rescore", "--sample", "2000", "--labelled")
	drift := reportOf[analysis.Drift](s, "drift --policy main")
	whatIf := reportOf[analysis.WhatIf](s, "whatif --review harassment=0.6 --revision 2")
	stats := reportOf[analysis.Stats](s, "stats --revision 2")
	rate := s.calibrate("--max-flag-rate 0.04")
	accuracy := s.calibrate("--threshold 0.6")
	contains(t, strings.Join(rate.Warnings, "\n"), "estimates from the")
	contains(t, s.start("labels", "sample", "--category", "hate").succeeds(), "forum,")
	s.want("1", "select max(revision) from modpipe.draw")

	s.run("rescore")
	exact := s.calibrate("--max-flag-rate 0.04")
	equal(t, "estimated, before and after the whole rescore", fmt.Sprint(rate.Estimated, exact.Estimated), "true false")
	equal(t, "posts", rate.Posts, exact.Posts)
	estimated, whole := drift.Proposals[0], reportOf[analysis.Drift](s, "drift --policy main").Proposals[0]
	near(t, "the old flag rate", estimated.FlagRate, *old.FlagRate, 1e-12)
	covers(t, "the new flag rate", estimated.UnchangedRateInterval, whole.UnchangedRate, 0.03)
	covers(t, "the threshold that keeps the rate", estimated.KeepFlagRateInterval, *whole.KeepFlagRate, 0.2)
	equal(t, "an interval after the whole rescore", whole.KeepFlagRateInterval, nil)
	covers(t, "the reviews", new(whatIf.Intervals["review"]), float64(s.calibrate("--threshold 0.6").Flagged), 250)
	covers(t, "the API's rate", stats.FlagRateInterval, *reportOf[analysis.Stats](s, "stats").FlagRate, 0.03)
	covers(t, "the threshold", rate.ThresholdInterval, *exact.Threshold, 0.3)
	covers(t, "its flag rate", rate.FlagRateInterval,
		*s.calibrate(fmt.Sprint("--threshold ", *rate.Threshold)).FlagRate, 0.02)
	for i, p := range posts {
		posts[i].score = testdb.Value[float64](t, s.pool,
			"select harassment from modpipe.post where id = $1 and source = 'forum'", p.id)
	}
	covers(t, "precision", accuracy.PrecisionInterval, posts.truth(stat.Precision, 0.6), 0.3)
	covers(t, "recall", accuracy.RecallInterval, posts.truth(stat.Recall, 0.6), 0.3)
}

func TestPostsRescoredForTheirLabelsGiveNoRate(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 2000, 1)
	s.judge(posts.where(func(p knownPost) bool { return p.score > 0.3 }))
	s.behave(sandbox.Behaviour{Shift: 0.8})
	s.run("rescore", "--labelled")
	s.start("calibrate", "--category", "harassment", "--max-flag-rate", "0.01").
		fails(1, "not chosen at random", "rescore --sample")
	equal(t, "the flag rate", s.calibrate("--threshold 0.5").FlagRate, nil)
	equal(t, "the API's rate", reportOf[analysis.Stats](s, "stats --revision 2").FlagRate, nil)
	s.start("drift").fails(1, "not chosen at random")
	s.start("whatif", "--review", "harassment=0.5", "--revision", "2").fails(1, "not chosen at random")

	s.community("later", 500, 1)
	c := s.calibrate("--max-flag-rate 0.02")
	equal(t, "posts and flags", fmt.Sprint(c.Posts, c.Flagged), "500 10")
	contains(t, strings.Join(c.Warnings, "\n"), "only for the 500 posts")
}

func TestQualityComesFromAFreshAudit(t *testing.T) {
	s := newStack(t)
	posts := s.community("forum", 9000, 0.8)
	s.judge(s.draw(posts, "--category harassment --size 200"))
	s.run("calibrate", "--category", "harassment", "--threshold", "0.5", "--save", "main")
	s.run("calibrate", "--category", "hate", "--threshold", "0.9", "--save", "main", "--action", "block")
	s.start("quality", "--policy", "main").fails(1, "no labelled audit", "labels sample --policy main")
	audited := s.draw(posts, "--policy main --size 900 --since 1d")
	s.start("quality", "--policy", "main").fails(1, "no labelled audit")

	s.judge(audited, "hate")
	q := reportOf[analysis.Quality](s, "quality --policy main --by language --min-precision 0.3")
	equal(t, "the audit", fmt.Sprint(q.Policy, q.Labels, q.PostsRepresented, len(q.Categories)), "main@2900 9000 2")
	posts.agrees(t, q.Accuracy, q.Prevalence)
	posts.agrees(t, q.Categories[0].Accuracy, q.Categories[0].Prevalence)
	covers(t, "the prevalence of hate", q.Categories[1].PrevalenceInterval, 0, 0.01)
	german := posts.where(func(p knownPost) bool { return decode[int](t, p.id)%3 == 2 })
	equal(t, "the second language", *q.Groups[1].Value, "de")
	covers(t, "German precision", q.Groups[1].PrecisionInterval, german.truth(stat.Precision, 0.5), 0.45)
	covers(t, "German prevalence", q.Groups[1].PrevalenceInterval, german.truth(stat.Prevalence, 0), 0.08)
	s.start("quality", "--policy", "main", "--min-recall", "0.95").fails(1, "the recall is", "below 0.95")
	s.start("quality", "--policy", "main", "--by", "country").fails(1, "--keep-field")

	s.run("calibrate", "--category", "harassment", "--threshold", "0.2", "--save", "main")
	contains(t, s.run("quality", "--policy", "main"), "The whole policy", "policy has changed since")
	s.judge(s.draw(posts, "--policy main --size 300"), "hate")
	q = reportOf[analysis.Quality](s, "quality --policy main")
	equal(t, "the trend", fmt.Sprint(len(q.Trend), q.Trend[0].Policy, q.Trend[1].Policy), "2main@2main@3")
	covers(t, "the new precision", q.PrecisionInterval, posts.truth(stat.Precision, 0.2), 0.4)
	equal(t, "an earlier version's audit", reportOf[analysis.Quality](s, "quality --policy main@2").Labels, 900)

	s.run("erase", "--source", "forum", audited[0].id)
	s.want("0", `select count(*) from (select id from modpipe.judgements union all select id from modpipe.samples) r
		where id = $1`, audited[0].id)
}
