package analysis

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// minPairs is how many posts scored by both sides it takes to compare on those alone.
	minPairs = 30
)

// Drift compares the scores of two models, revisions or periods.
type Drift struct {
	From Scope `json:"from"`
	To   Scope `json:"to"`
	// Pairs counts the sampled posts that both sides scored. If Paired, all figures come from those, so any
	// difference is the model's. Otherwise a change of content looks the same as a change of model.
	Pairs     int  `json:"pairs"`
	Paired    bool `json:"paired"`
	FromPosts int  `json:"from_posts"`
	ToPosts   int  `json:"to_posts"`
	// Flips is of the overall flag, and null without pairs.
	Flips      *Flips          `json:"flips"`
	Categories []CategoryDrift `json:"categories"`
	Policy     string          `json:"policy,omitempty"`
	Proposals  []Proposal      `json:"proposals"`
	Notes      []string        `json:"notes"`

	pairs drawing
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
	// Shift is "none" below a PSI of 0.1, "large" from 0.25, and "moderate" between.
	Shift         string    `json:"shift"`
	Flips         *Flips    `json:"flips"`
	From          Quantiles `json:"from"`
	To            Quantiles `json:"to"`
	FromHistogram []Bin     `json:"from_histogram"`
	ToHistogram   []Bin     `json:"to_histogram"`
}

// Drift samples up to size posts a side. A side without a model gets the newest, or for from, the policy's or
// else the one before the newest. policy may be nil.
func (db *DB) Drift(ctx context.Context, from, to Scope, policy *Policy, size int) (d Drift, err error) {
	c, err := db.Catalog(ctx)
	if err != nil {
		return d, err
	}
	if d.From, d.To, err = c.sides(from, to, policy); err != nil {
		return d, err
	}
	before, after, err := db.drawSides(ctx, c.Categories, &d, size)
	if err != nil {
		return d, err
	}
	d.Categories, d.Proposals = []CategoryDrift{}, []Proposal{}
	distributions := map[string][2]distribution{}
	for i, category := range c.Categories {
		a, b := newDistribution(before.scores[i]), newDistribution(after.scores[i])
		if len(a) == 0 || len(b) == 0 {
			continue
		}
		distributions[category] = [2]distribution{a, b}
		index := psi(a, b)
		d.Categories = append(d.Categories, CategoryDrift{Category: category, PSI: index, KS: ks(a, b), Shift: shiftOf(index),
			From: a.quantiles(), To: b.quantiles(), FromHistogram: a.histogram(), ToHistogram: b.histogram()})
		if d.Flips != nil {
			d.Categories[len(d.Categories)-1].Flips = d.flips(i)
		}
	}
	if len(d.Categories) == 0 {
		return d, unanswerable("%s and %s have no category in common: import scores under the category that they are to be compared with", d.From, d.To)
	}
	if policy != nil {
		err = db.propose(ctx, &d, c, *policy, distributions)
	}
	return d, err
}

func shiftOf(psi float64) string {
	switch {
	case psi < 0.1:
		return "none"
	case psi < 0.25:
		return "moderate"
	default:
		return "large"
	}
}

// sides pins both scopes to a model and revision.
func (c Catalog) sides(from, to Scope, policy *Policy) (_, _ Scope, err error) {
	if _, err = c.Check(from); err == nil {
		_, err = c.Check(to)
	}
	if err != nil || len(c.Models) == 0 {
		return from, to, cmp.Or(err, noResults(to))
	}
	target := c.matching(to)[0]
	to.Model, to.Revision = target.Name, target.Revision
	candidates := c.matching(from)
	if from.Since.Equal(to.Since) && from.Until.Equal(to.Until) {
		candidates = slices.DeleteFunc(candidates, func(m Model) bool { return m == target })
	}
	if len(candidates) == 0 {
		return from, to, unanswerable("there is nothing to compare %s with: run modpipe rescore under another model or revision, "+
			"import scores, or compare two periods with --split", target)
	}
	rank := func(m Model) int {
		switch {
		case m == target:
			return 3
		case policy != nil && m.Name == policy.Model && m.Revision == policy.Revision:
			return 2
		case m.Name == target.Name && m.Revision < target.Revision:
			return 1
		default:
			return 0
		}
	}
	source := slices.MaxFunc(candidates, func(a, b Model) int { return rank(a) - rank(b) })
	from.Model, from.Revision = source.Name, source.Revision
	return from, to, nil
}

