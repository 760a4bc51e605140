package analysis

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Intervals are the lengths of a period in Stats.
var Intervals = []string{"hour", "day", "week", "month", "year"}

// maxPeriods is how many periods an interval may give when it is chosen automatically.
const maxPeriods = 62

// StatsSample is the default of StatsOptions.Sample.
const StatsSample = 100_000

// StatsOptions says what Stats covers beside the counts.
type StatsOptions struct {
	// Interval is one of Intervals, or "" to choose.
	Interval string
	// Sample is the most posts that quantiles and histograms are taken from; 0 leaves those out.
	Sample int
	// By is a kept field to group by, and Top the number of groups.
	By  string
	Top int
}

// Share is a number of posts and how many of them are flagged.
type Share struct {
	Posts   int64 `json:"posts"`
	Flagged int64 `json:"flagged"`
	// Undecided posts have no flag: they are incomplete, or their scores were imported.
	Undecided int64 `json:"undecided"`
	// FlagRate is among the others, or null if there are none.
	FlagRate *float64 `json:"flag_rate"`
	// FlagRateInterval is there if the posts are the random part of a partial rescore.
	FlagRateInterval *stat.Interval `json:"flag_rate_interval,omitempty"`
}

func (s *Share) add(posts int64, flag *bool) {
	s.Posts += posts
	if flag == nil {
		s.Undecided += posts
	} else if *flag {
		s.Flagged += posts
	}
}

func (s *Share) rate(p population) {
	decided := s.Posts - s.Undecided
	if decided == 0 || p.unknown {
		return
	}
	s.FlagRate = new(float64(s.Flagged) / float64(decided))
	if p.sampled() {
		// The posts of a period or a group were sampled at the same rate as all.
		posts := decided * p.posts / p.rescore.Random
		s.FlagRateInterval = population{posts: posts}.interval(s.Flagged, decided, defaultConfidence)
	}
}

// Stats describes the results in a scope. Counts are exact. Quantiles and histograms come from Sampled posts.
type Stats struct {
	db.Scope
	Share
	Interval   string          `json:"interval"`
	Series     []Period        `json:"series"`
	Sampled    int             `json:"sampled"`
	Categories []CategoryStats `json:"categories"`
	By         string          `json:"by,omitempty"`
	Groups     []Group         `json:"groups,omitempty"`
	Warnings   []string        `json:"warnings,omitempty"`

	population population
}

// Period starts at Start, in UTC. Periods without posts are left out.
type Period struct {
	Start time.Time `json:"start"`
	Share
}

// CategoryStats counts as Posts those that have the category's flag, set or not.
type CategoryStats struct {
	Category string `json:"category"`
	Share
	Quantiles *stat.Quantiles `json:"quantiles,omitempty"`
	Histogram []stat.Bin      `json:"histogram,omitempty"`
}

// Group is the posts with one value of a kept field. Value is null for those without it.
type Group struct {
	Value *string `json:"value"`
	Share
}

// Describe takes the counts from the summaries where they cover the scope. The groups take a scan.
func Describe(ctx context.Context, pool *pgxpool.Pool, scope db.Scope, o StatsOptions) (s Stats, err error) {
	c, scope, err := db.CheckScope(ctx, pool, scope)
	if err != nil {
		return s, err
	}
	p, err := populationOf(ctx, pool, scope, db.Quick)
	if err != nil {
		return s, err
	}
	s = Stats{Scope: p.scope, Interval: o.Interval, By: o.By, Warnings: p.warnings, population: p}
	for _, name := range c.Categories {
		s.Categories = append(s.Categories, CategoryStats{Category: name})
	}
	if err := s.count(ctx, pool); err != nil {
		return s, err
	}
	if o.Sample > 0 && s.Posts > 0 && !p.unknown {
		sample, err := s.sample(ctx, pool, c.Categories, o.Sample)
		if err != nil {
			return s, err
		}
		s.Sampled = sample.Posts
		for i, scores := range sample.Scores {
			if d := stat.NewDistribution(scores); len(d) > 0 {
				s.Categories[i].Quantiles, s.Categories[i].Histogram = new(d.Quantiles()), d.Histogram()
			}
		}
	}
	s.Categories = slices.DeleteFunc(s.Categories, func(c CategoryStats) bool {
		return c.Posts == 0 && c.Quantiles == nil
	})
	if o.By != "" && s.Posts > 0 {
		err = s.group(ctx, pool, o.Top)
	}
	return s, err
}

