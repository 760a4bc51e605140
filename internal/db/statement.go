package db

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/store"
)

// statement is the one place where SQL is assembled. Its template has named parameters such as @limit, and holes
// such as {scope} for the fragments that this file makes. A fragment speaks of r, a row of stored_result.
// Users' values only ever become parameters.
type statement struct {
	sql  string
	args pgx.NamedArgs
}

// fragments fill the holes that read the same in every statement.
var fragments = strings.NewReplacer(
	"{time}", postTime,
	// This order is random, but the same each time, so that a larger sample holds a smaller one.
	"{shuffled}", "hashtextextended(r.id, 0)",
	"{passage}", `coalesce(case when r.worst_end > 0 then substr(r.text, r.worst_start + 1, r.worst_end - r.worst_start)
		else left(r.text, 2000) end, '')`,
)

const postTime = "coalesce(r.created_at, r.scored_at)"

func prepare(template string, args pgx.NamedArgs) *statement {
	s := &statement{sql: fragments.Replace(template), args: pgx.NamedArgs{}}
	maps.Copy(s.args, args)
	return s
}

func (s *statement) fill(hole, fragment string) *statement {
	s.sql = strings.ReplaceAll(s.sql, "{"+hole+"}", fragments.Replace(fragment))
	return s
}

// param adds a parameter and returns its placeholder.
func (s *statement) param(value any) string {
	name := "p" + strconv.Itoa(len(s.args))
	s.args[name] = value
	return "@" + name
}

// in fills {scope}.
func (s *statement) in(scope Scope) *statement { return s.fill("scope", s.condition(scope)) }

// about fills {score}, {flag}, @category, and {scope} with the subject's results that have a score.
func (s *statement) about(subject Subject) *statement {
	s.args["category"] = subject.Category
	condition := s.condition(subject.Scope) + " and {score} is not null"
	if !hasColumn(subject.Category) {
		condition += " and r.extra is not null" // An index covers this.
	}
	s.fill("scope", condition)
	s.fill("score", s.score("r", subject.Category))
	return s.fill("flag", s.flag("r", subject.Category))
}

func (s *statement) condition(scope Scope) string {
	all := []string{"r.is_current"}
	if scope.Model != "" {
		all = []string{"r.model = " + s.param(scope.Model)}
	}
	if scope.Revision > 0 {
		all = append(all, "r.revision = "+s.param(scope.Revision))
	} else if scope.Model != "" {
		all = append(all, `(r.is_current or not exists (select from modpipe.stored_result later
			where (later.source, later.id, later.model) = (r.source, r.id, r.model) and later.revision > r.revision))`)
	}
	if len(scope.Sources) > 0 {
		all = append(all, "r.source = any("+s.param(scope.Sources)+")")
	}
	if !scope.Since.IsZero() {
		all = append(all, postTime+" >= "+s.param(scope.Since))
	}
	if !scope.Until.IsZero() {
		all = append(all, postTime+" < "+s.param(scope.Until))
	}
	return strings.Join(all, " and ")
}

func hasColumn(category string) bool { return slices.Contains(store.Categories(), category) }

// score returns a category's score in the named row.
func (s *statement) score(row, category string) string {
	if hasColumn(category) {
		return row + "." + Column(category)
	}
	return "(" + row + ".extra -> 'scores' ->> " + s.param(category) + "::text)::float8"
}

// flag returns the model's own flag for a category in the named row. It may be null.
func (s *statement) flag(row, category string) string {
	if i := slices.Index(store.Categories(), category); i >= 0 {
		return fmt.Sprintf("(case when %[1]s.flag_known & %[2]d <> 0 then %[1]s.flag_true & %[2]d <> 0 end)", row, 1<<i)
	}
	return "(" + row + ".extra -> 'flags' ->> " + s.param(category) + "::text)::boolean"
}

// actions gives each action a number, since Postgres groups numbers faster than names.
var actions = []string{policy.Allow, policy.Unscored, policy.Review, policy.Block, policy.Flagged}

// action returns the index in actions of what the thresholds do, or of the model's own flag if they are nil.
func (s *statement) action(thresholds policy.Thresholds) string {
	when := map[string][]string{policy.Flagged: {"r.flagged"}, policy.Unscored: {"r.flagged is null"}}
	if thresholds != nil {
		when = map[string][]string{policy.Unscored: {"r.problem is not null"}}
	}
	for _, t := range thresholds.List() {
		score := s.score("r", t.Category)
		when[t.Action] = append(when[t.Action], score+" >= "+s.param(t.Value))
		when[policy.Unscored] = append(when[policy.Unscored], score+" is null")
	}
	sql := "case"
	for i, action := range slices.Backward(actions) {
		if len(when[action]) > 0 {
			sql += fmt.Sprintf(" when %s then %d", strings.Join(when[action], " or "), i)
		}
	}
	return sql + " else 0 end"
}
