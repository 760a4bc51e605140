package db

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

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
	"{hour}", postHour,
	// This order is random, but the same each time, so that a larger sample holds a smaller one.
	"{shuffled}", "hashtextextended(r.id, 0)",
	"{rescored}", rescored,
	"{passage}", `coalesce(case when r.worst_end > 0 then substr(r.text, r.worst_start + 1, r.worst_end - r.worst_start)
		else left(r.text, 2000) end, '')`,
)

const (
	postTime = "coalesce(r.created_at, r.scored_at)"
	// postHour has an index.
	postHour = "modpipe.hour_of(r.created_at, r.scored_at)"
	// rescored is true if a scorer had given r's text another result before. Imported scores have no chunks.
	rescored = `exists (select from modpipe.past_result e
		where (e.source, e.id, e.text_hash) = (r.source, r.id, r.text_hash) and e.chunks + e.images > 0
			and e.scored_at < coalesce(r.stored_since, r.scored_at) and (e.model, e.revision) <> (r.model, r.revision))`
)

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
	if scope.among != nil {
		among := arrayOf(scope.among, func(m Model) string {
			return "r.model = " + s.param(m.Name) + " and r.revision = " + s.param(m.Revision)
		})
		all = append(all, "("+strings.Join(append(among, "false"), " or ")+")")
	}
	if len(scope.Sources) > 0 {
		all = append(all, "r.source = any("+s.param(scope.Sources)+")")
	}
	if !scope.Since.IsZero() {
		all = append(all, postTime+" >= "+s.param(scope.Since),
			postHour+" >= "+s.param(scope.Since.Truncate(time.Hour)))
	}
	if !scope.Until.IsZero() {
		all = append(all, postTime+" < "+s.param(scope.Until), postHour+" < "+s.param(scope.Until))
	}
	if scope.Part.Before != nil {
		all = append(all, "{shuffled} < "+s.param(*scope.Part.Before))
	}
	if scope.Part.FirstScored {
		all = append(all, "not {rescored}")
	}
	return strings.Join(all, " and ")
}

// scoreRange returns the number of the range between the edges in which r's score lies, from 0.
func (s *statement) scoreRange(category string, edges []float64) string {
	return "width_bucket(" + s.score("r", category) + ", " + s.param(edges) + "::float8[])"
}

// stratum returns r's stratum in a sample of a category, or null if r is not among the results that it was drawn from.
func (s *statement) stratum(d Draw, category string, edges []float64) string {
	return "case when " + s.condition(d.Scope) + " and coalesce(r.stored_since, r.scored_at) <= " + s.param(d.DrawnAt) +
		" then " + s.scoreRange(category, edges) + " end"
}

// auditStratum numbers the posts that a policy passes by how near they come to a threshold, with the edges between
// those ranges given as parts of the threshold. Then follow two strata for each category, of the posts that it catches
// most clearly: the reviewed, and the blocked. With four edges, 0 to 4 are passed, 5 and 6 are the first category's,
// and 7 and 8 the second's.
func (s *statement) auditStratum(thresholds policy.Thresholds, edges []float64) string {
	var nearness []string
	for _, category := range thresholds.Categories() {
		nearness = append(nearness, s.score("r", category)+" / "+s.param(max(thresholds[category].Lowest(), 1e-9)))
	}
	nearest := "greatest(0, " + strings.Join(nearness, ", ") + ")"
	blocked := fmt.Sprintf("(%s = %d)::int", s.action(thresholds), slices.Index(actions, policy.Block))
	sql := "case"
	for i, category := range thresholds.Categories() {
		sql += fmt.Sprintf(" when %s and %s >= %s then %d + %s",
			s.catches(thresholds, category), nearness[i], nearest, len(edges)+1+2*i, blocked)
	}
	// Rounding can hide which category is nearest, and a caught post must not land among the passed.
	sql += fmt.Sprintf(" when %s >= %d then %d", s.action(thresholds), slices.Index(actions, policy.Review),
		len(edges)+1)
	return sql + " else width_bucket(" + nearest + ", " + s.param(edges) + "::float8[]) end"
}

// catches returns whether one category's thresholds catch r.
func (s *statement) catches(thresholds policy.Thresholds, category string) string {
	return "coalesce(" + s.score("r", category) + " >= " + s.param(thresholds[category].Lowest()) + ", false)"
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
