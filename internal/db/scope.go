package db

import (
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/store"
)

// Scope selects results, one for each post. Without a Model these are the current results. With a Model but no
// Revision, they are each post's latest result of that model.
type Scope struct {
	Sources  []string `json:"sources,omitempty"`
	Model    string   `json:"model,omitempty"`
	Revision int      `json:"revision,omitempty"`
	// Since and Until apply to a post's own time, or else to when it was scored.
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
	Part  Part      `json:"-"`
	// among, unless it is nil, keeps the results of these revisions.
	among []Model
}

// Part narrows a scope to the results that can stand for all posts while a rescore is incomplete.
type Part struct {
	// Before, if set, keeps the posts that come before it in the shuffled order. They are a simple random sample.
	Before *int64
	// FirstScored leaves out the posts that another model or revision had scored before.
	FirstScored bool
}

func (s Scope) String() string {
	parts := []string{"current results"}
	if s.Model != "" {
		parts[0] = s.Model
	}
	if s.Revision > 0 {
		parts[0] += " revision " + strconv.Itoa(s.Revision)
	}
	if len(s.Sources) > 0 {
		parts = append(parts, "source "+strings.Join(s.Sources, " and "))
	}
	if !s.Since.IsZero() {
		parts = append(parts, "since "+s.Since.UTC().Format("2006-01-02 15:04"))
	}
	if !s.Until.IsZero() {
		parts = append(parts, "until "+s.Until.UTC().Format("2006-01-02 15:04"))
	}
	return strings.Join(parts, ", ")
}

// timeless returns the scope without its period and its Part.
func (s Scope) timeless() Scope {
	s.Since, s.Until, s.Part = time.Time{}, time.Time{}, Part{}
	return s
}

func (s Scope) sameRevision(other Scope) bool {
	return s.Model == other.Model && s.Revision == other.Revision
}

// Subject is one category of one revision of a model. Scores of different subjects must not meet one threshold.
type Subject struct {
	Category string `json:"category"`
	Scope
}

// NoResults is the error for a scope that holds nothing.
func NoResults(s Scope) error {
	return Unanswerablef("nothing is stored for %s: %s", s, howToFill)
}

const howToFill = "widen the filters, or fill the database with modpipe run or modpipe backfill"

// SplitRef splits NAME@NUMBER. The number is 0 if there is none.
func SplitRef(ref string) (name string, number int) {
	if i := strings.LastIndexByte(ref, '@'); i >= 0 {
		if n, err := strconv.ParseInt(ref[i+1:], 10, 32); err == nil && n > 0 {
			return ref[:i], int(n)
		}
	}
	return ref, 0
}

// Column returns the name that the views give a known category's column.
func Column(category string) string { return strings.NewReplacer("/", "_", "-", "_").Replace(category) }

// Canonical returns a known category as the API spells it, given that spelling or its column's name.
// It returns any other name as it is.
func Canonical(name string) string {
	name = strings.TrimSpace(name)
	for _, known := range store.Categories() {
		if Column(known) == Column(strings.ToLower(name)) {
			return known
		}
	}
	return store.UsualCategory(name)
}
