package imports

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/archive"
	"github.com/modpipe/modpipe/store"
)

// memberSource matches the source of a file in a container.
var memberSource = regexp.MustCompile(`(?i)\.(zip|tar(\.\w+)?|t[gbx]z2?|tzst)/`)

// sourceOf returns the source that a backfill gave the file. That has a folder in front if the name was taken.
func sourceOf(ctx context.Context, pool *pgxpool.Pool, file *archive.File, catalog db.Catalog) (string, error) {
	if file.Path() == archive.Stdin {
		return file.Name, nil
	}
	path, err := archive.Input{Path: file.Path()}.AbsolutePath()
	if err != nil {
		return "", err
	}
	source, err := db.SourceForFile(ctx, pool, path, "")
	if err != nil {
		return "", fmt.Errorf("read the checkpoints: %w", err)
	}
	if slices.Contains(catalog.Sources, source) {
		return source, nil
	}
	return file.Name, nil
}

// checkNotContainer refuses a source that was never stored, but names a container that was, or a file in one.
func checkNotContainer(source string, catalog db.Catalog) error {
	i := slices.IndexFunc(catalog.Sources, func(stored string) bool {
		return memberSource.MatchString(stored) &&
			(strings.HasPrefix(stored, source+"/") || strings.HasSuffix(stored, "/"+source))
	})
	if i < 0 || slices.Contains(catalog.Sources, source) {
		return nil
	}
	return fmt.Errorf("no post has the source %q. Each file of a container has its own, such as %q: pass that as "+
		"--source, or backfill the container with one --source for all", source, catalog.Sources[i])
}

// scopedID matches a number with a channel or chat in front, as a backfill stores those of Slack and Telegram.
var scopedID = regexp.MustCompile(`^(?:([^/]+)/)?(\d+(\.\d+)?)$`)

// checkScope refuses an id that is not stored, and lacks the channel or chat that the source's ids have in front, or
// has a wrong one. Its score would go to a new post beside the one that is meant.
func checkScope(ctx context.Context, pool *pgxpool.Pool, source, id string) error {
	given := scopedID.FindStringSubmatch(id)
	if given == nil {
		return nil
	}
	find := func(id string) ([]db.Post, error) {
		return db.FindPosts(ctx, pool, db.Lookup{Sources: []string{source}, ID: id, Category: store.Categories()[0]})
	}
	if posts, err := find(id); err != nil || len(posts) > 0 {
		return err
	}
	example, err := firstID(ctx, pool, source)
	stored := scopedID.FindStringSubmatch(example)
	if err != nil || stored == nil || stored[1] == "" {
		return err
	}
	if given[1] != "" {
		// Two chats may number their messages alike, but two channels hardly have one time to the microsecond.
		if posts, err := find(stored[1] + "/" + given[2]); err != nil || len(posts) == 0 || given[3] == "" {
			return err
		}
	}
	return fmt.Errorf("the id %.80q is not stored, and those of the source %q have their channel or chat in front, "+
		"such as %.80q: write the ids so, or import the export's own file from its folder without --id-field",
		id, source, example)
}

// firstID returns the lowest id of a source, or "".
func firstID(ctx context.Context, pool *pgxpool.Pool, source string) (id string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	filter := db.ResultFilter{Scope: db.Scope{Sources: []string{source}}}
	err = db.EachResult(ctx, pool, filter, func(r *db.Result) error {
		id = r.ID
		cancel() // Otherwise the other results would be received before the query ends.
		return context.Canceled
	})
	if id != "" {
		return id, nil
	}
	return "", err
}
