package test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/internal/stat"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// summariesAgree compares the summaries with a recount, and the counts also with the public view.
func (s *stack) summariesAgree() {
	s.t.Helper()
	wrong, err := db.CheckSummaries(s.t.Context(), s.pool)
	check(s.t, err)
	equal(s.t, "differences from a recount", wrong, 0)
	s.want("true", `select (select coalesce(sum(posts), 0) from modpipe.counted_result where is_current and flagged)
		= (select count(*) from modpipe.results where flagged)`)
}

var someDay = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

// randomWrite stores new posts, edits, replays, rescores, blanks and tombstones among 600 ids.
func randomWrite(ctx context.Context, sink *store.Sink, r *rand.Rand, lane int64) error {
	var outcomes []*pipeline.Outcome
	// Tombstones go in writes of their own: a mix locks its rows in two passes, which can deadlock and is then retried.
	deleting := r.IntN(8) == 0
	for _, id := range r.Perm(600)[:1+r.IntN(200)] {
		score := math.Pow(r.Float64(), 4)
		o := &pipeline.Outcome{Status: pipeline.Scored, Chunks: 1, Message: &pipeline.Message{
			Source: "forum", ID: strconv.Itoa(id), Text: fmt.Sprint("Text ", r.IntN(3)),
			CreatedAt: someDay.Add(time.Duration(r.IntN(48*60)) * time.Minute),
			Version:   pipeline.Version{Lane: lane, Seq: r.Int64N(1000), Time: time.Now()},
		}}
		switch {
		case deleting:
			o.Status = pipeline.Deleted
		case r.IntN(20) == 0:
			o.Status = pipeline.Blank
		default:
			o.Result = &pipeline.Result{Model: "m", Revision: 1 + r.IntN(3), Flagged: score > 0.5,
				Scores: []pipeline.Score{
					{Category: "hate", Value: score, Assessed: true, Flag: pipeline.FlagFalse},
					{Category: "spam", Value: r.Float64(), Assessed: true, Flag: pipeline.Flag(r.IntN(3))},
				}[:1+r.IntN(2)]}
		}
		outcomes = append(outcomes, o)
	}
	return sink.Write(ctx, outcomes)
}

func TestSummariesEqualARecountAfterRandomChanges(t *testing.T) {
	s := newStack(t)
	s.run("migrate")
	testdb.Exec(t, s.pool, "update modpipe.summary_state set capacity = 150") // So that the sketch is thinned too.
	g, ctx := errgroup.WithContext(t.Context())
	for lane := range int64(3) {
		g.Go(func() (err error) {
			r, sink := rand.New(rand.NewPCG(1, uint64(lane))), store.NewSink(s.pool, store.KeepAll)
			for i := 0; i < 40 && err == nil; i++ {
				err = randomWrite(ctx, sink, r, lane)
				switch choice := r.IntN(10); {
				case err != nil || i < 5:
				case choice < 3:
					_, err = db.Erase(ctx, s.pool, "forum", []string{strconv.Itoa(r.IntN(600))})
				case choice < 6:
					err = db.FoldSummaries(ctx, s.pool)
				case choice == 6 && lane == 0:
					_, err = db.BuildSummaries(ctx, s.pool, true, func(int, int, string) {})
				}
			}
			return err
		})
	}
	check(t, g.Wait())
	s.summariesAgree()
	s.want("true", "select bound < 1 and (select count(*) from modpipe.sketch) > 0 from modpipe.summary_state")

	s.run("prune", "--older-than", "2026-03-02")
	s.summariesAgree()
	s.run(append([]string{"erase", "--source", "forum"},
		testdb.Value[[]string](t, s.pool, "select array_agg(id) from modpipe.post")...)...)
	equal(t, "traces of erased posts", s.count("counted_result")+s.count("sketch"), 0)
}

func TestDoctorFindsWrongSummariesAndNamesTheCure(t *testing.T) {
	s := newStack(t)
	s.run("migrate")
	check(t, randomWrite(t.Context(), store.NewSink(s.pool, store.KeepAll), rand.New(rand.NewPCG(2, 2)), 1))
	s.want("true", "select count(*) > 0 from modpipe.sketch")
	for _, damage := range []string{
		"update modpipe.count_change set posts = posts + 1", "update modpipe.sketch set hate = 0",
		"delete from modpipe.sketch",
	} {
		testdb.Exec(t, s.pool, damage)
		doctor := s.start("doctor")
		equal(t, "exit code", doctor.wait(), 1)
		contains(t, doctor.stdout.String(), "modpipe migrate --rebuild")
		s.run("migrate", "--rebuild")
		contains(t, s.run("doctor"), "they agree with the results")
	}
	testdb.Exec(t, s.pool, "truncate modpipe.post cascade")
	s.summariesAgree()
}

func TestTheCacheKeepsItsNewestEntries(t *testing.T) {
	s := newStack(t)
	older := s.write("older.jsonl", strings.Join(postsJSON(0, 300), "\n"))
	newer := s.write("newer.jsonl", strings.Join(postsJSON(300, 400), "\n"))
	s.run("backfill", older)
	s.run("backfill", newer, "--cache-entries", "100")
	equal(t, "entries", s.count("cache"), 100)
	s.run("backfill", newer, "--restart")
	equal(t, "times that a newer text was sent", s.timesSent(textOf(350)), 1)
}

func within(t *testing.T, what string, exact float64, interval stat.Interval, widest float64) {
	t.Helper()
	if exact < interval.Low || exact > interval.High || interval.High-interval.Low > widest*exact {
		t.Errorf("%s: the interval %v must hold %v, and be at most %v of it wide", what, interval, exact, widest)
	}
}

