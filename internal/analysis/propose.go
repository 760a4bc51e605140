package analysis

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// fewFlags is the number of flagged posts below which a proposal is called rough.
const fewFlags = 20

// Proposal carries one threshold of a policy over to the other side.
type Proposal struct {
	Category  string  `json:"category"`
	Action    string  `json:"action"`
	Threshold float64 `json:"threshold"`
	// FlagRate is the threshold's on the old side, and UnchangedRate on the new side.
	FlagRate      float64 `json:"flag_rate"`
	UnchangedRate float64 `json:"unchanged_flag_rate"`
	// KeepFlagRate flags RestoredRate on the new side. Both are null if the threshold flagged nothing.
	KeepFlagRate *float64 `json:"keep_flag_rate"`
	RestoredRate *float64 `json:"restored_flag_rate"`
	// KeepPrecision reaches Precision, the old side's, with the most recall. Both need labels.
	Precision     *float64 `json:"precision"`
	KeepPrecision *float64 `json:"keep_precision"`

	// Each interval is there if its figure comes from a sample. That of a threshold holds the one that all posts would
	// give.
	FlagRateInterval      *stat.Interval `json:"flag_rate_interval,omitempty"`
	UnchangedRateInterval *stat.Interval `json:"unchanged_flag_rate_interval,omitempty"`
	KeepFlagRateInterval  *stat.Interval `json:"keep_flag_rate_interval,omitempty"`
	RestoredRateInterval  *stat.Interval `json:"restored_flag_rate_interval,omitempty"`
	PrecisionInterval     *stat.Interval `json:"precision_interval,omitempty"`
	KeepPrecisionInterval *stat.Interval `json:"keep_precision_interval,omitempty"`
	// SampleNeeded is about how many posts it would take to keep the flag rate to within a tenth, if there are too few.
	SampleNeeded int64 `json:"sample_needed,omitempty"`
}

func (d *Drift) propose(carried policy.Policy, all []policy.Threshold, labels map[string]*sideLabels) {
	d.Policy = carried.String()
	if carried.Model != "" && (carried.Model != d.From.Model || carried.Revision != d.From.Revision) {
		d.note("%s was calibrated for %s@%d, which is not the old side here", carried, carried.Model, carried.Revision)
	}
	for _, t := range all {
		p := d.keepFlagRate(t)
		d.keepPrecision(&p, labels[t.Category])
		d.Proposals = append(d.Proposals, p)
	}
}

// sideLabels holds a category's labels with each side's scores.
type sideLabels struct{ before, after *labelSet }

// readLabels starts to read the labels of the thresholds' categories in g. They are there once g has ended.
func (d *Drift) readLabels(
	ctx context.Context, g *errgroup.Group, pool *pgxpool.Pool, all []policy.Threshold,
) map[string]*sideLabels {
	thresholds := map[string][]float64{}
	for _, t := range all {
		thresholds[t.Category] = append(thresholds[t.Category], t.Value)
	}
	labels := map[string]*sideLabels{}
	for category, values := range thresholds {
		l := &sideLabels{}
		labels[category] = l
		g.Go(func() (err error) {
			l.before, err = readLabels(ctx, pool, db.Subject{Category: category, Scope: d.From}, d.effort, values...)
			return err
		})
		g.Go(func() (err error) {
			l.after, err = readLabels(ctx, pool, db.Subject{Category: category, Scope: d.To}, d.effort)
			return err
		})
	}
	return labels
}

