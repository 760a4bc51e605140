// Package analysis answers questions about stored scores. It asks package db for the rows, computes with package stat,
// and returns a report that encodes as the JSON of the command and of the dashboard. Each report has a file:
//
//   - Stats says what the scores hold.
//   - Calibration says where a threshold belongs, from the labels of a Sample.
//   - WhatIf says what a policy would change.
//   - Drift says whether the model has changed, and carries a policy over.
package analysis

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

const (
	defaultConfidence = 0.95
	// fewLabels is the size of a class below which the report warns.
	fewLabels = 30
	// curvePoints bounds the points of a curve that is drawn.
	curvePoints = 400
)

// Target says how a threshold is chosen. At most one of the pointers is set; with none, it is by the best F1.
type Target struct {
	MinPrecision, MinRecall, MaxFlagRate *float64
	// Threshold chooses nothing, and only reports on that one.
	Threshold *float64
	// Confidence, if above 0, makes a target apply to the bound of its interval instead of the estimate.
	Confidence float64
}

func (t Target) String() string {
	text := "the best F1"
	switch {
	case t.Threshold != nil:
		return "the given threshold"
	case t.MinPrecision != nil:
		text = fmt.Sprintf("the most recall with precision of at least %v", *t.MinPrecision)
	case t.MinRecall != nil:
		text = fmt.Sprintf("the highest threshold with recall of at least %v", *t.MinRecall)
	case t.MaxFlagRate != nil:
		text = fmt.Sprintf("the lowest threshold with a flag rate of at most %v", *t.MaxFlagRate)
	}
	if t.Confidence > 0 {
		text += fmt.Sprintf(", at confidence %v", t.Confidence)
	}
	return text
}

// Calibration is a threshold with the evidence for it.
type Calibration struct {
	db.Subject
	Target string `json:"target"`
	// Threshold is null if the target cannot be reached, and Reason then says why.
	Threshold *float64 `json:"threshold"`
	Reachable bool     `json:"reachable"`
	Reason    string   `json:"reason,omitempty"`
	stat.Confusion
	Volume
	AveragePrecision *float64 `json:"average_precision"`
	ROCAUC           *float64 `json:"roc_auc"`
	Confidence       float64  `json:"confidence"`
	Labels           int      `json:"labels"`
	Positives        int      `json:"positives"`
	Weighted         bool     `json:"weighted"`
	// APIFlag is how the model's own flag does on the same labels, or null if it has none.
	APIFlag  *stat.Confusion `json:"api_flag"`
	Curve    []stat.Point    `json:"curve"`
	Warnings []string        `json:"warnings"`
	// Saved names the policy version into which the threshold was written, if it was.
	Saved string `json:"saved,omitempty"`
}

// Calibrate chooses a threshold. A target that cannot be reached is a result, not an error.
func Calibrate(ctx context.Context, pool *pgxpool.Pool, subject db.Subject, target Target) (Calibration, error) {
	labels, err := readLabels(ctx, pool, subject)
	if err != nil {
		return Calibration{}, err
	}
	threshold, reason := labels.choose(target)
	if target.MaxFlagRate != nil {
		if threshold, reason, err = thresholdForRate(ctx, pool, subject, target); err != nil {
			return Calibration{}, err
		}
	}
	c := labels.report(subject, target, threshold, reason)
	count, err := db.CountFlagged(ctx, pool, subject, threshold, labels.curve.Lowest())
	c.Volume = volumeOf(count.Posts, count.Flagged, count.Span)
	if threshold == nil {
		c.FlaggedPerDay = nil
	}
	c.Warnings = append(c.Warnings, labels.coverage(count.Posts, count.Below)...)
	return c, err
}

// Save writes the threshold, which must have been reached, into the next version of a policy.
func (c *Calibration) Save(ctx context.Context, pool *pgxpool.Pool, name, action string) error {
	note := fmt.Sprintf("%s %s: %s, on %d labels", c.Category, action, c.Target, c.Labels)
	setting := Setting{Policy: name, Subject: c.Subject, Action: action, Value: *c.Threshold, Note: note}
	saved, err := SaveThreshold(ctx, pool, setting)
	if err == nil {
		c.Saved = saved.String()
	}
	return err
}

