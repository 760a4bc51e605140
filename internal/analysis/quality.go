package analysis

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// maxGroups bounds the values of a kept field that a Quality lists.
const maxGroups = 50

// QualityOptions says which audit to report on, and what it has to show.
type QualityOptions struct {
	// Policy is NAME for the latest audit of any version, or NAME@VERSION.
	Policy string
	// By is a kept field to group by, or "".
	By string
	// Target may set MinPrecision and MinRecall, also both, and Confidence.
	Target Target
}

// Figures say how well a policy does on some posts. A post is caught if it is reviewed or blocked.
type Figures struct {
	Accuracy
	Prevalence
	// Labels counts the judged posts that the figures rest on.
	Labels int `json:"labels"`
}

// Audit is the whole policy's figures from one audit sample. A post violates if it does so in any of its categories.
type Audit struct {
	// Policy is the version that was audited, as NAME@VERSION.
	Policy  string    `json:"policy"`
	DrawnAt time.Time `json:"drawn_at"`
	db.Scope
	PostsRepresented int64 `json:"posts_represented"`
	Figures
}

// Quality is a policy's latest labelled audit.
type Quality struct {
	Audit
	Confidence float64           `json:"confidence"`
	Categories []CategoryQuality `json:"categories"`
	By         string            `json:"by,omitempty"`
	Groups     []GroupQuality    `json:"groups,omitempty"`
	// Trend holds all the policy's labelled audits, the oldest first.
	Trend []Audit `json:"trend"`
	// Failures says which targets were missed.
	Failures []string `json:"failures"`
	Warnings []string `json:"warnings"`
}

// CategoryQuality is how one category's thresholds do on that category's labels.
type CategoryQuality struct {
	Category string `json:"category"`
	Figures
}

// GroupQuality is the whole policy's figures on the posts with one value of a kept field, or null for those without it.
type GroupQuality struct {
	Value *string `json:"value"`
	Figures
}

// MeasureQuality reports on a policy's latest audit that has labels. A missed target is a result, not an error.
func MeasureQuality(ctx context.Context, pool *pgxpool.Pool, o QualityOptions) (q Quality, err error) {
	current, err := db.ReadPolicy(ctx, pool, o.Policy)
	if err != nil {
		return q, err
	}
	draws, err := db.ReadAudits(ctx, pool, current.Name)
	if err != nil {
		return q, err
	}
	if _, version := db.SplitRef(o.Policy); version > 0 {
		draws = slices.DeleteFunc(draws, func(d db.Draw) bool { return d.PolicyVersion != version })
	}
	q = Quality{Confidence: o.Target.level(), By: o.By, Failures: []string{}, Warnings: []string{}}
	var latest *audit
	for _, draw := range slices.Backward(draws) {
		a := &audit{Draw: draw, level: q.Confidence}
		if a.posts, err = db.ReadAudit(ctx, pool, draw, o.By); err != nil {
			return q, err
		}
		if figures := a.figures(a.wholePolicy(), everyPost); figures.Labels > 0 {
			latest = a
			q.Audit = Audit{
				Policy: fmt.Sprintf("%s@%d", current.Name, draw.PolicyVersion), DrawnAt: draw.DrawnAt.UTC(),
				Scope: draw.Scope, PostsRepresented: draw.Posts, Figures: figures,
			}
			q.Trend = append(q.Trend, q.Audit)
		}
	}
	if latest == nil {
		return q, db.Unanswerablef("%[1]s has no labelled audit, and the labels that chose its thresholds would "+
			"flatter it. Draw one with modpipe labels sample --policy %[1]s --since 30d, "+
			"label it in every category, and import it", o.Policy)
	}
	if latest.ID != draws[0].ID {
		q.warn("the audit of %s has no labels yet, so this is the one before",
			draws[0].DrawnAt.UTC().Format(time.DateOnly))
	}
	if latest.PolicyVersion != current.Version {
		q.warn("this audit is of %s, and the policy has changed since: draw a new one to measure %s", q.Policy, current)
	}
	q.check("precision", o.Target.MinPrecision, q.Precision, q.PrecisionInterval, o.Target.Confidence)
	q.check("recall", o.Target.MinRecall, q.Recall, q.RecallInterval, o.Target.Confidence)
	return q, q.detail(latest)
}

func (q *Quality) warn(format string, args ...any) {
	q.Warnings = append(q.Warnings, fmt.Sprintf(format, args...))
}

// check holds the estimate to a target, or with a confidence the lower end of its interval.
func (q *Quality) check(name string, target, value *float64, interval *stat.Interval, confidence float64) {
	switch {
	case target == nil:
	case value == nil:
		q.Failures = append(q.Failures, fmt.Sprintf("the audit cannot tell the %s: label a larger one", name))
	case *value < *target:
		q.Failures = append(q.Failures, fmt.Sprintf("the %s is %.3f (%.2f to %.2f), below %v",
			name, *value, interval.Low, interval.High, *target))
	case interval.Low < *target && confidence > 0:
		q.Failures = append(q.Failures, fmt.Sprintf("the %s is %.3f, but the labels are too few to show %v: "+
			"it may be as low as %.2f", name, *value, *target, interval.Low))
	case interval.Low < *target:
		q.warn("the %s meets %v by its estimate, but may be as low as %.2f", name, *target, interval.Low)
	}
}

// detail adds the figures by category and by group, and warns of what the audit lacks.
func (q *Quality) detail(a *audit) error {
	if age := time.Since(a.DrawnAt); age > 45*24*time.Hour {
		q.warn("this audit is %.0f days old, and says nothing about newer posts: draw a new one", age.Hours()/24)
	}
	if missing := len(a.posts) - q.Labels; missing > len(a.posts)/50 {
		q.warn("%d of the %d posts in the audit lack a label in some category. The figures assume that those were "+
			"skipped at random, not for what they say", missing, len(a.posts))
	}
	violating, caught := q.TruePositives+q.FalseNegatives, q.TruePositives+q.FalsePositives
	if min(violating, caught) < fewLabels && int64(q.Labels) < q.PostsRepresented {
		q.warn("too few labels to rely on: the recall rests on %d that violate, and the precision on %d that were "+
			"caught. Draw an audit with a larger --size", violating, caught)
	}
	for i, category := range a.posts[0].Categories {
		figures := a.figures(oneCategory(i), everyPost)
		q.Categories = append(q.Categories, CategoryQuality{Category: category, Figures: figures})
	}
	if q.By == "" {
		return nil
	}
	sizes := map[string]float64{}
	for _, post := range a.posts {
		if post.Group != nil {
			sizes[*post.Group] += post.Weight
		}
	}
	if len(sizes) == 0 {
		return db.Unanswerablef("no audited post has kept the field %q: store it with --keep-field when scoring", q.By)
	}
	values := slices.Sorted(maps.Keys(sizes))
	slices.SortStableFunc(values, func(a, b string) int { return cmp.Compare(sizes[b], sizes[a]) })
	if len(values) > maxGroups {
		q.warn("only the %d commonest of the %d values of %s are listed", maxGroups, len(values), q.By)
	}
	add := func(value *string, within func(db.AuditedPost) bool) {
		if figures := a.figures(a.wholePolicy(), within); figures.Labels > 0 {
			q.Groups = append(q.Groups, GroupQuality{Value: value, Figures: figures})
		}
	}
	for _, value := range values[:min(len(values), maxGroups)] {
		add(&value, func(p db.AuditedPost) bool { return p.Group != nil && *p.Group == value })
	}
	add(nil, func(p db.AuditedPost) bool { return p.Group == nil })
	return nil
}
