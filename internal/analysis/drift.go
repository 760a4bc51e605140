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

// minPairs is how many posts scored by both sides it takes to compare on those alone.
const minPairs = 30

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
	// Flips is of the overall flag, and null without pairs.
	Flips      *Flips          `json:"flips"`
	Categories []CategoryDrift `json:"categories"`
	Policy     string          `json:"policy,omitempty"`
	Proposals  []Proposal      `json:"proposals"`
	Notes      []string        `json:"notes"`
	// Saved names the policy version into which the proposals were written, if they were.
	Saved string `json:"saved,omitempty"`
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
	Shift         string         `json:"shift"`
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
func Compare(ctx context.Context, pool *pgxpool.Pool, o DriftOptions) (d Drift, err error) {
	c, err := db.ReadCatalog(ctx, pool)
	if err != nil {
		return d, err
	}
	from, to := o.sides()
	if d.From, d.To, err = pinSides(c, from, to, o.Policy); err != nil {
		return d, err
	}
	d.Proposals = []Proposal{}
	before, after, err := d.samplePairs(ctx, pool, c.Categories, o.Sample)
	pairedBefore, pairedAfter := before, after
	if err == nil && !d.Paired {
		before, after, err = d.sampleApart(ctx, pool, c.Categories, o.Sample)
	}
	if err != nil {
		return d, err
	}
	d.FromPosts, d.ToPosts = before.Posts, after.Posts
	d.Flips = countFlips(pairedBefore, pairedAfter, len(c.Categories))
	distributions := map[string][2]stat.Distribution{}
	for i, category := range c.Categories {
		a, b := stat.NewDistribution(before.Scores[i]), stat.NewDistribution(after.Scores[i])
		if len(a) == 0 || len(b) == 0 {
			continue
		}
		distributions[category] = [2]stat.Distribution{a, b}
		psi := stat.PSI(a, b)
		d.Categories = append(d.Categories, CategoryDrift{
			Category: category, PSI: psi, KS: stat.KS(a, b), Shift: shiftOf(psi),
			Flips: countFlips(pairedBefore, pairedAfter, i),
			From:  a.Quantiles(), To: b.Quantiles(), FromHistogram: a.Histogram(), ToHistogram: b.Histogram(),
		})
	}
	if len(d.Categories) == 0 {
		return d, db.Unanswerablef("%s and %s have no category in common: "+
			"import scores under the category that they are to be compared with", d.From, d.To)
	}
	if o.Policy != nil {
		err = d.propose(ctx, pool, c, *o.Policy, distributions)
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

func (d *Drift) sameModel() bool {
	return d.From.Model == d.To.Model && d.From.Revision == d.To.Revision
}

func (d *Drift) note(format string, args ...any) {
	d.Notes = append(d.Notes, fmt.Sprintf(format, args...))
}

// samplePairs reads the posts that both sides scored, and sets Paired if they are enough.
func (d *Drift) samplePairs(
	ctx context.Context, pool *pgxpool.Pool, categories []string, size int,
) (before, after db.ScoreTable, err error) {
	if !d.sameModel() {
		pairing := db.Pairing{From: d.From, To: d.To, Categories: categories, Size: size}
		before, after, err = db.SamplePairs(ctx, pool, pairing)
	}
	d.Pairs, d.Paired = before.Posts, before.Posts >= minPairs
	if err != nil || !d.Paired {
		return before, after, err
	}
	d.note("both sides scored the same %d posts, so any difference is the model's", d.Pairs)
	drawn, err := db.CountDrawn(ctx, pool, d.To)
	if drawn > d.Pairs/4 {
		d.note("many of these posts were drawn for labelling, which favours high scores: " +
			"the flag rates here are higher than the content's")
	}
	return before, after, err
}

// sampleApart reads each side by itself, and notes what such samples cannot tell.
func (d *Drift) sampleApart(
	ctx context.Context, pool *pgxpool.Pool, categories []string, size int,
) (before, after db.ScoreTable, err error) {
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() (err error) {
		before, err = db.SampleScores(ctx, pool, d.From, categories, size)
		return err
	})
	after, err = db.SampleScores(ctx, pool, d.To, categories, size)
	err = cmp.Or(g.Wait(), err)
	switch {
	case err != nil:
	case before.Posts == 0:
		err = db.NoResults(d.From)
	case after.Posts == 0:
		err = db.Unanswerablef("nothing is stored for %s yet: "+
			"score some posts again with modpipe rescore --sample 2000", d.To)
	}
	hint := "modpipe rescore --sample 2000 scores the same posts under the new model"
	if d.sameModel() {
		hint = "the canaries opened no revision between them, which points to the content if they were running"
	}
	d.note("the sides hold different posts, so this cannot tell a change of model from a change of content; %s", hint)
	if min(before.Posts, after.Posts) < 500 {
		d.note("with under 500 posts on a side, chance alone moves PSI and KS")
	}
	return before, after, err
}

// countFlips compares one row of the flags of some pairs. It returns nil if there are none.
func countFlips(before, after db.ScoreTable, row int) *Flips {
	if before.Posts == 0 {
		return nil
	}
	f := &Flips{}
	for i, was := range before.Flags[row] {
		if is := after.Flags[row][i]; was == 0 && is == 1 {
			f.NewlyFlagged++
		} else if was == 1 && is == 0 {
			f.NewlyCleared++
		}
	}
	return f
}
