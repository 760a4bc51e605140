package analysis

import (
	"math"
	"slices"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// audit is a sample of the posts that a policy passed and caught. level is the confidence of its intervals.
type audit struct {
	db.Draw
	posts []db.AuditedPost
	level float64
}

// question says what counts as caught and as violating.
type question struct {
	// answer returns a nil label for a post that is not judged.
	answer func(db.AuditedPost) (caught bool, label *bool)
	// mayPass says whether a stratum of caught posts can hold one that counts as passed.
	mayPass bool
}

func oneCategory(i int) question {
	return question{answer: func(p db.AuditedPost) (bool, *bool) { return p.Caught[i], p.Labels[i] }, mayPass: true}
}

// wholePolicy takes a post as judged once it has a label in every category. Reviewers may also skip a post's other
// categories once they have found a violation, and such a post counts too. It does not if they also left harmless posts
// half judged, since violating posts would then count as judged more often than harmless ones.
func (a *audit) wholePolicy() question {
	violates := func(p db.AuditedPost) bool {
		return slices.ContainsFunc(p.Labels, func(label *bool) bool { return label != nil && *label })
	}
	var whole, brokenOff int
	for _, p := range a.posts {
		if !slices.Contains(p.Labels, nil) {
			whole++
		} else if !violates(p) && slices.ContainsFunc(p.Labels, func(label *bool) bool { return label != nil }) {
			brokenOff++
		}
	}
	return question{answer: func(p db.AuditedPost) (caught bool, label *bool) {
		if !slices.Contains(p.Labels, nil) || violates(p) && whole > 50*brokenOff {
			label = new(violates(p))
		}
		return slices.Contains(p.Caught, true), label
	}}
}

func everyPost(db.AuditedPost) bool { return true }

// auditStratum is a stratum's number of posts, its number of judged posts, and how those within a group fell.
type auditStratum struct {
	posts, judged float64
	within        []stat.Example
}

// figures estimates the answers to a question among the posts within a group.
func (a *audit) figures(q question, within func(db.AuditedPost) bool) (f Figures) {
	var strata []auditStratum
	var all []stat.Example
	for _, p := range a.posts {
		for len(strata) <= p.Stratum {
			strata = append(strata, auditStratum{})
		}
		h := &strata[p.Stratum]
		h.posts += p.Weight
		caught, label := q.answer(p)
		if label == nil || !p.Answered && p.Lot >= uptake(a.Response, p.JudgedAt) {
			continue
		}
		h.judged++
		if within(p) {
			e := stat.Example{Score: float64(bit(caught)), Positive: *label}
			h.within, all = append(h.within, e), append(all, e)
		}
	}
	estimate := func(m stat.Measure) *stat.Estimate {
		var groups []stat.Group
		for i, h := range strata {
			caught := i > len(stat.AuditEdges)
			g := m.Group(math.Round(h.posts), stat.CountAt(h.within, 1), caught, !caught || q.mayPass)
			g.Random.Labels = h.judged
			groups = append(groups, g)
		}
		return stat.Share(groups, a.level)
	}
	f.Labels = len(all)
	f.Accuracy = accuracyOf(stat.CountAt(all, 1), estimate(stat.Precision), estimate(stat.Recall))
	f.Prevalence.Prevalence, f.PrevalenceInterval = estimate(stat.Prevalence).Split()
	return f
}
