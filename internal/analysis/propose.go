package analysis

import (
	"cmp"
	"context"
	"fmt"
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

func (db *DB) propose(ctx context.Context, d *Drift, c Catalog, policy Policy, distributions map[string][2]distribution) error {
	thresholds, err := policy.Thresholds.checked(c)
	if err != nil {
		return err
	}
	note := func(format string, args ...any) { d.Notes = append(d.Notes, fmt.Sprintf(format, args...)) }
	if d.Policy = policy.String(); policy.Model != "" && (policy.Model != d.From.Model || policy.Revision != d.From.Revision) {
		note("%s was calibrated for %s@%d, which is not the old side here", policy, policy.Model, policy.Revision)
	}
	for _, th := range thresholds.list() {
		p := Proposal{Category: th.category, Action: th.action, Threshold: th.value}
		if both, ok := distributions[th.category]; ok {
			before, after := both[0], both[1]
			p.FlagRate, p.UnchangedRate = before.rate(th.value), after.rate(th.value)
			if p.FlagRate > 0 {
				p.KeepFlagRate = new(after.thresholdFor(p.FlagRate))
				p.RestoredRate = new(after.rate(*p.KeepFlagRate))
			}
			if flagged := len(before) - before.below(th.value); flagged < fewFlags {
				note("%s %s flags only %d of the posts compared, too few to carry it over well: compare more posts", th.category, th.action, flagged)
			}
		} else {
			note("%s is not scored on both sides, so its %s threshold cannot be carried over", th.category, th.action)
		}
		if p.Precision, p.KeepPrecision, err = db.keepPrecision(ctx, d, th); err != nil {
			return err
		}
		d.Proposals = append(d.Proposals, p)
	}
	return nil
}

func (db *DB) keepPrecision(ctx context.Context, d *Drift, th threshold) (precision, keep *float64, err error) {
	before, err := db.labelled(ctx, Subject{th.category, d.From})
	if err != nil || !before.curve.bothClasses() {
		return nil, nil, err
	}
	after, err := db.labelled(ctx, Subject{th.category, d.To})
	if precision = confusion(before.curve.at(th.value), before.curve.all(), 0).Precision; err != nil || precision == nil {
		return nil, nil, err
	}
	had, has := before.curve.all(), after.curve.all()
	if missing := had.positive.n + had.negative.n - has.positive.n - has.negative.n; d.Paired && missing > had.positive.n/10 {
		d.Notes = append(d.Notes, fmt.Sprintf("%d posts labelled for %s lack a new score, so its precision cannot be kept yet: run modpipe rescore --labelled", missing, th.category))
		return precision, nil, nil
	}
	keep, _ = after.choose(Target{MinPrecision: precision})
	return precision, keep, nil
}

// Proposed returns the policy for the new side. With byPrecision, a threshold keeps its precision where labels allow, and else its flag rate.
func (d Drift) Proposed(name string, byPrecision bool) Policy {
	p := Policy{Name: name, Model: d.To.Model, Revision: d.To.Revision, Note: fmt.Sprintf("carried over from %s on %s", d.Policy, d.From)}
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
	return p
}
