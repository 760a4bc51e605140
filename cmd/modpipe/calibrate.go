package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/ui/report"
)

type calibrateOptions struct {
	scope                  analysis.Scope
	target                 analysis.Target
	confidence             *float64
	category, save, action string
}

type calibrateReport struct {
	analysis.Calibration
	// Saved names the policy version that --save wrote.
	Saved string `json:"saved,omitempty"`
}

func (a *app) calibrateCommand() *cobra.Command {
	var o calibrateOptions
	cmd := &cobra.Command{
		Use: "calibrate --category NAME", Short: "Choose a threshold from labels, or from a flag rate", Args: cobra.NoArgs,
		Long: `Without a target it takes the best F1. It uses the newest model and revision that has scores for the category,
unless --model or --revision says otherwise. If the target is out of reach it says so and exits with 1.`,
		Example: "  modpipe calibrate --category harassment --min-precision 0.9 --save main --action block",
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.calibrate(cmd.Context(), o) },
	}
	flags := cmd.Flags()
	bindScope(flags, &o.scope)
	bindCategory(flags, &o.category)
	flags.Var(newFraction(&o.target.MinPrecision), "min-precision", "the most recall with at least this precision")
	flags.Var(newFraction(&o.target.MinRecall), "min-recall", "the highest threshold with at least this recall")
	flags.Var(newFraction(&o.target.MaxFlagRate), "max-flag-rate", "the lowest threshold that flags at most this part of the posts; needs no labels")
	flags.Var(newFraction(&o.target.Threshold), "threshold", "report on this threshold instead of choosing one")
	flags.Var(newFraction(&o.confidence), "confidence", "meet the target with the bound of an interval of this level, such as 0.95")
	flags.StringVar(&o.save, "save", "", "write the threshold into the next version of the policy `NAME`")
	flags.Var(newChoice(&o.action, analysis.Review, analysis.Block), "action", "which of the policy's thresholds --save sets")
	cmd.MarkFlagsMutuallyExclusive("min-precision", "min-recall", "max-flag-rate", "threshold")
	_ = cmd.MarkFlagRequired("category") // the flag exists
	return cmd
}

func (a *app) calibrate(ctx context.Context, o calibrateOptions) error {
	if o.target.Confidence = *cmp.Or(o.confidence, new(0.0)); o.target.Confidence == 1 {
		return usagef("no sample gives a confidence of 1: try --confidence 0.95")
	}
	db, err := a.openAnalysis(ctx, reads)
	if err != nil {
		return err
	}
	subject, err := db.Pin(ctx, o.scope, o.category)
	if err != nil {
		return err
	}
	var r calibrateReport
	if r.Calibration, err = db.Calibrate(ctx, subject, o.target); err != nil {
		return err
	}
	var failure error
	if !r.Reachable {
		failure = errors.New(r.Reason)
	} else if o.save != "" {
		var saved analysis.Policy
		note := fmt.Sprintf("%s %s: %s, on %d labels", subject.Category, o.action, r.Target, r.Labels)
		if saved, failure = db.SaveThreshold(ctx, o.save, subject, o.action, *r.Threshold, note); failure == nil {
			r.Saved = saved.String()
		}
	}
	return errors.Join(failure, printReport(a, r, func(p *report.Page, r calibrateReport) {
		renderCalibration(p, r.Calibration)
		renderCurve(p, r.Calibration)
		if p.Notes(r.Warnings); r.Saved != "" {
			p.Line("Saved as the %s threshold in %s.", o.action, r.Saved)
		}
	}))
}

func renderCalibration(p *report.Page, c analysis.Calibration) {
	p.Line("%s in %s: %s labels, %s positive%s", c.Category, c.Scope, report.Count(c.Labels), report.Count(c.Positives),
		map[bool]string{true: ", weighted by their sample"}[c.Weighted])
	p.Line("Target: %s", c.Target)
	rows := [][]string{{"", "TRUE POS", "FALSE POS", "FALSE NEG", "TRUE NEG", fmt.Sprintf("PRECISION (%g%%)", 100*c.Confidence), fmt.Sprintf("RECALL (%g%%)", 100*c.Confidence)}}
	if c.Reachable {
		daily := ""
		if c.FlaggedPerDay != nil {
			daily = ", " + perDay(c.FlaggedPerDay) + " a day"
		}
		p.Line("Threshold: %s. It flags %s of %s posts (%s)%s.", report.Exact(*c.Threshold),
			report.Count(c.Flagged), report.Count(c.Posts), report.Percent(c.FlagRate), daily)
		rows = append(rows, confusionRow("This threshold", c.Confusion))
	} else {
		p.Line("No threshold: %s.", c.Reason)
	}
	if c.APIFlag != nil {
		rows = append(rows, confusionRow("The API's flag", *c.APIFlag))
	}
	if c.Labels > 0 && len(rows) > 1 {
		p.Gap()
		p.Table(rows...)
	}
	if c.AveragePrecision != nil {
		p.Line("Average precision %.5f, ROC AUC %.5f", *c.AveragePrecision, *c.ROCAUC)
	}
}

func confusionRow(name string, c analysis.Confusion) []string {
	withInterval := func(value *float64, interval *analysis.Interval) string {
		return report.Maybe(value, func(v float64) string { return fmt.Sprintf("%.3f (%.2f to %.2f)", v, interval.Low, interval.High) })
	}
	return []string{name, strconv.Itoa(c.TruePositives), strconv.Itoa(c.FalsePositives), strconv.Itoa(c.FalseNegatives), strconv.Itoa(c.TrueNegatives),
		withInterval(c.Precision, c.PrecisionInterval), withInterval(c.Recall, c.RecallInterval)}
}

// renderCurve shows the first point at or past each tenth of recall.
func renderCurve(p *report.Page, c analysis.Calibration) {
	rows, next := [][]string{{"THRESHOLD", "RECALL", "PRECISION"}}, 0.1
	for _, point := range c.Curve {
		if point.Recall >= next-1e-9 {
			rows = append(rows, []string{report.Score(point.Threshold), ratio(point.Recall), ratio(point.Precision), report.Bar(point.Precision, 30)})
			next = math.Floor(10*point.Recall+1e-9)/10 + 0.1
		}
	}
	if len(rows) > 1 {
		p.Gap()
		p.Table(rows...)
	}
}
