package analysis

import (
	"cmp"
	"context"
	"fmt"
	"math"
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

// level is the confidence of the report's intervals.
func (t Target) level() float64 { return cmp.Or(t.Confidence, defaultConfidence) }

// Accuracy is how a rule does. The counts are of labels. The rates are of the posts that the labels represent, and
// are null where nothing defines them.
type Accuracy struct {
	stat.Counts
	Precision         *float64       `json:"precision"`
	Recall            *float64       `json:"recall"`
	F1                *float64       `json:"f1"`
	PrecisionInterval *stat.Interval `json:"precision_interval"`
	RecallInterval    *stat.Interval `json:"recall_interval"`
}

func accuracyOf(counts stat.Counts, precision, recall *stat.Estimate) Accuracy {
	a := Accuracy{Counts: counts}
	a.Precision, a.PrecisionInterval = precision.Split()
	a.Recall, a.RecallInterval = recall.Split()
	if precision != nil && recall != nil {
		a.F1 = new(stat.F1(precision.Value, recall.Value))
	}
	return a
}

// Prevalence is the share of the represented posts that violate. It is null if the labels cannot tell.
type Prevalence struct {
	Prevalence         *float64       `json:"prevalence"`
	PrevalenceInterval *stat.Interval `json:"prevalence_interval"`
}

// Calibration is a threshold with the evidence for it.
type Calibration struct {
	db.Subject
	Target string `json:"target"`
	Choice
	Accuracy
	Prevalence
	Volume
	AveragePrecision *float64 `json:"average_precision"`
	ROCAUC           *float64 `json:"roc_auc"`
	Confidence       float64  `json:"confidence"`
	Labels           int      `json:"labels"`
	Positives        int      `json:"positives"`
	// Weighted is set if the labels are a sample that stands for more posts. PostsRepresented counts those.
	Weighted         bool  `json:"weighted"`
	PostsRepresented int64 `json:"posts_represented"`
	// APIFlag is how the model's own flag does on the same labels, or null if it has none.
	APIFlag  *Accuracy    `json:"api_flag"`
	Curve    []stat.Point `json:"curve"`
	Warnings []string     `json:"warnings"`
	// LabelledScores holds the scores of the labelled posts.
	LabelledScores stat.Distribution `json:"-"`
	// Saved names the policy version into which the threshold was written, if it was.
	Saved string `json:"saved,omitempty"`
}

// Calibrate chooses a threshold. A target that cannot be reached is a result, not an error.
func Calibrate(
	ctx context.Context, pool *pgxpool.Pool, subject db.Subject, target Target, effort db.Effort,
) (c Calibration, err error) {
	p, err := populationOf(ctx, pool, subject.Scope, effort)
	if err != nil {
		return c, err
	}
	if s, err := sketchSnapshot(ctx, pool, subject, p, effort); err != nil {
		return c, err
	} else if s != nil {
		return s.calibrate(target), nil
	}
	choice := Choice{Threshold: target.Threshold, Reachable: true}
	if target.MaxFlagRate != nil {
		if choice, err = forFlagRate(ctx, pool, subject.Category, p, target); err != nil {
			return c, err
		}
	}
	labels, err := readLabels(ctx, pool, subject, effort, *cmp.Or(choice.Threshold, new(0.0)))
	if err != nil {
		return c, err
	}
	if target.MaxFlagRate == nil {
		choice = labels.choose(target)
	}
	rated := db.Subject{Category: subject.Category, Scope: p.scope}
	count, err := db.CountFlagged(ctx, pool, rated, choice.Threshold, labels.lowest())
	return labels.report(target, choice, p, count), err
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

// report takes the counts of the population's results at the chosen threshold.
func (l *labelSet) report(target Target, choice Choice, p population, count db.FlagCount) Calibration {
	level := target.level()
	scored := scoreScale(nil).examples(l.posts)
	c := Calibration{
		Subject: l.subject, Target: target.String(), Choice: choice, Volume: p.volume(count, level), Confidence: level,
		Labels: len(l.posts), Positives: l.positives(), Weighted: l.sampled, PostsRepresented: l.represented,
		Curve: []stat.Point{}, Warnings: append(slices.Clone(l.warnings), p.warnings...),
		LabelledScores: stat.ScoresOf(scored),
	}
	c.Warnings = append(c.Warnings, l.coverage(count, p)...)
	measure := func(s *stat.Survey, examples []stat.Example, threshold float64) Accuracy {
		precision, recall := s.Estimate(stat.Precision, threshold, level), s.Estimate(stat.Recall, threshold, level)
		return accuracyOf(stat.CountAt(examples, threshold), precision, recall)
	}
	if choice.Threshold == nil {
		c.FlaggedPerDay, c.FlagRateInterval = nil, nil
	} else {
		c.Accuracy = measure(l.byScore, scored, *choice.Threshold)
	}
	if flagged := flagScale.examples(l.posts); len(flagged) > 0 {
		c.APIFlag = new(measure(l.byFlag, flagged, 1))
	}
	if l.sampled || l.covers(count, p) {
		c.Prevalence.Prevalence, c.PrevalenceInterval = l.byScore.Prevalence(level).Split()
	}
	if l.byScore.BothClasses() {
		l.addCurve(&c)
	}
	if choice.Threshold != nil && target.Threshold == nil {
		c.Threshold = l.shorten(*choice.Threshold, count.NextLower, c.ThresholdInterval)
	}
	if n := c.TruePositives + c.FalsePositives; target.MinPrecision != nil && c.Reachable && n < minTopLabels {
		c.Warnings = append(c.Warnings, fmt.Sprintf("this precision rests on only %d of the labels, so it says little "+
			"about new posts: lower the target, or label more posts, before you block on it", n))
	}
	c.warnOfDoubt("precision", target.MinPrecision, c.PrecisionInterval)
	c.warnOfDoubt("recall", target.MinRecall, c.RecallInterval)
	if target.MinRecall != nil && c.Reachable && c.FlagRate != nil && *c.FlagRate > 0.5 {
		c.Warnings = append(c.Warnings, "this recall takes flagging most posts: "+
			"the model gives many of the violating posts the scores of harmless ones")
	}
	return c
}

// shorten returns the shortest threshold that flags the same posts and labels, and widens any interval to hold it.
func (l *labelSet) shorten(threshold, nextLower float64, interval *stat.Interval) *float64 {
	for _, post := range l.posts {
		if post.Score < threshold {
			nextLower = max(nextLower, post.Score)
		}
	}
	short := stat.Shortest(threshold, nextLower)
	if interval != nil {
		interval.Low = min(interval.Low, short)
	}
	return &short
}

// warnOfDoubt speaks up if a target is met by its estimate, but the interval reaches well below it.
func (c *Calibration) warnOfDoubt(name string, target *float64, interval *stat.Interval) {
	if target != nil && interval != nil && interval.Low < 0.9**target {
		c.Warnings = append(c.Warnings, fmt.Sprintf("the %s meets %v only by its estimate, and may be as low as %.2f: "+
			"--confidence 0.95 chooses a threshold that keeps the promise", name, *target, interval.Low))
	}
}

func (l *labelSet) addCurve(c *Calibration) {
	averagePrecision, rocAUC := l.byScore.Areas()
	c.AveragePrecision, c.ROCAUC = &averagePrecision, &rocAUC
	if n := min(c.Positives, c.Labels-c.Positives); n < fewLabels {
		c.Warnings = append(c.Warnings,
			fmt.Sprintf("too few labels to rely on: the smaller class has %d, so the intervals are wide", n))
	}
	drawn := math.Inf(-1)
	for _, p := range l.byScore.Curve() {
		if p.Recall > 0 && (p.Recall-drawn >= 1.0/curvePoints || p.Recall == 1 && drawn < 1) {
			c.Curve = append(c.Curve, p)
			drawn = p.Recall
		}
	}
}
