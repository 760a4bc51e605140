package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

// The checks here continue with the large database of TestALargeDatabaseIsUpgradedAndAnsweredFromItsSummaries.

// checkFirstScored makes revision 2 a rescore that was not random, beside its many posts that were scored first.
func (s *stack) checkFirstScored(t *testing.T) {
	t.Helper()
	testdb.Exec(t, s.pool, `update modpipe.past_result set scored_at = scored_at - interval '1 day';
		create temporary table waiting as select * from modpipe.past_result order by created_at limit 1000;
		update waiting set id = 'waiting ' || id;
		insert into modpipe.post select * from waiting; drop table waiting`)
	const firstScored = "post where revision = 2 and seq % 50 <> 0"
	const revision = " --model stand-in --revision 2"

	stats := reportOf[analysis.Stats](s, "stats"+revision)
	equal(t, "posts", stats.Posts, int64(s.count(firstScored)))
	equal(t, "flagged posts", stats.Flagged, int64(s.count(firstScored+" and flagged")))
	contains(t, strings.Join(stats.Warnings, "\n"), "the 10400 rescored posts", "and 1000 more wait")
	const since = "2020-01-01T00:20:00Z"
	until := testdb.Value[string](t, s.pool,
		`select to_char(now() at time zone 'UTC' - interval '9 days', 'YYYY-MM-DD"T"HH24:20:00"Z"')`)
	period := reportOf[analysis.Stats](s, "stats --since "+since+" --until "+until+revision)
	equal(t, "posts of a period", period.Posts, int64(s.count(firstScored+" and created_at < '"+until+"'")))

	estimate := reportOf[analysis.WhatIf](s, "whatif --block harassment=0.4 --estimate"+revision)
	equal(t, "an estimate of them", fmt.Sprint(estimate.Estimated, estimate.Posts), fmt.Sprint(true, stats.Posts))
	blocked := s.count(firstScored + " and harassment >= 0.4")
	within(t, "blocked posts", float64(blocked), estimate.Intervals["block"], 0.06)
	testdb.Exec(t, s.pool, "delete from modpipe.post where revision = 1")
}

// checkSampledRescore follows a change of model: a labelled sample, and then a rescore of a few posts.
func (s *stack) checkSampledRescore(t *testing.T) {
	t.Helper()
	drawn := s.labelSample("--category", "harassment")
	url := s.start("serve", "--listen", "127.0.0.1:0").url()
	_, text := get(t, url+"/api/queue?order=sample&all=true&limit=100&offset=350")
	equal(t, "the end of the sample's queue", len(decode[db.Page](t, text).Posts), drawn-350)
	s.run("rescore", "--sample", "1000", "--labelled", "--model", "builtin")

	const whatIf = "whatif --model builtin --block harassment=0.01"
	exact, estimate := reportOf[analysis.WhatIf](s, whatIf), reportOf[analysis.WhatIf](s, whatIf+" --estimate")
	equal(t, "the estimate", fmt.Sprint(estimate.Posts, estimate.After), fmt.Sprint(exact.Posts, exact.After))
	contains(t, exact.Warnings[0], "of 520000 posts, so its rates are estimates from the 100")
	contains(t, estimate.Warnings[0], "of about 520000 posts, so its rates are estimates from the 100")

	const calibrate = "calibrate --category harassment --model builtin --threshold 0"
	counted := reportOf[analysis.Calibration](s, calibrate)
	sketched := reportOf[analysis.Calibration](s, calibrate+" --estimate")
	equal(t, "posts represented", counted.PostsRepresented, 520_000)
	contains(t, strings.Join(sketched.Warnings, "\n"), "the labels stand for are estimates")
	near(t, "posts represented, by the sketch", float64(sketched.PostsRepresented), 520_000, 20_000)
	near(t, "precision, by the sketch", *sketched.Precision, *counted.Precision, *counted.Precision/10)
}