// drawSides prefers pairs, and says in d's notes what the sample can tell.
func (db *DB) drawSides(ctx context.Context, categories []string, d *Drift, size int) (before, after side, err error) {
	sameModel := d.From.Model == d.To.Model && d.From.Revision == d.To.Revision
	if !sameModel {
		if d.pairs, err = db.draw(ctx, categories, d.From, &d.To, size); err != nil {
			return before, after, err
		}
	}
	if d.Pairs = d.pairs.posts; d.Pairs > 0 {
		d.Flips = d.flips(len(categories))
	}
	if d.Paired = d.Pairs >= minPairs; d.Paired {
		d.FromPosts, d.ToPosts = d.Pairs, d.Pairs
		d.Notes = []string{fmt.Sprintf("both sides scored the same %d posts, so any difference is the model's", d.Pairs)}
		return d.pairs.sides[0], d.pairs.sides[1], db.checkPairs(ctx, d)
	}

	var a, b drawing
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() (err error) { a, err = db.draw(ctx, categories, d.From, nil, size); return err })
	g.Go(func() (err error) { b, err = db.draw(ctx, categories, d.To, nil, size); return err })
	switch err = g.Wait(); {
	case err != nil:
		return before, after, err
	case a.posts == 0:
		return before, after, noResults(d.From)
	case b.posts == 0:
		return before, after, unanswerable("nothing is stored for %s yet: score some posts again with modpipe rescore --sample 2000", d.To)
	}
	d.FromPosts, d.ToPosts = a.posts, b.posts
	d.Notes = []string{"the sides hold different posts, so this cannot tell a change of model from a change of content; " +
		"modpipe rescore --sample 2000 scores the same posts under the new model"}
	if sameModel {
		d.Notes[0] = "the sides hold different posts, so this cannot tell a change of model from a change of content; " +
			"the canaries opened no revision between them, which points to the content if they were running"
	}
	if min(a.posts, b.posts) < 500 {
		d.Notes = append(d.Notes, "with under 500 posts on a side, chance alone moves PSI and KS")
	}
	return a.sides[0], b.sides[0], nil
}

// checkPairs warns if the pairs are mostly a stratified sample, whose flag rate is not the content's.
func (db *DB) checkPairs(ctx context.Context, d *Drift) error {
	var args Args
	var sampled int
	err := db.scan(ctx, `select count(*) from (select distinct source, id from modpipe.sample where weight > 1) s `+
		lookUp("r", "s", d.To.Where(&args)), args, []any{&sampled}, func() error { return nil })
	if sampled > d.Pairs/4 {
		d.Notes = append(d.Notes, "many of these posts were drawn for labelling, which favours high scores: the flag rates here are higher than the content's")
	}
	return err
}

func (d *Drift) flips(row int) *Flips {
	f := &Flips{}
	for i, before := range d.pairs.sides[0].flags[row] {
		if after := d.pairs.sides[1].flags[row][i]; before == 0 && after == 1 {
			f.NewlyFlagged++
		} else if before == 1 && after == 0 {
			f.NewlyCleared++
		}
	}
	return f
}

// Sides makes the two scopes of a comparison. from and to are MODEL, MODEL@REVISION or "", and split may be zero.
func (s Scope) Sides(from, to string, split time.Time) (older, newer Scope) {
	older, newer = s, s
	if from != "" {
		older.Model, older.Revision = SplitRef(from)
	}
	if to != "" {
		newer.Model, newer.Revision = SplitRef(to)
	}
	if !split.IsZero() {
		older.Until, newer.Since = split, split
	} else if from == "" {
		older.Revision = 0 // the scope's revision is the new side
	}
	return older, newer
}
