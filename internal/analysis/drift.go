package analysis

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Drift compares the scores of two models, revisions or periods.
type Drift struct {
	From db.Scope `json:"from"`
	To   db.Scope `json:"to"`
	// Pairs counts the sampled posts that both sides scored. If Paired, all figures come from those, so any
	// difference is the model's. Otherwise a change of content looks the same as a change of model.
	Pairs     int  `json:"pairs"`
	Paired    bool `json:"paired"`
	FromPosts int  `json:"from_posts"`
	ToPosts   int  `json:"to_posts"`
	// Estimated is set if those posts are a sample. The rates and the proposed thresholds then have intervals.
	Estimated bool `json:"estimated"`
	// Flips is of the overall flag, and null without pairs.
	Flips      *Flips          `json:"flips"`
	Categories []CategoryDrift `json:"categories"`
	Policy     string          `json:"policy,omitempty"`
	Proposals  []Proposal      `json:"proposals"`
	Notes      []string        `json:"notes"`
	// Saved names the policy version into which the proposals were written, if they were.
	Saved string `json:"saved,omitempty"`

	categories    []string
	before, after side
	// pairs holds the old and the new results of the posts that both sides scored.
	pairs [2]db.ScoreTable
	// oldRates holds the flag rates of all the old side, if its sample is not all of it. They are exact, or from
	// its sketch.
	oldRates map[policy.Threshold]rate
	effort   db.Effort
}

// Flips counts the posts whose flag, the model's own, differs between the sides.
type Flips struct {
	NewlyFlagged int `json:"newly_flagged"`
	NewlyCleared int `json:"newly_cleared"`
}

// CategoryDrift is how far one category's scores have moved.
type CategoryDrift struct {
	Category string  `json:"category"`
	PSI      float64 `json:"psi"`
	KS       float64 `json:"ks"`
	// Shift is the largest one found in the bulk of the scores or in their Tail. In the bulk, a PSI from 0.1 is
	// "moderate", and one from 0.25 "large".
	Shift         string         `json:"shift"`
	Tail          []TailRate     `json:"tail"`
	Flips         *Flips         `json:"flips"`
	From          stat.Quantiles `json:"from"`
	To            stat.Quantiles `json:"to"`
	FromHistogram []stat.Bin     `json:"from_histogram"`
	ToHistogram   []stat.Bin     `json:"to_histogram"`
}

// DriftOptions says what to compare.
type DriftOptions struct {
	Scope db.Scope
	// From and To name the old and the new side as MODEL or MODEL@REVISION. Either may be empty.
	From, To string
	// Split, unless it is zero, makes the sides the posts before that time and those from it on.
	Split time.Time
	// Policy, if set, is carried over to the new side.
	Policy *policy.Policy
	// Sample is the most posts a side.
	Sample int
}

func (o DriftOptions) sides() (older, newer db.Scope) {
	older, newer = o.Scope, o.Scope
	if o.From != "" {
		older.Model, older.Revision = db.SplitRef(o.From)
	}
	if o.To != "" {
		newer.Model, newer.Revision = db.SplitRef(o.To)
	}
	if !o.Split.IsZero() {
		older.Until, newer.Since = o.Split, o.Split
	} else if o.From == "" {
		older.Revision = 0 // The scope's revision is the new side.
	}
	return older, newer
}

// Compare measures the drift between two sides.
func Compare(ctx context.Context, pool *pgxpool.Pool, o DriftOptions, effort db.Effort) (d Drift, err error) {
	c, err := db.ReadCatalog(ctx, pool)
	if err != nil {
		return d, err
	}
	from, to := o.sides()
	if d.From, d.To, err = pinSides(c, from, to, o.Policy); err != nil {
		return d, err
	}
	inUse, err := thresholdsInUse(ctx, pool, c, d.From, o.Policy)
	if err != nil {
		return d, err
	}
	d.Proposals, d.categories, d.effort = []Proposal{}, c.Categories, effort
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(3) // The scores and one category's labels are read at a time.
	g.Go(func() error { return d.sample(ctx, pool, o.Sample, inUse) })
	var labels map[string]*sideLabels
	if o.Policy != nil {
		labels = d.readLabels(ctx, g, pool, inUse)
	}
	if err := g.Wait(); err != nil {
		return d, err
	}
	for i := range c.Categories {
		d.compareCategory(i, inUse)
	}
	if len(d.Categories) == 0 {
		return d, db.Unanswerablef("%s and %s have no category in common: "+
			"import scores under the category that they are to be compared with", d.From, d.To)
	}
	if o.Policy != nil {
		d.propose(*o.Policy, inUse, labels)
	}
	return d, nil
}

