package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/scorer/builtin"
	"github.com/modpipe/modpipe/internal/stat"
)

// Calibration shows a threshold with the evidence for it.
func Calibration(p *Page, c analysis.Calibration) {
	p.Line("%s in %s: %s, %s positive, representing %s", c.Category, c.Scope,
		Of(c.Labels, "label"), Count(c.Positives), Of(c.PostsRepresented, "post"))
	if c.Prevalence.Prevalence != nil {
		p.Line("Prevalence: %s", percentWithInterval(c.Prevalence.Prevalence, c.PrevalenceInterval))
	}
	p.Line("Target: %s", c.Target)
	level := confidenceLevel(c.Confidence)
	rows := [][]string{{"", "TRUE POS", "FALSE POS", "FALSE NEG", "TRUE NEG", "PRECISION" + level, "RECALL" + level}}
	if c.Reachable {
		thresholdLine(p, c)
		rows = append(rows, confusionRow("This threshold", c.Accuracy))
	} else {
		p.Line("No threshold: %s.", c.Reason)
	}
	if c.APIFlag != nil {
		rows = append(rows, confusionRow("The "+flagger(c.Model)+"'s flag", *c.APIFlag))
	}
	if c.Labels > 0 && len(rows) > 1 {
		p.Gap()
		p.Table(rows...)
		if c.Weighted {
			p.Line("The counts are of labels. The rates are of all posts, with each label standing for many.")
		}
	}
	if c.AveragePrecision != nil {
		p.Line("Average precision %.5f, ROC AUC %.5f", *c.AveragePrecision, *c.ROCAUC)
	}
}

// flagger is the word for what sets a model's flags.
func flagger(models ...string) string {
	if slices.Contains(models, builtin.Name) {
		return "model"
	}
	return "API"
}

func thresholdLine(p *Page, c analysis.Calibration) {
	line := "Threshold: " + Exact(*c.Threshold)
	if i := c.ThresholdInterval; i != nil {
		line += fmt.Sprintf(" (the exact one lies from %s to %s)", Score(i.Low), Score(i.High))
	}
	if c.FlagRate == nil {
		p.Line("%s. How many posts it flags is not known.", line)
		return
	}
	about, rate, daily := "", Percent(*c.FlagRate), ""
	if i := c.FlagRateInterval; i != nil {
		about, rate = "about ", rate+", "+Percent(i.Low)+" to "+Percent(i.High)
	}
	if c.FlaggedPerDay != nil {
		daily = ", " + perDay(c.FlaggedPerDay) + " a day"
	}
	p.Line("%s. It flags %s%s of %s (%s)%s.", line, about, Count(c.Flagged), Of(c.Posts, "post"), rate, daily)
}

func confusionRow(name string, c analysis.Accuracy) []string {
	return []string{
		name, strconv.Itoa(c.TruePositives), strconv.Itoa(c.FalsePositives),
		strconv.Itoa(c.FalseNegatives), strconv.Itoa(c.TrueNegatives),
		withInterval(c.Precision, c.PrecisionInterval), withInterval(c.Recall, c.RecallInterval),
	}
}

// Curve shows the first point of a calibration's curve at or past each tenth of recall, and then its warnings.
func Curve(p *Page, c analysis.Calibration) {
	rows := [][]string{{"THRESHOLD", "RECALL", "PRECISION"}}
	next := 0.1
	for _, point := range c.Curve {
		if point.Recall >= next-1e-9 {
			bar := Bar(point.Precision, 30)
			shown := typable(point.Threshold, c.LabelledScores.Under(point.Threshold), c.Threshold)
			rows = append(rows, []string{Exact(shown), ratio(point.Recall), ratio(point.Precision), bar})
			next = math.Floor(10*point.Recall+1e-9)/10 + 0.1
		}
	}
	if len(rows) > 1 {
		p.Gap()
		p.Table(rows...)
	}
	p.Notes(c.Warnings)
}

// typable returns a short threshold that catches the same labels as score: the chosen one, if that does. Any other
// stays within 1% of the score, since posts without a label lie between the labelled ones.
func typable(score, nextLower float64, chosen *float64) float64 {
	if chosen != nil && nextLower < *chosen && *chosen <= score {
		return *chosen
	}
	return stat.Shortest(score, max(nextLower, 0.99*score))
}