// sample takes the posts from the sketch if the scope is large, unless more are asked for than by default.
func (s *Stats) sample(ctx context.Context, pool *pgxpool.Pool, categories []string, size int) (db.ScoreTable, error) {
	effort := db.Quick
	if size > StatsSample {
		effort = db.Exact
	}
	sketch, err := db.OpenSketch(ctx, pool, s.Scope, effort)
	if err != nil {
		return db.ScoreTable{}, err
	}
	return db.SampleScores(ctx, pool,
		db.ScoreQuery{Scope: s.Scope, Categories: categories, Size: size, Sketch: sketch.Uniform()})
}

func (s *Stats) count(ctx context.Context, pool *pgxpool.Pool) error {
	hours := map[int64]Share{}
	err := db.CountHours(ctx, pool, s.Scope, func(h *db.HourCount) {
		share := hours[h.Hour.Unix()]
		share.add(h.Posts, h.Flagged)
		hours[h.Hour.Unix()] = share
		s.add(h.Posts, h.Flagged)
		for i := range s.Categories {
			if flag := h.Flag(i, s.Categories[i].Category); flag != nil {
				s.Categories[i].add(h.Posts, flag)
			}
		}
	})
	s.rate(s.population)
	for i := range s.Categories {
		s.Categories[i].rate(s.population)
	}
	candidates := Intervals
	if s.Interval != "" {
		candidates = []string{s.Interval}
	}
	for _, s.Interval = range candidates {
		s.Series = series(hours, s.Interval)
		last := len(s.Series) - 1
		if last < 0 || !s.Series[last].Start.After(periodStart(s.Series[0].Start, s.Interval, maxPeriods)) {
			break
		}
	}
	for i := range s.Series {
		s.Series[i].rate(s.population)
	}
	return err
}

// series sums the hours, which are keyed by their Unix time, into periods.
func series(hours map[int64]Share, interval string) []Period {
	periods := []Period{}
	for _, hour := range slices.Sorted(maps.Keys(hours)) {
		start := periodStart(time.Unix(hour, 0).UTC(), interval, 0)
		if len(periods) == 0 || !periods[len(periods)-1].Start.Equal(start) {
			periods = append(periods, Period{Start: start})
		}
		p, h := &periods[len(periods)-1], hours[hour]
		p.Share = Share{Posts: p.Posts + h.Posts, Flagged: p.Flagged + h.Flagged, Undecided: p.Undecided + h.Undecided}
	}
	return periods
}

// periodStart returns the start of the period that comes n periods after the one that holds the hour t.
func periodStart(t time.Time, interval string, n int) time.Time {
	const day = 24 * time.Hour
	switch interval {
	case "hour":
		return t.Add(time.Duration(n) * time.Hour)
	case "day":
		return t.Truncate(day).AddDate(0, 0, n)
	case "week":
		return t.Truncate(7*day).AddDate(0, 0, 7*n) // Go's zero time is a Monday.
	case "month":
		return time.Date(t.Year(), t.Month()+time.Month(n), 1, 0, 0, 0, 0, time.UTC)
	default:
		return time.Date(t.Year()+n, 1, 1, 0, 0, 0, 0, time.UTC)
	}
}

func (s *Stats) group(ctx context.Context, pool *pgxpool.Pool, top int) error {
	// One group more shows whether any post has the field, even if the top one is that of the posts without it.
	counts, err := db.CountGroups(ctx, pool, s.Scope, s.By, top+1)
	if len(counts) == 1 && counts[0].Value == nil {
		return db.Unanswerablef("no post has kept the field %q: store it with --keep-field when scoring", s.By)
	}
	for _, c := range counts[:min(len(counts), top)] {
		g := Group{Value: c.Value, Share: Share{Posts: c.Posts, Flagged: c.Flagged, Undecided: c.Undecided}}
		g.rate(s.population)
		s.Groups = append(s.Groups, g)
	}
	return err
}
