package analysis

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/stat"
)

// Agreement says how far a category's reviewers agree. Only current judgements of the same text are compared.
type Agreement struct {
	Category string   `json:"category"`
	Sources  []string `json:"sources,omitempty"`
	// Alpha is Krippendorff's, for nominal values. It is null if it is undefined, and Reason then says why.
	Alpha  *float64 `json:"alpha"`
	Reason string   `json:"reason,omitempty"`
	// Compared counts the texts with two or more judgements. Unanimous and Tied are among them.
	Compared  int                 `json:"compared"`
	Unanimous int                 `json:"unanimous"`
	Tied      int                 `json:"tied"`
	Reviewers []ReviewerAgreement `json:"reviewers"`
	Warnings  []string            `json:"warnings"`
}

// ReviewerAgreement holds one reviewer against the majority of the others, on the texts where they have one.
type ReviewerAgreement struct {
	// Reviewer is null for the judgements that name nobody.
	Reviewer   *string `json:"reviewer"`
	Judgements int     `json:"judgements"`
	Compared   int     `json:"compared"`
	// Agreement is the share of the compared texts on which both say the same.
	Agreement *float64 `json:"agreement"`
	Alpha     *float64 `json:"alpha"`
	// Stricter counts the reviewer's yes against the others' no, and Laxer the opposite.
	Stricter int `json:"stricter"`
	Laxer    int `json:"laxer"`
}

// MeasureAgreement compares the reviewers of a category, in the given sources or else in all.
func MeasureAgreement(ctx context.Context, pool *pgxpool.Pool, category string, sources []string) (Agreement, error) {
	catalog, _, err := db.CheckScope(ctx, pool, db.Scope{Sources: sources})
	if err != nil {
		return Agreement{}, err
	}
	if category, err = catalog.Category(category); err != nil {
		return Agreement{}, err
	}
	texts, err := db.ReadVotes(ctx, pool, category, sources)
	if err != nil {
		return Agreement{}, err
	}
	a := Agreement{Category: category, Sources: sources, Reviewers: againstTheRest(texts), Warnings: []string{}}
	var units [][]bool
	for _, votes := range texts {
		if len(votes.Labels) < 2 {
			continue
		}
		units = append(units, votes.Labels)
		switch lead(votes.Labels...) {
		case 0:
			a.Tied++
		case len(votes.Labels), -len(votes.Labels):
			a.Unanimous++
		}
	}
	a.Compared = len(units)
	a.Alpha = alphaOf(units)
	a.explain()
	return a, nil
}

// explain says why there is no alpha, or what weakens it.
func (a *Agreement) explain() {
	switch {
	case a.Compared == 0:
		a.Reason = "no text has been judged by two reviewers: have a second one judge the same posts, " +
			"and import each file with --reviewer NAME"
	case a.Alpha == nil:
		a.Reason = "all the compared judgements are the same, so agreement cannot be told from chance: " +
			"have the reviewers judge posts of both kinds"
	case a.Compared < fewLabels:
		a.Warnings = append(a.Warnings, fmt.Sprintf("alpha is rough: it rests on fewer than %d texts", fewLabels))
	}
	spellings := map[string]string{}
	for _, r := range a.Reviewers {
		if r.Reviewer == nil {
			continue
		}
		if other, ok := spellings[strings.ToLower(*r.Reviewer)]; ok {
			a.Warnings = append(a.Warnings, fmt.Sprintf("%q and %q count as two reviewers", other, *r.Reviewer))
		}
		spellings[strings.ToLower(*r.Reviewer)] = *r.Reviewer
	}
}

// againstTheRest returns the reviewers in the order of their names.
func againstTheRest(texts []db.Votes) []ReviewerAgreement {
	judgements := map[string]int{}
	pairs := map[string][][]bool{} // Each holds the reviewer's label, and then that of the others.
	for _, votes := range texts {
		total := lead(votes.Labels...)
		for i, name := range votes.Reviewers {
			judgements[name]++
			if others := total - lead(votes.Labels[i]); others != 0 {
				pairs[name] = append(pairs[name], []bool{votes.Labels[i], others > 0})
			}
		}
	}
	reviewers := []ReviewerAgreement{}
	for _, name := range slices.Sorted(maps.Keys(judgements)) {
		r := ReviewerAgreement{Judgements: judgements[name], Compared: len(pairs[name]), Alpha: alphaOf(pairs[name])}
		if name != "" {
			r.Reviewer = &name
		}
		for _, pair := range pairs[name] {
			switch own, others := pair[0], pair[1]; {
			case own && !others:
				r.Stricter++
			case others && !own:
				r.Laxer++
			}
		}
		if r.Compared > 0 {
			r.Agreement = new(float64(r.Compared-r.Stricter-r.Laxer) / float64(r.Compared))
		}
		reviewers = append(reviewers, r)
	}
	return reviewers
}

// lead returns by how many the yeses outnumber the noes.
func lead(labels ...bool) (n int) {
	for _, label := range labels {
		if label {
			n++
		} else {
			n--
		}
	}
	return n
}

func alphaOf(units [][]bool) *float64 {
	if alpha, defined := stat.Alpha(units); defined {
		return &alpha
	}
	return nil
}
