package analysis

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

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
}

// propose takes, for each category, the old and the new side's scores.
func (d *Drift) propose(
	ctx context.Context, pool *pgxpool.Pool, c db.Catalog,
	carried policy.Policy, scores map[string][2]stat.Distribution,
) error {
	thresholds, err := checkThresholds(c, carried.Thresholds)
	if err != nil {
		return err
	}
	d.Policy = carried.String()
	if carried.Model != "" && (carried.Model != d.From.Model || carried.Revision != d.From.Revision) {
		d.note("%s was calibrated for %s@%d, which is not the old side here", carried, carried.Model, carried.Revision)
	}
	for _, t := range thresholds.List() {
		p := Proposal{Category: t.Category, Action: t.Action, Threshold: t.Value}
		if both, ok := scores[t.Category]; ok {
			d.keepFlagRate(&p, both[0], both[1])
		} else {
			d.note("%s is not scored on both sides, so its %s threshold cannot be carried over", t.Category, t.Action)
		}
		if err := d.keepPrecision(ctx, pool, &p); err != nil {
			return err
		}
		d.Proposals = append(d.Proposals, p)
	}
	return nil
}

func (d *Drift) keepFlagRate(p *Proposal, before, after stat.Distribution) {
	p.FlagRate, p.UnchangedRate = before.Rate(p.Threshold), after.Rate(p.Threshold)
	if p.FlagRate > 0 {
		p.KeepFlagRate = new(after.ThresholdFor(p.FlagRate))
		p.RestoredRate = new(after.Rate(*p.KeepFlagRate))
	}
	if flagged := len(before) - before.Below(p.Threshold); flagged < fewFlags {
		d.note("%s %s flags only %d of the posts compared, too few to carry it over well: compare more posts",
			p.Category, p.Action, flagged)
	}
}

func (d *Drift) keepPrecision(ctx context.Context, pool *pgxpool.Pool, p *Proposal) error {
	before, err := readLabels(ctx, pool, db.Subject{Category: p.Category, Scope: d.From}, p.Threshold)
	if err != nil || !before.byScore.BothClasses() {
		return err
	}
	after, err := readLabels(ctx, pool, db.Subject{Category: p.Category, Scope: d.To})
	p.Precision, _ = before.byScore.Estimate(stat.Precision, p.Threshold, defaultConfidence).Split()
	if err != nil || p.Precision == nil {
		return err
	}
	if missing := len(before.posts) - len(after.posts); d.Paired && missing > before.positives()/10 {
		d.note("%d posts labelled for %s lack a new score, so its precision cannot be kept yet: "+
			"run modpipe rescore --labelled", missing, p.Category)
		return nil
	}
	p.KeepPrecision = after.choose(Target{MinPrecision: p.Precision}).Threshold
	return nil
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
