package db

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/store"
)

var (
	//go:embed sql/catalog_models.sql
	catalogModelsSQL string
	//go:embed sql/catalog_names.sql
	catalogNamesSQL string
)

// maxSources bounds the sources that a Catalog lists.
const maxSources = 1000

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

// ReadCatalog reads only indexes, so it is quick at any size.
func ReadCatalog(ctx context.Context, pool *pgxpool.Pool) (c Catalog, err error) {
	if c.Models, err = collect[Model](ctx, pool, "list the models", prepare(catalogModelsSQL, nil)); err != nil {
		return c, err
	}
	var others []string
	err = pool.QueryRow(ctx, catalogNamesSQL, maxSources).Scan(&c.Sources, &others)
	c.Categories = append(store.Categories(), others...)
	return c, failed("list the sources", err)
}

// Category returns a name as it is stored, or an error that lists the categories.
func (c Catalog) Category(name string) (string, error) {
	name = Canonical(name)
	for _, known := range c.Categories {
		if strings.EqualFold(known, name) {
			return known, nil
		}
	}
	return "", Unanswerablef("unknown category %q: use one of %s", name, strings.Join(c.Categories, ", "))
}

// Check returns an error if the scope names a source, model or revision that was never stored. If the
// scope's model has only one revision it is filled in, which makes queries cheaper.
func (c Catalog) Check(s Scope) (Scope, error) {
	for _, source := range s.Sources {
		if !slices.Contains(c.Sources, source) && len(c.Sources) < maxSources {
			shown := c.Sources[:min(len(c.Sources), 30)]
			return s, Unanswerablef("unknown source %q: the stored ones are %s", source, listed("%q", shown))
		}
	}
	models := c.Matching(s)
	if len(models) == 0 && (s.Model != "" || s.Revision > 0) {
		wanted := Scope{Model: cmp.Or(s.Model, "any model"), Revision: s.Revision}
		return s, Unanswerablef("no results of %s are stored: the models and revisions are %s", wanted, c.ModelList())
	}
	if len(models) == 1 && s.Model != "" || len(models) > 0 && s.Revision > 0 {
		s = s.Of(models[0])
	}
	return s, nil
}

// ModelList names the models for a message.
func (c Catalog) ModelList() string { return listed("%s", c.Models) }

func listed[T any](format string, items []T) string {
	var names []string
	for _, item := range items {
		names = append(names, fmt.Sprintf(format, item))
	}
	return cmp.Or(strings.Join(names, ", "), "none so far")
}

// Of returns the scope with its model and revision replaced.
func (s Scope) Of(m Model) Scope {
	s.Model, s.Revision = m.Name, m.Revision
	return s
}

// Matching returns the models that a scope allows, the newest first.
func (c Catalog) Matching(s Scope) []Model {
	return slices.DeleteFunc(slices.Clone(c.Models), func(m Model) bool {
		return s.Model != "" && m.Name != s.Model || s.Revision > 0 && m.Revision != s.Revision
	})
}

// CheckScope reads the catalog, and returns it with what its Check makes of the scope.
func CheckScope(ctx context.Context, pool *pgxpool.Pool, s Scope) (Catalog, Scope, error) {
	c, err := ReadCatalog(ctx, pool)
	if err == nil {
		s, err = c.Check(s)
	}
	return c, s, err
}

// Pin narrows a scope to the newest model and revision that has scores for the category in it.
func Pin(ctx context.Context, pool *pgxpool.Pool, s Scope, category string) (Subject, error) {
	c, s, err := CheckScope(ctx, pool, s)
	if err != nil {
		return Subject{}, err
	}
	if category, err = c.Category(category); err != nil {
		return Subject{}, err
	}
	for _, m := range c.Matching(s) {
		subject := Subject{Category: category, Scope: s.Of(m)}
		var found bool
		if posts, err := countSummarised(ctx, pool, subject.Scope); err != nil {
			return subject, err
		} else if posts != nil && *posts == 0 {
			continue
		}
		// The sketch goes first, since the table may have millions of other rows before the first of these.
		q := prepare(`select exists (select from modpipe.sketched_result r where {scope})
			or exists (select from modpipe.stored_result r where {scope})`, nil).about(subject)
		if err := scanRow(ctx, pool, "look for scores", q, &found); err != nil || found {
			return subject, err
		}
	}
	return Subject{}, Unanswerablef("no scores for %s are stored in %s: %s", category, s, howToFill)
}
