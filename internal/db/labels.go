package db

import (
	"context"
	_ "embed"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/labels_judge.sql
	labelsJudgeSQL string
	//go:embed sql/labels_settle.sql
	labelsSettleSQL string
	//go:embed sql/labels_answer.sql
	labelsAnswerSQL string
	//go:embed sql/labels_votes.sql
	labelsVotesSQL string
)

const maxReviewerBytes = 256

// Label is a judgement of one post in one category.
type Label struct {
	Source   string `json:"source"`
	ID       string `json:"id"`
	Category string `json:"category"`
	// Label is nil to withdraw the reviewer's judgement.
	Label *bool `json:"label"`
	// TextHash is that of the text that was judged. If it is nil, the judgement is of the text as it
	// was sampled, or else as it is now.
	TextHash *int64 `json:"text_hash,string,omitempty"`
	// Reviewer may be empty. All judgements that name nobody count as those of one reviewer.
	Reviewer string `json:"reviewer,omitempty"`
}

// ReviewerName returns a name as it is stored, or an error if it cannot be one.
func ReviewerName(name string) (string, error) {
	name = strings.TrimSpace(name)
	if len(name) > maxReviewerBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", Unanswerablef("the reviewer %.40q is no name: use one line of UTF-8, of at most %d bytes",
			name, maxReviewerBytes)
	}
	return name, nil
}

// LabelChanges says what some judgements did to the labels, each of which is the majority of a post's reviewers.
type LabelChanges struct {
	// Unknown holds the judgements whose post is not stored.
	Unknown []Label
	// Changed labels now say the opposite. Tied posts have no label. Outvoted judgements are in the minority.
	Changed, Tied, Outvoted int64
}

// SaveLabels stores judgements, each in place of its reviewer's earlier one, and settles the labels. Unless handPicked
// is set, judgements that are nearly all of one sample's posts are recorded as answers to that sample.
func SaveLabels(ctx context.Context, pool *pgxpool.Pool, labels []Label, handPicked bool) (c LabelChanges, err error) {
	keysOf := func(labels []Label) pgx.NamedArgs {
		return pgx.NamedArgs{
			"sources":    arrayOf(labels, func(l Label) string { return storable(l.Source) }),
			"ids":        arrayOf(labels, func(l Label) string { return storable(l.ID) }),
			"categories": arrayOf(labels, func(l Label) string { return l.Category }),
		}
	}
	args := keysOf(labels)
	args["reviewers"] = arrayOf(labels, func(l Label) string { return storable(l.Reviewer) })
	args["labels"] = arrayOf(labels, func(l Label) *bool { return l.Label })
	args["hashes"] = arrayOf(labels, func(l Label) *int64 { return l.TextHash })
	err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		// Two reviewers who save at once must see each other's votes. During an import the statistics lag far
		// behind, so the planner would scan the growing tables for each row, or compile the queries.
		const start = `select pg_advisory_xact_lock(hashtextextended('modpipe labels', 0));
			set local enable_seqscan = off; set local jit = off`
		if _, err := tx.Exec(ctx, start); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, labelsJudgeSQL, args)
		places, err := pgx.CollectRows(rows, pgx.RowTo[int])
		if err != nil {
			return err
		}
		c.Unknown = arrayOf(places, func(n int) Label { return labels[n-1] })
		err = tx.QueryRow(ctx, labelsSettleSQL, args).Scan(&c.Changed, &c.Tied, &c.Outvoted)
		if err == nil && !handPicked {
			given := slices.DeleteFunc(slices.Clone(labels), func(l Label) bool { return l.Label == nil })
			_, err = tx.Exec(ctx, labelsAnswerSQL, keysOf(given))
		}
		return err
	})
	return c, failed("store the labels", err)
}

// Votes are the current judgements of one text in one category. Labels[i] is that of Reviewers[i].
type Votes struct {
	Reviewers []string
	Labels    []bool
}

// ReadVotes returns those of every judged text, in the given sources or else in all.
func ReadVotes(ctx context.Context, pool *pgxpool.Pool, category string, sources []string) ([]Votes, error) {
	q := prepare(labelsVotesSQL, pgx.NamedArgs{"category": category, "sources": sources})
	return collect[Votes](ctx, pool, "read the judgements", q)
}