func (d *Drift) keepFlagRate(t policy.Threshold) Proposal {
	p := Proposal{Category: t.Category, Action: t.Action, Threshold: t.Value}
	category := slices.Index(d.categories, t.Category)
	before, after := stat.NewDistribution(d.before.Scores[category]), stat.NewDistribution(d.after.Scores[category])
	if len(before) == 0 || len(after) == 0 {
		d.note("%s is not scored on both sides, so its %s threshold cannot be carried over", t.Category, t.Action)
		return p
	}
	flags := func(scores stat.Distribution, threshold float64) int { return len(scores) - scores.Below(threshold) }
	p.FlagRate, p.FlagRateInterval = before.Rate(t.Value), d.before.interval(flags(before, t.Value), len(before))
	p.UnchangedRate, p.UnchangedRateInterval = after.Rate(t.Value), d.after.interval(flags(after, t.Value), len(after))
	// The threshold is matched to the sample's old rate, not to the exact one. A sample of pairs that happens to hold
	// too many high scores does so under both models, and the two errors cancel.
	kept := p.FlagRate
	if old, ok := d.oldRates[t]; ok {
		p.FlagRate, p.FlagRateInterval = old.value, old.interval
	}
	if kept > 0 {
		score := after.ThresholdFor(kept)
		p.KeepFlagRate = new(stat.Shortest(score, after.Under(score)))
		p.RestoredRate = new(after.Rate(*p.KeepFlagRate))
		p.RestoredRateInterval = d.after.interval(flags(after, *p.KeepFlagRate), len(after))
	}
	if !d.Estimated {
		if n := flags(before, t.Value); n < fewFlags {
			d.note("%s %s flags only %d of the posts compared, too few to carry it over well", t.Category, t.Action, n)
		}
		return p
	}

	likely := stat.CarryRangeApart(before, after, t.Value, defaultConfidence)
	if d.Paired {
		likely = stat.CarryRange(d.scorePairs(category), t.Value, defaultConfidence)
	}
	if p.KeepFlagRate != nil {
		p.KeepFlagRateInterval = &stat.Interval{Low: min(likely.Low, *p.KeepFlagRate),
			High: max(likely.High, *p.KeepFlagRate)}
	}
	// The spread is in flags among the sample. It grows with the root of the sample's size, and the flags in
	// proportion.
	spread := float64(flags(after, likely.Low)-flags(after, likely.High)) / 2
	if margin := spread / max(p.FlagRate*float64(len(after)), 0.5); margin > 0.1 {
		p.SampleNeeded = min(roundUp(float64(len(after))*margin*margin/0.01), max(d.after.posts, d.before.posts))
		d.noteMargin(p, margin)
	}
	return p
}

func (d *Drift) scorePairs(category int) (pairs []stat.Pair) {
	for i, old := range d.before.Scores[category] {
		if pair := (stat.Pair{Old: old, New: d.after.Scores[category][i]}); !math.IsNaN(pair.Old + pair.New) {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

func (d *Drift) noteMargin(p Proposal, margin float64) {
	problem := fmt.Sprintf("the proposed threshold may miss the old flag rate by about %.0f%%", 100*margin)
	if p.KeepFlagRate == nil {
		problem = "it flags none of the posts compared, so it cannot be carried over"
	}
	remedy := fmt.Sprintf("modpipe rescore --sample %d, and drift with a --sample as large,", p.SampleNeeded)
	if max(d.before.posts, d.after.posts) == manyPosts {
		remedy = fmt.Sprintf("drift --sample %d", min(p.SampleNeeded, math.MaxInt32))
	}
	d.note("%s %s: %s. %s would narrow that to about 10%%", p.Category, p.Action, problem, remedy)
}

func (d *Drift) keepPrecision(p *Proposal, labels *sideLabels) {
	before, after := labels.before, labels.after
	if !before.byScore.BothClasses() {
		return
	}
	p.Precision, p.PrecisionInterval = before.byScore.Estimate(stat.Precision, p.Threshold, defaultConfidence).Split()
	if p.Precision == nil {
		return
	}
	if missing := len(before.posts) - len(after.posts); d.Paired && missing > before.positives()/10 {
		d.note("%d posts labelled for %s lack a new score, so its precision cannot be kept yet: "+
			"run modpipe rescore --labelled", missing, p.Category)
		return
	}
	p.KeepPrecision = after.choose(Target{MinPrecision: p.Precision}).Threshold
	if p.KeepPrecision != nil && after.sampled {
		p.KeepPrecisionInterval = new(after.byScore.PrecisionRange(*p.Precision, defaultConfidence))
		p.KeepPrecisionInterval.High = max(p.KeepPrecisionInterval.High, *p.KeepPrecision)
	}
	if scores := stat.NewDistribution(d.after.Scores[slices.Index(d.categories, p.Category)]); p.KeepPrecision != nil {
		p.KeepPrecision = after.shorten(*p.KeepPrecision, scores.Under(*p.KeepPrecision), p.KeepPrecisionInterval)
	}
}

// Save stores the proposals as the next version of a policy. A threshold keeps its flag rate, or with byPrecision
// its precision, where the labels allow that.
func (d *Drift) Save(ctx context.Context, pool *pgxpool.Pool, name string, byPrecision bool) error {
	p := policy.Policy{Name: name, Model: d.To.Model, Revision: d.To.Revision}
	p.Note = fmt.Sprintf("carried over from %s on %s", d.Policy, d.From)
	for _, proposal := range d.Proposals {
		value := cmp.Or(proposal.KeepFlagRate, &proposal.Threshold)
		if byPrecision {
			value = cmp.Or(proposal.KeepPrecision, value)
		}
		// A block threshold that could not be carried over must not end up below the review threshold before it.
		if review := p.Thresholds[proposal.Category].Review; review != nil {
			value = new(max(*value, *review))
		}
		p.Thresholds = p.Thresholds.With(proposal.Category, proposal.Action, *value)
	}
	saved, err := SavePolicy(ctx, pool, p)
	d.Saved = saved.String()
	return err
}
