package analysis

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// labelSet is a subject's labels, and what they say about its posts.
type labelSet struct {
	subject db.Subject
	posts   []db.LabelledPost
	// byScore measures a threshold, and byFlag the model's own flag, for which the threshold is 1.
	byScore, byFlag *stat.Survey
	// sampled is set if the labels stand for more posts than their own. represented counts those posts.
	sampled     bool
	represented int64
	warnings    []string
}

func (l *labelSet) warn(format string, args ...any) {
	l.warnings = append(l.warnings, fmt.Sprintf(format, args...))
}

// readLabels prepares the measuring of any threshold. For the labels' own scores and for the given thresholds, the
// posts above are counted exactly, or else in the sketch.
func readLabels(
	ctx context.Context, pool *pgxpool.Pool, subject db.Subject, effort db.Effort, thresholds ...float64,
) (*labelSet, error) {
	draws, err := db.ReadSamples(ctx, pool, subject.Category)
	if err != nil {
		return nil, err
	}
	plan := db.Design{Subject: subject, Draws: draws, Edges: stat.Strata}
	l := &labelSet{subject: subject, warnings: []string{}}
	if err := l.read(ctx, pool, plan); err != nil {
		return nil, err
	}
	l.represented = int64(len(l.posts))
	l.byScore = stat.PlainSurvey(scoreScale(nil).examples(l.posts))
	l.byFlag = stat.PlainSurvey(flagScale.examples(l.posts))
	if !slices.ContainsFunc(draws, begun) || len(l.posts) == 0 {
		return l, nil
	}

	const grid = 200 // The dashboard's thresholds can lie anywhere.
	for i := range grid + 1 {
		thresholds = append(thresholds, float64(i)/grid)
	}
	for _, post := range l.posts {
		thresholds = append(thresholds, post.Score)
	}
	slices.Sort(thresholds)
	thresholds = slices.Compact(thresholds)
	cells, estimated, err := db.CountCells(ctx, pool, plan, effort, thresholds)
	if err == nil {
		l.weigh(design(draws), segment{cells: cells, labels: l.posts}, scoreScale(thresholds))
	}
	if estimated && l.sampled {
		l.warn("the numbers of posts that the labels stand for are estimates; " +
			"modpipe calibrate without --estimate counts them")
	}
	return l, err
}

// read keeps the labels that are of the subject's texts, and warns of the others.
func (l *labelSet) read(ctx context.Context, pool *pgxpool.Pool, plan db.Design) error {
	posts, err := db.ReadLabelled(ctx, pool, plan)
	if err != nil {
		return err
	}
	stored, tied, err := db.CountLabels(ctx, pool, l.subject)
	l.posts = slices.DeleteFunc(slices.Clone(posts), func(p db.LabelledPost) bool { return p.Outdated })
	if outdated := len(posts) - len(l.posts); outdated > 0 {
		l.warn("labels left out because their posts have been edited since: %d", outdated)
	}
	if unscored := stored - len(posts); unscored > 0 && l.subject.Since.IsZero() && l.subject.Until.IsZero() {
		l.warn("labels left out because this model and revision have not scored their posts: %d. "+
			"Run modpipe rescore --labelled, or pass --model and --revision", unscored)
	}
	if tied > 0 {
		l.warn("posts left out because their reviewers disagree and are tied: %d. "+
			"Settle them in the dashboard's Disagreements queue, or import another reviewer's labels", tied)
	}
	return err
}

// weigh lets the random labels stand for the posts that they were drawn from, unless every post has a label.
func (l *labelSet) weigh(d design, all segment, s scale) {
	var segments []segment
	var outside segment
	var represented, bare int64
	used := map[int]bool{}
	for _, b := range d.partition(all) {
		census := int64(len(b.labels)) >= b.posts()
		if len(b.draws) == 0 && !census {
			outside = b
			continue
		}
		segments = append(segments, b)
		represented += b.posts()
		if d.countRandom(b) > 0 {
			used[b.draws[0]] = true
		} else if !census {
			bare += b.posts()
		}
	}
	if len(used) == 0 || int64(len(all.labels)) >= all.posts() {
		return
	}
	l.sampled, l.represented = true, represented
	l.byScore, l.byFlag = d.survey(segments, s), d.survey(segments, flagScale)

	if n := outside.posts(); n > 0 {
		l.warn("the sample represents only %d of the %d posts here. The other %d are newer, or of another source or "+
			"period, and the figures say nothing about them. To extend the sample, run modpipe labels sample "+
			"--category %s with this report's filters and label its posts; the present labels keep counting",
			represented, represented+n, n, l.subject.Category)
	}
	if bare > 0 {
		l.warn("%d posts lie in score ranges of the sample without a label yet: the estimates leave them out, "+
			"and the intervals allow for anything among them", bare)
	}
	for i, draw := range d {
		if drawn := draw.Labelled() + draw.Missing; used[i] && draw.Missing > drawn/50 {
			l.warn("%d of the %d posts in the sample of %s have no label. The figures assume that those were "+
				"skipped at random, not for what they "+
				"say", draw.Missing, drawn, draw.DrawnAt.UTC().Format("2006-01-02"))
		}
	}
}

func (l *labelSet) positives() (n int) {
	for _, post := range l.posts {
		n += bit(post.Positive)
	}
	return n
}

// lowest returns the lowest labelled score, or nil.
func (l *labelSet) lowest() *float64 {
	scores := stat.ScoresOf(scoreScale(nil).examples(l.posts))
	if len(scores) == 0 {
		return nil
	}
	return &scores[0]
}

// coverage warns if the labels and the subject's results stand for different posts. count.Below is the posts that
// score below every label.
func (l *labelSet) coverage(count db.FlagCount, p population) (warnings []string) {
	labels := len(l.posts)
	if l.sampled && !p.sampled() && !p.unknown && !p.scope.Part.FirstScored && count.Posts < l.represented*9/10 {
		warnings = append(warnings, fmt.Sprintf("this model has scored only %d of the %d posts that the sample "+
			"represents, and not at random: the flag rate is of those alone", count.Posts, l.represented))
	}
	if l.sampled || labels == 0 || l.covers(count, p) {
		return warnings
	}
	warnings = append(warnings, fmt.Sprintf("no sample of these posts has been labelled, so the %d labels count as "+
		"hand-picked and represent only themselves. Precision and recall hold for other posts only if you chose "+
		"these at random. Draw a sample with modpipe labels sample --category %s", labels, l.subject.Category))
	share := float64(count.Below) / float64(max(count.Posts, 1))
	if share >= 0.2 && math.Pow(1-share, float64(labels)) <= 0.01 {
		warnings = append(warnings, fmt.Sprintf("the labels cover only high scores: %d of %d posts score below all "+
			"of them, so recall is overstated", count.Below, count.Posts))
	}
	return warnings
}

// covers reports whether as good as all the posts have a label.
func (l *labelSet) covers(count db.FlagCount, p population) bool {
	posts := max(count.Posts, p.rescore.Results+p.rescore.Waiting)
	return float64(len(l.posts)) >= 0.99*float64(posts)
}