// choose leaves a flag rate to the caller, since that needs all the scores and no labels.
func (l *labelSet) choose(target Target) (_ *float64, reason string) {
	if target.Threshold != nil || target.MaxFlagRate != nil {
		return target.Threshold, ""
	}
	if positives, negatives := l.curve.Counts(); !l.curve.BothClasses() {
		return nil, fmt.Sprintf("too few labels: there are %d positive and %d negative ones, and it takes both kinds. "+
			"Add some with modpipe labels sample and labels import, or use --max-flag-rate, which needs none",
			positives, negatives)
	}
	z := stat.Z(target.Confidence)
	threshold, found := l.curve.BestF1(z)
	var bestPrecision, bestRecall float64
	for _, point := range l.curve.Points(z) {
		bestPrecision, bestRecall = max(bestPrecision, point.Precision), max(bestRecall, point.Recall)
	}
	bound := map[bool]string{true: "lower bound on "}[z > 0]
	if p := target.MinPrecision; p != nil {
		threshold, found = l.curve.MostRecall(*p, z)
		reason = fmt.Sprintf("a precision of %v is unreachable: the best %sprecision at any threshold is %.3f",
			*p, bound, bestPrecision)
	} else if r := target.MinRecall; r != nil {
		threshold, found = l.curve.Highest(*r, z)
		reason = fmt.Sprintf("a recall of %v is unreachable: the best %srecall with these labels is %.3f",
			*r, bound, bestRecall)
	}
	if !found {
		return nil, reason
	}
	return &threshold, ""
}

func thresholdForRate(
	ctx context.Context, pool *pgxpool.Pool, subject db.Subject, target Target,
) (threshold *float64, reason string, err error) {
	posts, err := db.CountScores(ctx, pool, subject)
	if err != nil {
		return nil, "", err
	}
	rate := *target.MaxFlagRate
	threshold, err = db.LowestThreshold(ctx, pool, subject, stat.MostFlags(posts, rate, stat.Z(target.Confidence)))
	if threshold == nil {
		reason = fmt.Sprintf("a flag rate of %v is unreachable: among %d posts, even the highest score flags more",
			rate, posts)
	}
	return threshold, reason, err
}

// report fills in all but the Volume.
func (l *labelSet) report(subject db.Subject, target Target, threshold *float64, reason string) Calibration {
	positives, negatives := l.curve.Counts()
	c := Calibration{
		Subject: subject, Target: target.String(), Threshold: threshold, Reachable: threshold != nil, Reason: reason,
		Confidence: cmp.Or(target.Confidence, defaultConfidence),
		Labels:     positives + negatives, Positives: positives, Weighted: l.weighted,
		Curve: []stat.Point{}, Warnings: slices.Clone(l.warnings),
	}
	if threshold != nil {
		c.Confusion = l.curve.Confusion(*threshold, stat.Z(c.Confidence))
	}
	if len(l.byFlag) > 0 {
		c.APIFlag = new(l.byFlag.Confusion(1, stat.Z(c.Confidence)))
	}
	if !l.curve.BothClasses() {
		return c
	}
	averagePrecision, rocAUC := l.curve.Areas()
	c.AveragePrecision, c.ROCAUC = &averagePrecision, &rocAUC
	if n := min(positives, negatives); n < fewLabels {
		c.Warnings = append(c.Warnings,
			fmt.Sprintf("too few labels to rely on: the smaller class has %d, so the intervals are wide", n))
	}
	drawn := -1.0
	for _, p := range l.curve.Points(0) {
		if p.Recall > 0 && (p.Recall-drawn >= 1.0/curvePoints || p.Recall == 1 && drawn < 1) {
			c.Curve = append(c.Curve, p)
			drawn = p.Recall
		}
	}
	return c
}
