package analysis

import (
	"context"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Choice is a threshold for a Target, or the reason why there is none.
type Choice struct {
	// Threshold is null if the target cannot be reached, and Reason then says why.
	Threshold *float64 `json:"threshold"`
	Reachable bool     `json:"reachable"`
	Reason    string   `json:"reason,omitempty"`
	// LabelsNeeded is about how many more labels would show the target, if it is the labels that fall short.
	LabelsNeeded int `json:"labels_needed,omitempty"`
	// ThresholdInterval is there if the threshold is to give a flag rate, and comes from a partial rescore.
	ThresholdInterval *stat.Interval `json:"threshold_interval,omitempty"`
}

func chosen(threshold float64) Choice { return Choice{Threshold: &threshold, Reachable: true} }

func refused(format string, args ...any) Choice { return Choice{Reason: fmt.Sprintf(format, args...)} }

// choose meets any target but a flag rate, which needs all the scores and no labels.
func (l *labelSet) choose(t Target) Choice {
	switch {
	case t.Threshold != nil:
		return chosen(*t.Threshold)
	case !l.byScore.BothClasses():
		positives, negatives := l.byScore.Labels()
		return refused("too few labels: there are %d positive and %d negative ones, and it takes both kinds. Add some "+
			"with modpipe labels sample and labels import, or use --max-flag-rate, which needs none",
			positives, negatives)
	case t.MinPrecision != nil:
		return l.forPrecision(*t.MinPrecision, t.Confidence)
	case t.MinRecall != nil:
		return l.forRecall(*t.MinRecall, t.Confidence)
	default:
		return chosen(l.byScore.BestF1(t.Confidence))
	}
}

func (l *labelSet) forPrecision(target, confidence float64) Choice {
	if threshold, found := l.byScore.ForPrecision(target, confidence); found {
		return chosen(threshold)
	}
	shown := func(s *stat.Survey) bool {
		_, found := s.ForPrecision(target, confidence)
		return found
	}
	best := l.byScore.BestPrecision(minTopLabels, defaultConfidence)
	if best.Value >= target {
		return l.shortOfLabels(fmt.Sprintf("a precision of %v is unreachable with these labels", target), shown)
	}
	problem := fmt.Sprintf("a precision of %v is unreachable: the best precision at any threshold is %.3f", target,
		best.Value)
	settled := func(s *stat.Survey) bool { return s.BestPrecision(minTopLabels, defaultConfidence).High < target }
	if settled(l.byScore) {
		return refused("%s. The model is at fault, not the number of labels: lower the target, or try another model",
			problem)
	}
	c := refused("%s. The model seems to be at fault, but the labels are too few to be sure: it may reach %.2f",
		problem, best.High)
	if factor := l.byScore.LabelsFactor(settled); factor > 0 {
		c.LabelsNeeded = int(roundUp(float64(l.byScore.RandomLabels()) * (factor - 1)))
		c.Reason += fmt.Sprintf(". About %d more would tell", c.LabelsNeeded)
	}
	return c
}

// minTopLabels is how many labels a threshold needs above it before its precision says anything about the model.
const minTopLabels = 10

func (l *labelSet) forRecall(target, confidence float64) Choice {
	// Any recall can be promised by flagging nearly everything. That is no answer if far less would seem to do.
	estimated, _ := l.byScore.ForRecall(target, 0)
	most := max(0.25, 2*l.byScore.FlagRate(estimated))
	shown := func(s *stat.Survey) bool {
		threshold, found := s.ForRecall(target, confidence)
		return found && (!l.sampled || l.byScore.FlagRate(threshold) <= most)
	}
	threshold, found := l.byScore.ForRecall(target, confidence)
	if shown(l.byScore) {
		return chosen(threshold)
	}
	problem := fmt.Sprintf("a recall of %v is unreachable with these labels", target)
	if found {
		problem += fmt.Sprintf(", except by flagging %.0f%% of all posts", 100*l.byScore.FlagRate(threshold))
	}
	return l.shortOfLabels(problem, shown)
}

// shortOfLabels says how many more labels would get a target shown.
func (l *labelSet) shortOfLabels(problem string, shown func(*stat.Survey) bool) Choice {
	factor := l.byScore.LabelsFactor(shown)
	if factor == 0 {
		return refused("%s, and a hundred times as many would not show it: the model leaves no margin over the "+
			"target. Lower the target or the confidence", problem)
	}
	labels := float64(l.byScore.RandomLabels())
	more := int(roundUp(labels * (factor - 1)))
	c := refused("%s. The model seems able, so the number of labels is at fault: about %d more would show it. "+
		"Run modpipe labels sample --category %s --size %d", problem, more, l.subject.Category, more+int(labels))
	c.LabelsNeeded = more
	return c
}

// roundUp keeps two digits.
func roundUp(x float64) int64 {
	unit := math.Pow10(max(int(math.Log10(max(x, 1)))-1, 0))
	return int64(math.Ceil(x/unit) * unit)
}

// forFlagRate returns the lowest threshold that flags at most a part of the population's posts.
func forFlagRate(ctx context.Context, pool *pgxpool.Pool, category string, p population, t Target) (Choice, error) {
	rate, subject := *t.MaxFlagRate, db.Subject{Category: category, Scope: p.scope}
	if p.unknown {
		return refused("a flag rate of %v cannot be set, since %s", rate, p.warnings[len(p.warnings)-1]), nil
	}
	results, err := db.CountScores(ctx, pool, subject)
	if err != nil {
		return Choice{}, err
	}
	threshold, err := db.LowestThreshold(ctx, pool, subject, stat.MostFlags(results, rate, stat.Z(t.Confidence)))
	if threshold == nil {
		return unreachableRate(rate, results), err
	}
	c := chosen(*threshold)
	if !p.sampled() {
		return c, nil
	}
	fewest, most := stat.LikelyHits(rate, results, t.level())
	c.ThresholdInterval = &stat.Interval{High: 1}
	bounds := map[int64]*float64{fewest - 1: &c.ThresholdInterval.High, most + 1: &c.ThresholdInterval.Low}
	for flags, bound := range bounds {
		if flags < 1 {
			continue
		}
		score, err := db.LowestThreshold(ctx, pool, subject, flags)
		if err != nil {
			return c, err
		} else if score != nil {
			*bound = *score
		}
	}
	return c, nil
}

func unreachableRate(rate float64, posts int64) Choice {
	return refused("a flag rate of %v is unreachable: among %d posts, even the highest score flags more", rate, posts)
}
