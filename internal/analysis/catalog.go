package analysis

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/store"
)

// DB runs the analyses on a migrated database.
type DB struct {
	pool *pgxpool.Pool
}

// New returns a DB.
func New(pool *pgxpool.Pool) *DB { return &DB{pool} }

// Model is a revision of a model.
type Model struct {
	Name     string    `json:"name"`
	Revision int       `json:"revision"`
	OpenedAt time.Time `json:"opened_at"`
	// Imported is set for another classifier's scores.
	Imported bool `json:"imported"`
}

func (m Model) String() string { return fmt.Sprintf("%s@%d", m.Name, m.Revision) }

// Catalog lists what can be asked about.
type Catalog struct {
	// Models are the newest first, and the imported ones last.
	Models     []Model  `json:"models"`
	Sources    []string `json:"sources"`
	Categories []string `json:"categories"`
}

// Catalog reads indexes only, so it is quick at any size.
func (db *DB) Catalog(ctx context.Context) (c Catalog, err error) {
	c.Models, err = collect(ctx, db, `select name, revision, opened_at, imported from modpipe.model order by imported, opened_at desc, revision desc`, nil,
		func(m *Model) []any { return []any{&m.Name, &m.Revision, &m.OpenedAt, &m.Imported} })
	if err != nil {
		return c, fmt.Errorf("list the models: %w", err)
	}
	var others []string
	err = db.pool.QueryRow(ctx, `
		with recursive sources (name) as (
			select min(source) from modpipe.post
			union all select (select min(source) from modpipe.post where source > name) from sources where name is not null)
		select array(select name from sources where name is not null limit 1000), array(
			select distinct jsonb_object_keys(extra -> 'scores') from modpipe.model m, lateral (
				select extra from modpipe.stored_result r where (r.model, r.revision) = (m.name, m.revision) and extra is not null limit 50) r
			order by 1)`).Scan(&c.Sources, &others)
	if err != nil {
		return c, fmt.Errorf("list the sources: %w", err)
	}
	c.Categories = append(store.Categories(), others...)
	return c, nil
}

// Category returns a name as it is stored, or an error that lists the categories.
func (c Catalog) Category(name string) (string, error) {
	name = Canonical(name)
	if i := slices.IndexFunc(c.Categories, func(known string) bool { return strings.EqualFold(known, name) }); i >= 0 {
		return c.Categories[i], nil
	}
	return "", unanswerable("unknown category %q: use one of %s", name, strings.Join(c.Categories, ", "))
}

// Check returns an error if the scope names a source, model or revision that was never stored. If the
// scope's model has only one revision it is filled in, which makes queries cheaper.
func (c Catalog) Check(s Scope) (Scope, error) {
	for _, source := range s.Sources {
		if !slices.Contains(c.Sources, source) && len(c.Sources) < 1000 {
			return s, unanswerable("unknown source %q: the stored ones are %q", source, c.Sources[:min(len(c.Sources), 30)])
		}
	}
	models := c.matching(s)
	if len(models) == 0 && (s.Model != "" || s.Revision > 0) {
		return s, unanswerable("no results of %s are stored: the models and revisions are %v", Scope{Model: cmp.Or(s.Model, "any model"), Revision: s.Revision}, c.Models)
	}
	if len(models) == 1 && s.Model != "" || len(models) > 0 && s.Revision > 0 {
		s.Model, s.Revision = models[0].Name, models[0].Revision
	}
	return s, nil
}

func (c Catalog) matching(s Scope) []Model {
	return slices.DeleteFunc(slices.Clone(c.Models), func(m Model) bool {
		return s.Model != "" && m.Name != s.Model || s.Revision > 0 && m.Revision != s.Revision
	})
}

// check is Catalog.Check for callers that need no more of the catalog than its categories.
func (db *DB) check(ctx context.Context, s Scope) (Catalog, Scope, error) {
	c, err := db.Catalog(ctx)
	if err == nil {
		s, err = c.Check(s)
	}
	return c, s, err
}

// Subject is one category of one model's revision: scores of different ones must not be mixed under a threshold.
type Subject struct {
	Category string `json:"category"`
	Scope
}

// Pin narrows a scope to the newest model and revision that has scores for the category in it.
func (db *DB) Pin(ctx context.Context, s Scope, category string) (Subject, error) {
	c, s, err := db.check(ctx, s)
	if err != nil {
		return Subject{}, err
	}
	if category, err = c.Category(category); err != nil {
		return Subject{}, err
	}
	for _, m := range c.matching(s) {
		subject := Subject{category, s}
		subject.Model, subject.Revision = m.Name, m.Revision
		var args Args
		_, where := subject.sql(&args)
		found, err := collect(ctx, db, "select true from modpipe.stored_result r where "+where+" limit 1", args, func(b *bool) []any { return []any{b} })
		if err != nil || len(found) > 0 {
			return subject, err
		}
	}
	return Subject{}, unanswerable("no scores for %s are stored in %s: widen the filters, or fill the database with modpipe run or modpipe backfill", category, s)
}

// sql returns the expression for the score in r, and the condition for the rows that have one.
func (s Subject) sql(args *Args) (score, where string) {
	score = scoreOf("r", s.Category, args)
	where = s.Where(args) + " and " + score + " is not null"
	if !slices.Contains(store.Categories(), s.Category) {
		where += " and r.extra is not null" // which has an index
	}
	return score, where
}

// Changed returns the newest model if it is a later revision that one of the policies has not followed,
// or, without policies, one that opened in the last two weeks.
func (c Catalog) Changed(policies []Policy) *Model {
	if len(c.Models) == 0 || c.Models[0].Revision == 1 {
		return nil
	}
	newest := c.Models[0]
	behind := slices.ContainsFunc(policies, func(p Policy) bool { return p.Model == newest.Name && p.Revision < newest.Revision })
	if behind || len(policies) == 0 && time.Since(newest.OpenedAt) < 14*24*time.Hour {
		return &newest
	}
	return nil
}
