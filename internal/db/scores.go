package db

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/store"
)

var (
	//go:embed sql/scores_register.sql
	scoresRegisterSQL string
	//go:embed sql/scores_add_posts.sql
	scoresAddPostsSQL string
	//go:embed sql/scores_add_beside.sql
	scoresAddBesideSQL string
	//go:embed sql/scores_given.sql
	scoresGivenSQL string
)

// ImportedScore is another classifier's score for a post.
type ImportedScore struct {
	ID    string
	Score float64
	// Text may be empty. If it differs from the stored text, labels and comparisons leave this score out.
	Text string
	// CreatedAt may be zero.
	CreatedAt time.Time
}

// ScoreImport is a batch of scores that one classifier gave to posts of one source.
type ScoreImport struct {
	Source, Model, Category string
	Scores                  []ImportedScore
}

// ImportScores stores scores under a model of their own, beside any that it has in other categories, and returns how
// many posts it had to add. They have no flag and never replace a post's current result. Erased posts are left out.
func ImportScores(ctx context.Context, pool *pgxpool.Pool, in ScoreImport) (added int64, err error) {
	text := func(s ImportedScore) string {
		return strings.ReplaceAll(strings.ToValidUTF8(s.Text, "\ufffd"), "\x00", "\ufffd")
	}
	args := pgx.NamedArgs{
		"source": in.Source, "model": in.Model, "category": in.Category,
		"ids":    arrayOf(in.Scores, func(s ImportedScore) string { return storable(s.ID) }),
		"scores": arrayOf(in.Scores, func(s ImportedScore) float64 { return s.Score }),
		"texts":  arrayOf(in.Scores, text),
		"hashes": arrayOf(in.Scores, func(s ImportedScore) int64 { return store.TextHash(text(s), nil) }),
		"times":  arrayOf(in.Scores, func(s ImportedScore) time.Time { return s.CreatedAt }),
	}
	set := `extra = jsonb_build_object('scores',
		coalesce(extra -> 'scores', '{}') || jsonb_build_object(@category::text, given.score))`
	if i := slices.Index(store.Categories(), in.Category); i >= 0 {
		set = fmt.Sprintf("%s = given.score, present = present | %d", Column(in.Category), 1<<i)
	}
	update := " r set " + set + ` from given
		where (r.source, r.id, r.model) = (@source, given.id, @model) and r.id = any(@ids)`
	steps := []string{
		scoresAddPostsSQL, scoresAddBesideSQL, "update modpipe.post" + update, "update modpipe.past_result" + update,
	}

	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		// During an import the statistics lag far behind, and a nested loop chosen by them is quadratic.
		if _, err := tx.Exec(ctx, `set local enable_nestloop = off; set local jit = off`); err != nil {
			return err
		}
		var imported bool
		if err := tx.QueryRow(ctx, scoresRegisterSQL, in.Model).Scan(&imported); err != nil {
			return err
		}
		if !imported {
			return Unanswerablef("%q has scored posts itself: import under another --model name", in.Model)
		}
		for _, step := range steps {
			tag, err := tx.Exec(ctx, scoresGivenSQL+step, args)
			if err != nil {
				return err
			}
			if step == scoresAddPostsSQL {
				added = tag.RowsAffected()
			}
		}
		return nil
	})
	return added, failed("store the scores", err)
}
