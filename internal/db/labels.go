package db

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/labels_save.sql
	labelsSaveSQL string
	//go:embed sql/labels_weighted.sql
	labelsWeightedSQL string
	//go:embed sql/labels_count.sql
	labelsCountSQL string
)

// Label is a judgement of one post in one category.
type Label struct {
	Source   string `json:"source"`
	ID       string `json:"id"`
	Category string `json:"category"`
	// Label is nil to remove the judgement.
	Label *bool `json:"label"`
	// TextHash is that of the text that was judged. If it is nil, the judgement is of the text as it
	// was sampled, or else as it is now.
	TextHash *int64 `json:"text_hash,string,omitempty"`
}

// SaveLabels stores labels, of which the last for a post and category counts. It returns those whose post is unknown.
func SaveLabels(ctx context.Context, pool *pgxpool.Pool, labels []Label) (unknown []Label, err error) {
	rows, _ := pool.Query(ctx, labelsSaveSQL,
		arrayOf(labels, func(l Label) string { return storable(l.Source) }),
		arrayOf(labels, func(l Label) string { return storable(l.ID) }),
		arrayOf(labels, func(l Label) string { return l.Category }),
		arrayOf(labels, func(l Label) *bool { return l.Label }),
		arrayOf(labels, func(l Label) *int64 { return l.TextHash }))
	places, err := pgx.CollectRows(rows, pgx.RowTo[int])
	return arrayOf(places, func(n int) Label { return labels[n-1] }), failed("store the labels", err)
}

// LabelledPost is a label with the subject's result for its post.
type LabelledPost struct {
	Score    float64
	Positive bool
	// Weight is the number of posts that the label stands for.
	Weight float64
	// Flag is the model's own, or nil.
	Flag *bool
	// Outdated is set if the post has been edited since it was judged.
	Outdated bool
}

// ReadLabelled returns the labelled posts of a subject. strata are the edges with which its samples were drawn.
func ReadLabelled(ctx context.Context, pool *pgxpool.Pool, subject Subject, strata []float64) ([]LabelledPost, error) {
	q := prepare(labelsWeightedSQL, pgx.NamedArgs{"strata": strata}).about(subject)
	return collect[LabelledPost](ctx, pool, "read the labels", q)
}

// CountLabels counts the labels of the subject's category and sources, and the strata of its samples that have none.
func CountLabels(ctx context.Context, pool *pgxpool.Pool, subject Subject) (labels, bareStrata int, err error) {
	err = pool.QueryRow(ctx, labelsCountSQL, subject.Category, subject.Sources).Scan(&labels, &bareStrata)
	return labels, bareStrata, failed("count the labels", err)
}
