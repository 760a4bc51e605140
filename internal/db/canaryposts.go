package db

import (
	"context"
	_ "embed"
	"encoding/json"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	//go:embed sql/canary_posts.sql
	canaryPostsSQL string
	//go:embed sql/canary_candidates.sql
	canaryCandidatesSQL string
	//go:embed sql/canary_post_add.sql
	canaryPostAddSQL string
	//go:embed sql/canary_posts_stored.sql
	canaryPostsStoredSQL string
)

// CanaryPost is a stored post that serves as a canary. Text and Flagged are read from the post, and never copied.
type CanaryPost struct {
	Source, ID       string
	TextHash         int64
	Slot, Text       string
	Flagged, Refused bool
	// Memory holds its scores. A candidate has its stored ones, under the key "current".
	Memory json.RawMessage
}

// CanaryPosts returns the posts that hold a slot for a model.
func CanaryPosts(ctx context.Context, pool *pgxpool.Pool, model string) ([]CanaryPost, error) {
	rows, _ := pool.Query(ctx, canaryPostsSQL, model)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[CanaryPost])
}

// CanarySearch says which posts may become canaries.
type CanarySearch struct {
	Model              string
	Revision, MaxBytes int
	FlaggedOnly        bool
	// Taken lists the slots that need no post.
	Taken []string
}

// CanaryCandidates returns a post for each free slot that it can fill. It takes about the same time at any size.
func CanaryCandidates(ctx context.Context, pool *pgxpool.Pool, s CanarySearch) ([]CanaryPost, error) {
	rows, _ := pool.Query(ctx, canaryCandidatesSQL, pgx.StrictNamedArgs{
		"model": s.Model, "revision": s.Revision, "max_bytes": s.MaxBytes, "flagged_only": s.FlaggedOnly,
		"taken": append([]string{}, s.Taken...), // A nil slice would be NULL.
	})
	return pgx.CollectRows(rows, pgx.RowToStructByPos[CanaryPost])
}

// StillStored reports whether none of the posts has been erased, pruned or edited.
func StillStored(ctx context.Context, pool *pgxpool.Pool, posts []CanaryPost) (bool, error) {
	var sources, ids []string
	var hashes []int64
	for _, p := range posts {
		sources = append(sources, p.Source)
		ids = append(ids, p.ID)
		hashes = append(hashes, p.TextHash)
	}
	var stored int
	err := pool.QueryRow(ctx, canaryPostsStoredSQL, sources, ids, hashes).Scan(&stored)
	return stored == len(posts), err
}

func saveCanaryPosts(ctx context.Context, tx pgx.Tx, c CanaryCheck) error {
	const update = `update modpipe.canary_post set memory = $4, refused_at = case when $5 then now() end
		where (model, source, id) = ($1, $2, $3)`
	const drop = `delete from modpipe.canary_post where model = $1 and text_hash <> all($2) and refused_at is null`
	var batch pgx.Batch
	hashes := []int64{}
	for _, p := range c.Posts {
		batch.Queue(canaryPostAddSQL, c.Model, p.Source, p.ID, p.TextHash, p.Slot, p.Memory)
		hashes = append(hashes, p.TextHash)
	}
	// The posts are locked before their canaries, in the same order as in an erasure.
	for _, p := range c.Posts {
		batch.Queue(update, c.Model, p.Source, p.ID, p.Memory, p.Refused)
	}
	if c.DropOthers {
		batch.Queue(drop, c.Model, hashes)
	}
	return tx.SendBatch(ctx, &batch).Close()
}

// DropCanaryPosts frees all the slots of a model.
func DropCanaryPosts(ctx context.Context, pool *pgxpool.Pool, model string) error {
	_, err := pool.Exec(ctx, `delete from modpipe.canary_post where model = $1`, model)
	return err
}