func TestALargeDatabaseIsUpgradedAndAnsweredFromItsSummaries(t *testing.T) {
	s := newStack(t)
	s.firstFormat()
	s.fill(520_000)
	testdb.Exec(t, s.pool, "create view public.mine as select id, harassment from modpipe.results where flagged")
	mine := testdb.Value[int](t, s.pool, "select count(*) from public.mine")

	// An open write holds up the first index, so the build is surely interrupted. Reports must be right meanwhile.
	s.savePolicy()
	open, err := s.pool.Begin(t.Context())
	check(t, err)
	defer func() { _ = open.Rollback(context.WithoutCancel(t.Context())) }() // It fails once that is committed.
	_, err = open.Exec(t.Context(), "update modpipe.post set hate = 0.9 where source = 'forum' and id = '00000001'")
	check(t, err)
	interrupted := s.start("migrate")
	interrupted.await("step 1 of")
	eventually(t, "a half-built index", func() bool {
		return testdb.Value[bool](t, s.pool, "select exists (select from pg_index where not indisvalid)")
	})
	interrupted.signal(os.Interrupt)
	equal(t, "exit code", interrupted.wait(), 1)
	check(t, open.Commit(t.Context()))
	midHour := func(days int) string {
		return time.Now().AddDate(0, 0, -days).Truncate(time.Hour).Add(20 * time.Minute).Format(time.RFC3339)
	}
	period := []string{"stats", "--json", "--since", midHour(30), "--until", midHour(2)}
	scanned := decode[analysis.Stats](t, s.run(period...))

	contains(t, s.run("migrate", "--json"), `"summaries_built": true`)
	s.summariesAgree()
	equal(t, "rows of a user's view", testdb.Value[int](t, s.pool, "select count(*) from public.mine"), mine)
	summarised := decode[analysis.Stats](t, s.run(period...))
	equal(t, "posts", summarised.Posts, scanned.Posts)
	equal(t, "flagged posts", summarised.Flagged, scanned.Flagged)
	equal(t, "periods", len(summarised.Series), len(scanned.Series))

	s.checkEstimates(t)
	s.checkQueues(t)
	s.checkFirstScored(t)
	s.checkSampledRescore(t)
}

func (s *stack) checkEstimates(t *testing.T) {
	t.Helper()
	whatIf := []string{"whatif", "--json", "--review", "harassment=0.05", "--block", "harassment=0.4"}
	exact := decode[analysis.WhatIf](t, s.run(whatIf...))
	estimate := decode[analysis.WhatIf](t, s.run(append(whatIf, "--estimate")...))
	equal(t, "estimated", fmt.Sprint(exact.Estimated, estimate.Estimated), "false true")
	equal(t, "posts", estimate.Posts, exact.Posts)
	equal(t, "examples", len(estimate.CaughtExamples), 5)
	for _, action := range []string{"allow", "review", "block"} {
		within(t, action, float64(exact.After[action]), estimate.Intervals[action], 0.06)
	}
	within(t, "newly caught", float64(exact.NewlyCaught), estimate.Intervals["newly_caught"], 0.06)
	narrow := decode[analysis.WhatIf](t, s.run(append(whatIf, "--estimate", "--since", "1d")...))
	equal(t, "a narrow scope is estimated", narrow.Estimated, false)

	calibrate := []string{"calibrate", "--json", "--category", "harassment", "--max-flag-rate", "0.05"}
	threshold := *decode[analysis.Calibration](t, s.run(calibrate...)).Threshold
	c := decode[analysis.Calibration](t, s.run(append(calibrate, "--estimate")...))
	within(t, "threshold", threshold, *c.ThresholdInterval, 0.2)
	reached := s.count(fmt.Sprint("results where harassment >= ", *c.Threshold))
	within(t, "flag rate", float64(reached)/float64(exact.Posts), *c.FlagRateInterval, 0.1)

	drift := []string{"drift", "--json", "--split", "30d", "--review", "harassment=0.2"}
	rate := decode[analysis.Drift](t, s.run(drift...)).Proposals[0].FlagRate
	d := decode[analysis.Drift](t, s.run(append(drift, "--estimate")...))
	within(t, "old flag rate", rate, *d.Proposals[0].FlagRateInterval, 0.06)
}

// checkQueues wants the very posts that a scan gives, although the sketch narrows the search.
func (s *stack) checkQueues(t *testing.T) {
	t.Helper()
	url := s.start("serve", "--listen", "127.0.0.1:0").url()
	for query, order := range map[string]string{
		"order=highest": "harassment desc", "order=nearest&threshold=0.2": "abs(harassment - 0.2)",
		"category=violence": "violence desc",
	} {
		_, text := get(t, url+"/api/queue?all=true&offset=10&limit=20&"+query)
		page := decode[db.Page](t, text)
		var ids []string
		for _, post := range page.Posts {
			ids = append(ids, post.ID)
		}
		want := testdb.Value[[]string](t, s.pool,
			"select array(select id from modpipe.results order by "+order+", id offset 10 limit 20)")
		equal(t, query, fmt.Sprint(ids, page.Sampled), fmt.Sprint(want, false))
	}
	_, text := get(t, url+"/api/queue?order=nearest&threshold=0.01")
	equal(t, "a page of low scores is marked", decode[db.Page](t, text).Sampled, true)

	_, text = get(t, url+"/api/calibration?threshold=0.2")
	tuning := decode[analysis.Tuning](t, text)
	equal(t, "estimated", tuning.Estimated, true)
	equal(t, "neighbours", len(tuning.Above)+len(tuning.Below), 10)
	reached := s.count("results where harassment >= 0.2")
	within(t, "flag rate", float64(reached)/float64(tuning.Posts), *tuning.FlagRateInterval, 0.06)
}