// thresholdsInUse returns those of the given policy, or else those of the saved policies for the old side's model.
func thresholdsInUse(
	ctx context.Context, pool *pgxpool.Pool, c db.Catalog, from db.Scope, given *policy.Policy,
) (inUse []policy.Threshold, err error) {
	if given != nil {
		thresholds, err := checkThresholds(c, given.Thresholds)
		return thresholds.List(), err
	}
	saved, err := db.ListPolicies(ctx, pool)
	saved = slices.DeleteFunc(saved, func(p policy.Policy) bool {
		return p.Model != from.Model || p.Revision > from.Revision
	})
	for _, p := range slices.CompactFunc(saved, func(a, b policy.Policy) bool { return a.Name == b.Name }) {
		inUse = append(inUse, p.Thresholds.List()...)
	}
	return inUse, err
}

func (d *Drift) compareCategory(i int, inUse []policy.Threshold) {
	before, after := stat.NewDistribution(d.before.Scores[i]), stat.NewDistribution(d.after.Scores[i])
	if len(before) == 0 || len(after) == 0 {
		return
	}
	c := CategoryDrift{
		Category: d.categories[i], PSI: stat.PSI(before, after), KS: stat.KS(before, after),
		From: before.Quantiles(), To: after.Quantiles(), FromHistogram: before.Histogram(),
		ToHistogram: after.Histogram(),
	}
	if d.Pairs > 0 {
		c.Flips = countFlips(d.pairs[0].Flags[i], d.pairs[1].Flags[i])
	}
	var thresholds []float64
	for _, t := range inUse {
		if t.Category == c.Category {
			thresholds = append(thresholds, t.Value)
		}
	}
	// Without a threshold, the highest hundredth of the scores stands for where one might lie.
	if highest := max(c.From.P99, c.To.P99); thresholds == nil && highest >= 0.01 {
		thresholds = []float64{highest}
	}
	c.Shift, c.Tail = shiftOfPSI(c.PSI), d.tail(i, thresholds)
	for _, tail := range c.Tail {
		c.Shift = largerShift(c.Shift, tail.Shift)
	}
	d.Categories = append(d.Categories, c)
}

// pinSides pins both scopes to a model and revision. By default the new side is the newest, and the old side is
// the policy's or else the one before the newest.
func pinSides(c db.Catalog, from, to db.Scope, carried *policy.Policy) (_, _ db.Scope, err error) {
	if _, err = c.Check(from); err == nil {
		_, err = c.Check(to)
	}
	if err != nil || len(c.Models) == 0 {
		return from, to, cmp.Or(err, db.NoResults(to))
	}
	target := c.Matching(to)[0]
	candidates := c.Matching(from)
	if from.Since.Equal(to.Since) && from.Until.Equal(to.Until) {
		candidates = slices.DeleteFunc(candidates, func(m db.Model) bool { return m == target })
	}
	if len(candidates) == 0 {
		return from, to, db.Unanswerablef("there is nothing to compare %s with: run modpipe rescore "+
			"under another model or revision, import scores, or compare two periods with --split", target)
	}
	rank := func(m db.Model) int {
		switch {
		case m == target:
			return 3
		case carried != nil && m.Name == carried.Model && m.Revision == carried.Revision:
			return 2
		case m.Name == target.Name && m.Revision < target.Revision:
			return 1
		default:
			return 0
		}
	}
	source := slices.MaxFunc(candidates, func(a, b db.Model) int { return rank(a) - rank(b) })
	return from.Of(source), to.Of(target), nil
}

func (d *Drift) note(format string, args ...any) {
	d.Notes = append(d.Notes, fmt.Sprintf(format, args...))
}
