// Package analysis answers questions about stored scores: what they hold, where a threshold belongs,
// what a policy would do, and whether the model has changed. The rule everywhere is score >= threshold.
package analysis

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/store"
)

// Scope selects results, one a post. Without a Model those are the current ones; without a Revision, each post's latest of the Model.
type Scope struct {
	Sources  []string `json:"sources,omitempty"`
	Model    string   `json:"model,omitempty"`
	Revision int      `json:"revision,omitempty"`
	// Since and Until apply to a post's own time, or else to when it was scored.
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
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

// Args collects a query's parameters, so that no value of a user's becomes SQL.
type Args []any

// Add returns the placeholder for a value.
func (a *Args) Add(value any) string {
	*a = append(*a, value)
	return "$" + strconv.Itoa(len(*a))
}

// Where returns the scope's condition on r, a row of stored_result or of result_history.
func (s Scope) Where(args *Args) string { return s.on("r", args) }

func (s Scope) on(r string, args *Args) string {
	conditions := []string{r + ".is_current"}
	if s.Model != "" {
		conditions = []string{r + ".model = " + args.Add(s.Model)}
	}
	if s.Revision > 0 {
		conditions = append(conditions, r+".revision = "+args.Add(s.Revision))
	} else if s.Model != "" {
		conditions = append(conditions, fmt.Sprintf(`(%[1]s.is_current or not exists (select from modpipe.stored_result later
			where (later.source, later.id, later.model) = (%[1]s.source, %[1]s.id, %[1]s.model) and later.revision > %[1]s.revision))`, r))
	}
	if len(s.Sources) > 0 {
		conditions = append(conditions, r+".source = any("+args.Add(s.Sources)+")")
	}
	if !s.Since.IsZero() {
		conditions = append(conditions, postTime(r)+" >= "+args.Add(s.Since))
	}
	if !s.Until.IsZero() {
		conditions = append(conditions, postTime(r)+" < "+args.Add(s.Until))
	}
	return strings.Join(conditions, " and ")
}

func postTime(r string) string { return "coalesce(" + r + ".created_at, " + r + ".scored_at)" }

// lookUp joins to each row x its post's result that meets a condition, by the index. A plain join would
// often scan all results for the sake of a few.
func lookUp(r, x, condition string) string {
	return fmt.Sprintf("cross join lateral (select * from modpipe.stored_result %[1]s where %[1]s.source = %[2]s.source and %[1]s.id = %[2]s.id and %[3]s limit 1) %[1]s", r, x, condition)
}

// shuffled orders posts at random, but the same way each time: a larger sample holds a smaller one.
func shuffled(r string) string { return "hashtextextended(" + r + ".id, 0)" }

// Column returns the name that the views give a known category's column.
func Column(category string) string { return strings.NewReplacer("/", "_", "-", "_").Replace(category) }

// Canonical returns a known category as the API spells it, given that or its column's name, and any other name as it is.
func Canonical(name string) string {
	name = strings.TrimSpace(name)
	for _, known := range store.Categories() {
		if Column(known) == Column(strings.ToLower(name)) {
			return known
		}
	}
	return name
}

// scoreOf returns the expression for a category's score in r, a row of stored_result.
func scoreOf(r, category string, args *Args) string {
	if slices.Contains(store.Categories(), category) {
		return r + "." + Column(category)
	}
	return "(" + r + ".extra -> 'scores' ->> " + args.Add(category) + "::text)::float8"
}

// flagOf is scoreOf for the model's own flag, which may be null.
func flagOf(r, category string, args *Args) string {
	if i := slices.Index(store.Categories(), category); i >= 0 {
		return fmt.Sprintf("(case when %[1]s.flag_known & %[2]d <> 0 then %[1]s.flag_true & %[2]d <> 0 end)", r, 1<<i)
	}
	return "(" + r + ".extra -> 'flags' ->> " + args.Add(category) + "::text)::boolean"
}

// Unanswerable is an error that lies in the question or the data, not in the database. Its text names the remedy.
type Unanswerable string

func (u Unanswerable) Error() string { return string(u) }

func unanswerable(format string, args ...any) error {
	return Unanswerable(fmt.Sprintf(format, args...))
}

func noResults(s Scope) error {
	return unanswerable("nothing is stored for %s: widen the filters, or fill the database with modpipe run or modpipe backfill", s)
}

// scan runs a query over many rows, with the settings that make one fast. The server stops it at ctx's deadline.
func (db *DB) scan(ctx context.Context, sql string, args Args, targets []any, each func() error) error {
	return pgx.BeginTxFunc(ctx, db.pool, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		// The planner overestimates the groups of a count by hour, and would not count in parallel at the usual cost.
		// Compiling a query pays off only on millions of rows, and optimising the compiled code never does.
		settings := `set local work_mem = '64MB'; set local parallel_tuple_cost = 0.01;
			set local jit_above_cost = 250000; set local jit_optimize_above_cost = -1; set local jit_inline_above_cost = -1`
		if deadline, ok := ctx.Deadline(); ok {
			settings += "; set local statement_timeout = " + strconv.FormatInt(max(time.Until(deadline).Milliseconds(), 1), 10)
		}
		if _, err := tx.Exec(ctx, settings); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, sql, args...)
		_, err := pgx.ForEachRow(rows, targets, each)
		return err
	})
}

// collect is scan into a slice. targets points into the value that it is given.
func collect[T any](ctx context.Context, db *DB, sql string, args Args, targets func(*T) []any) ([]T, error) {
	all := []T{}
	var row T
	err := db.scan(ctx, sql, args, targets(&row), func() error {
		var zero T
		all, row = append(all, row), zero
		return nil
	})
	return all, err
}
