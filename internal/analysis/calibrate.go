package analysis

import (
	"cmp"
	"context"
	"fmt"
	"slices"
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
	Subject
	Target string `json:"target"`
	// Threshold is null if the target cannot be reached, and Reason then says why.
	Threshold *float64 `json:"threshold"`
	Reachable bool     `json:"reachable"`
	Reason    string   `json:"reason,omitempty"`
	Confusion
	Volume
	AveragePrecision *float64 `json:"average_precision"`
	ROCAUC           *float64 `json:"roc_auc"`
	Confidence       float64  `json:"confidence"`
	Labels           int      `json:"labels"`
	Positives        int      `json:"positives"`
	Weighted         bool     `json:"weighted"`
	// APIFlag is how the model's own flag does on the same labels, or null if it has none.
	APIFlag  *Confusion   `json:"api_flag"`
	Curve    []CurvePoint `json:"curve"`
	Warnings []string     `json:"warnings"`
}

// CurvePoint is a point of the precision-recall curve.
type CurvePoint struct {
	Threshold float64 `json:"threshold"`
	Precision float64 `json:"precision"`
	Recall    float64 `json:"recall"`
}

// Calibrate chooses a threshold. A target that cannot be reached is a result, not an error.
func (db *DB) Calibrate(ctx context.Context, subject Subject, target Target) (Calibration, error) {
	labels, err := db.labelled(ctx, subject)
	if err != nil {
		return Calibration{}, err
	}
	threshold, reason := labels.choose(target)
	if target.MaxFlagRate != nil {
		if threshold, reason, err = db.thresholdForRate(ctx, subject, *target.MaxFlagRate, zOf(target.Confidence)); err != nil {
			return Calibration{}, err
		}
	}
	c := labels.report(subject, target, threshold, reason)

	var args Args
	score, where := subject.sql(&args)
	var posts, flagged, below int64
	var span period
	err = db.scan(ctx, fmt.Sprintf(`select count(*), count(*) filter (where %[1]s >= %[2]s), count(*) filter (where %[1]s < %[3]s),
		min(created_at), max(created_at), count(created_at) from modpipe.stored_result r where %[4]s`, score, args.Add(threshold), args.Add(labels.lowest()), where),
		args, []any{&posts, &flagged, &below, &span.first, &span.last, &span.dated}, func() error { return nil })
	if err != nil {
		return c, fmt.Errorf("count the flagged posts: %w", err)
	}
	if c.Volume = volumeOf(posts, flagged, span); threshold == nil {
		c.FlaggedPerDay = nil
	}
	c.Warnings = append(c.Warnings, labels.coverage(posts, below)...)
	return c, nil
}

// choose leaves a flag rate to the caller, since that needs all the scores and no labels.
func (l *labelSet) choose(target Target) (_ *float64, reason string) {
	z, all := zOf(target.Confidence), l.curve.all()
	if target.Threshold != nil || target.MaxFlagRate != nil {
		return target.Threshold, ""
	}
	if !l.curve.bothClasses() {
		return nil, fmt.Sprintf("too few labels: there are %d positive and %d negative ones, and it takes both kinds. "+
			"Add some with modpipe labels sample and labels import, or use --max-flag-rate, which needs none", all.positive.n, all.negative.n)
	}
	threshold, found := l.curve.best(z, f1)
	var bestPrecision, bestRecall float64
	for _, s := range l.curve {
		precision, recall := s.rates(all, z)
		bestPrecision, bestRecall = max(bestPrecision, precision), max(bestRecall, recall)
	}
	bound := map[bool]string{true: "lower bound on "}[z > 0]
	if p := target.MinPrecision; p != nil {
		threshold, found = l.curve.mostRecall(*p, z)
		reason = fmt.Sprintf("a precision of %v is unreachable: the best %sprecision at any threshold is %.3f", *p, bound, bestPrecision)
	} else if r := target.MinRecall; r != nil {
		threshold, found = l.curve.highest(*r, z)
		reason = fmt.Sprintf("a recall of %v is unreachable: the best %srecall with these labels is %.3f", *r, bound, bestRecall)
	}
	if !found {
		return nil, reason
	}
	return &threshold, ""
}

func (db *DB) thresholdForRate(ctx context.Context, subject Subject, rate, z float64) (threshold *float64, reason string, err error) {
	var args Args
	score, where := subject.sql(&args)
	from := " from modpipe.stored_result r where " + where
	var posts int64
	nothing := func() error { return nil }
	if err := db.scan(ctx, "select count(*)"+from, args, []any{&posts}, nothing); err != nil {
		return nil, "", fmt.Errorf("count the posts: %w", err)
	}
	// The lowest score above the first one that would be a flag too many.
	err = db.scan(ctx, fmt.Sprintf("select min(%[1]s) %[2]s and %[1]s > coalesce((select %[1]s %[2]s order by 1 desc offset %[3]s limit 1), -1)",
		score, from, args.Add(mostFlags(posts, rate, z))), args, []any{&threshold}, nothing)
	if err != nil {
		return nil, "", fmt.Errorf("find the threshold: %w", err)
	}
	if threshold == nil {
		reason = fmt.Sprintf("a flag rate of %v is unreachable: among %d posts, even the highest score flags more", rate, posts)
	}
	return threshold, reason, nil
}

// report fills in all but the Volume.
func (l *labelSet) report(subject Subject, target Target, threshold *float64, reason string) Calibration {
	all, confidence := l.curve.all(), cmp.Or(target.Confidence, defaultConfidence)
	c := Calibration{Subject: subject, Target: target.String(), Threshold: threshold, Reachable: threshold != nil, Reason: reason,
		Confidence: confidence, Labels: all.positive.n + all.negative.n, Positives: all.positive.n, Weighted: l.weighted,
		Curve: []CurvePoint{}, Warnings: slices.Clone(l.warnings)}
	if threshold != nil {
		c.Confusion = confusion(l.curve.at(*threshold), all, zOf(confidence))
	}
	if l.withFlag != (tally{}) {
		c.APIFlag = new(confusion(l.flagged, l.withFlag, zOf(confidence)))
	}
	if !l.curve.bothClasses() {
		return c
	}
	averagePrecision, rocAUC := l.curve.areas()
	c.AveragePrecision, c.ROCAUC = &averagePrecision, &rocAUC
	if n := min(all.positive.n, all.negative.n); n < fewLabels {
		c.Warnings = append(c.Warnings, fmt.Sprintf("too few labels to rely on: the smaller class has %d, so the intervals are wide", n))
	}
	drawn := -1.0
	for _, s := range l.curve {
		if precision, recall := s.rates(all, 0); recall > 0 && (recall-drawn >= 1.0/curvePoints || recall == 1 && drawn < 1) {
			c.Curve, drawn = append(c.Curve, CurvePoint{s.threshold, precision, recall}), recall
		}
	}
	return c
}
