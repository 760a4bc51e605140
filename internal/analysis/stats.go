package analysis

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/modpipe/modpipe/store"
)

// Intervals are the lengths of a period in Stats.
var Intervals = []string{"hour", "day", "week", "month", "year"}

// maxPeriods is how many periods an interval may give when it is chosen automatically.
const maxPeriods = 62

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
}

func (s *Share) add(posts int64, flag *bool) {
	if s.Posts += posts; flag == nil {
		s.Undecided += posts
	} else if *flag {
		s.Flagged += posts
	}
}

func (s *Share) rate() {
	if s.Posts > s.Undecided {
		s.FlagRate = new(float64(s.Flagged) / float64(s.Posts-s.Undecided))
	}
}

// Stats describes the results in a scope. All is exact but the quantiles and histograms, which come from Sampled posts.
type Stats struct {
	Scope
	Share
	Interval   string          `json:"interval"`
	Series     []Period        `json:"series"`
	Sampled    int             `json:"sampled"`
	Categories []CategoryStats `json:"categories"`
	By         string          `json:"by,omitempty"`
	Groups     []Group         `json:"groups,omitempty"`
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
	Quantiles *Quantiles `json:"quantiles,omitempty"`
	Histogram []Bin      `json:"histogram,omitempty"`
}

// Group is the posts with one value of a kept field. Value is null for those without it.
type Group struct {
	Value *string `json:"value"`
	Share
}

// Stats reads the scope once for the counts, and once more each for the sample and the groups.
func (db *DB) Stats(ctx context.Context, scope Scope, o StatsOptions) (s Stats, err error) {
	c, scope, err := db.check(ctx, scope)
	if err != nil {
		return s, err
	}
	s = Stats{Scope: scope, Interval: o.Interval, By: o.By, Series: []Period{}, Categories: make([]CategoryStats, len(c.Categories))}
	for i, name := range c.Categories {
		s.Categories[i].Category = name
	}
	if err := db.count(ctx, &s); err != nil {
		return s, fmt.Errorf("count the results: %w", err)
	}
	if o.Sample > 0 && s.Posts > 0 {
		sample, err := db.draw(ctx, c.Categories, scope, nil, o.Sample)
		if err != nil {
			return s, err
		}
		s.Sampled = sample.posts
		for i, scores := range sample.sides[0].scores {
			if d := newDistribution(scores); len(d) > 0 {
				s.Categories[i].Quantiles, s.Categories[i].Histogram = new(d.quantiles()), d.histogram()
			}
		}
	}
	s.Categories = slices.DeleteFunc(s.Categories, func(c CategoryStats) bool { return c.Posts == 0 && c.Quantiles == nil })
	if o.By != "" && s.Posts > 0 {
		s.Groups, err = db.groups(ctx, scope, o.By, o.Top)
	}
	return s, err
}

// count groups by the flags' bit sets, which is far cheaper than an aggregate for each category.
func (db *DB) count(ctx context.Context, s *Stats) error {
	var args Args
	var hour time.Time
	var flagged *bool
	var known, set int16
	var others map[string]*bool
	var n int64
	hours, columns := map[int64]Share{}, len(store.Categories())
	err := db.scan(ctx, `select date_bin('1 hour', coalesce(created_at, scored_at), 'epoch'), flagged, flag_known, flag_true, extra -> 'flags', count(*)
		from modpipe.stored_result r where `+s.Where(&args)+` group by 1, 2, 3, 4, 5`, args, []any{&hour, &flagged, &known, &set, &others, &n}, func() error {
		share := hours[hour.Unix()]
		share.add(n, flagged)
		hours[hour.Unix()] = share
		s.add(n, flagged)
		for i := range s.Categories {
			if c := &s.Categories[i]; i < columns && known>>i&1 == 1 {
				c.add(n, new(set>>i&1 == 1))
			} else if flag := others[c.Category]; flag != nil {
				c.add(n, flag)
			}
		}
		others = nil
		return nil
	})
	s.rate()
	for i := range s.Categories {
		s.Categories[i].rate()
	}
	if s.Interval != "" {
		s.Series = series(hours, s.Interval)
		return err
	}
	for _, s.Interval = range Intervals {
		if s.Series = series(hours, s.Interval); len(s.Series) == 0 || !s.Series[len(s.Series)-1].Start.After(advance(s.Series[0].Start, s.Interval, maxPeriods)) {
			break
		}
	}
	return err
}

func series(hours map[int64]Share, interval string) []Period {
	periods := []Period{}
	for _, hour := range slices.Sorted(maps.Keys(hours)) {
		t := time.Unix(hour, 0).UTC()
		start := map[string]time.Time{
			"hour": t, "day": t.Truncate(24 * time.Hour), "week": t.Truncate(7 * 24 * time.Hour), // Go's zero time is a Monday
			"month": time.Date(t.Year(), t.Month(), 1, 0, 0, 0, 0, time.UTC), "year": time.Date(t.Year(), 1, 1, 0, 0, 0, 0, time.UTC),
		}[interval]
		if len(periods) == 0 || !periods[len(periods)-1].Start.Equal(start) {
			periods = append(periods, Period{Start: start})
		}
		p, h := &periods[len(periods)-1], hours[hour]
		p.Share = Share{Posts: p.Posts + h.Posts, Flagged: p.Flagged + h.Flagged, Undecided: p.Undecided + h.Undecided}
		p.rate()
	}
	return periods
}

func advance(t time.Time, interval string, n int) time.Time {
	return map[string]time.Time{"hour": t.Add(time.Duration(n) * time.Hour), "day": t.AddDate(0, 0, n), "week": t.AddDate(0, 0, 7*n),
		"month": t.AddDate(0, n, 0), "year": t.AddDate(n, 0, 0)}[interval]
}

// groups returns the values with the most flagged posts. field is a key of the metadata, or a dotted path into it.
func (db *DB) groups(ctx context.Context, scope Scope, field string, top int) ([]Group, error) {
	args := Args{storable(field), strings.Split(storable(field), "."), top}
	groups, err := collect(ctx, db, `select coalesce(metadata ->> $1::text, metadata #>> $2::text[]), count(*), count(*) filter (where flagged), count(*) - count(flagged)
		from modpipe.stored_result r where `+scope.Where(&args)+` group by 1 order by 3 desc, 2 desc, 1 limit $3 + 1`,
		args, func(g *Group) []any { return []any{&g.Value, &g.Posts, &g.Flagged, &g.Undecided} })
	if err != nil {
		return nil, fmt.Errorf("group the results: %w", err)
	}
	if len(groups) == 1 && groups[0].Value == nil {
		return nil, unanswerable("no post has kept the field %q: store it with --keep-field when scoring", field)
	}
	for i := range groups {
		groups[i].rate()
	}
	return groups[:min(len(groups), top)], nil
}
