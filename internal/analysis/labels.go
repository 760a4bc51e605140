package analysis

import (
	"context"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// labelSet is a subject's labelled posts.
type labelSet struct {
	curve stat.Curve
	// byFlag holds the posts that have the model's own flag, with a score of 1 where it is set and 0 where not.
	byFlag   stat.Curve
	weighted bool
	warnings []string
}

func readLabels(ctx context.Context, pool *pgxpool.Pool, subject db.Subject) (*labelSet, error) {
	posts, err := db.ReadLabelled(ctx, pool, subject, stat.Strata)
	if err != nil {
		return nil, err
	}
	stored, bareStrata, err := db.CountLabels(ctx, pool, subject)
	if err != nil {
		return nil, err
	}
	l := &labelSet{warnings: []string{}}
	var byScore, byFlag []stat.Example
	for _, post := range posts {
		if post.Outdated {
			continue
		}
		e := stat.Example{Score: post.Score, Positive: post.Positive, Weight: post.Weight}
		byScore = append(byScore, e)
		l.weighted = l.weighted || e.Weight != 1
		if post.Flag != nil {
			e.Score = map[bool]float64{true: 1}[*post.Flag]
			byFlag = append(byFlag, e)
		}
	}
	l.curve, l.byFlag = stat.NewCurve(byScore), stat.NewCurve(byFlag)

	warn := func(n int, format string) {
		if n > 0 {
			l.warnings = append(l.warnings, fmt.Sprintf(format, n))
		}
	}
	warn(len(posts)-len(byScore), "labels left out because their posts have been edited since: %d")
	if subject.Since.IsZero() && subject.Until.IsZero() {
		warn(stored-len(posts), "labels left out because this model and revision have not scored their posts: %d. "+
			"Run modpipe rescore --labelled, or pass --model and --revision")
	}
	if len(byScore) > 0 {
		warn(bareStrata, "score ranges of the sample without a label yet, whose posts the estimates leave out: %d")
	}
	return l, nil
}

// coverage warns if so many posts score below every label that no random choice of labels would leave them out.
func (l *labelSet) coverage(posts, below int64) []string {
	positives, negatives := l.curve.Counts()
	share := float64(below) / float64(max(posts, 1))
	if share < 0.2 || math.Pow(1-share, float64(positives+negatives)) > 0.01 {
		return nil
	}
	return []string{fmt.Sprintf("the labels cover only high scores: %d of %d posts score below all of them, "+
		"so recall is overstated. Draw a sample with modpipe labels sample", below, posts)}
}
