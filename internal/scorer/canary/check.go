package canary

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/modpipe/modpipe/internal/db"
)

// check is one turn: it reads the canaries, has the memory decide, and stores what was learned.
type check struct {
	cfg      Config
	revision db.CanaryRevision
	version  int64
	memory   memory
	// familiar is set if the endpoint has been checked under this revision before.
	familiar bool
	// posts holds the stored posts that this check sends, by their keys.
	posts      map[string]db.CanaryPost
	postsFirst bool
}

// runCheck reports false if another process's check got ahead of it, so that its findings were not stored.
func runCheck(ctx context.Context, cfg Config) (done bool, err error) {
	// The fixed texts go first: only their reply says which model answers, and so whose posts may be sent.
	model, first, err := readTexts(ctx, cfg.Engine, texts)
	if err != nil || model == "" {
		return true, err
	}
	c := &check{
		cfg: cfg, revision: db.CanaryRevision{Endpoint: cfg.Endpoint, Model: model}, posts: map[string]db.CanaryPost{},
	}
	if err := c.recall(ctx); err != nil {
		return false, fmt.Errorf("read the canaries' baseline: %w", err)
	}
	// A new address gets no post unless it answers the fixed texts as the known model does. The jitter of a model
	// may not be known yet, so only moves that no jitter explains count here.
	if c.familiar || !jitter(logitMove).shifted(c.memory.baseline(), first) {
		if err := c.choosePosts(ctx); err != nil {
			return false, fmt.Errorf("choose posts as canaries: %w", err)
		}
	}
	ofPosts, err := c.readPosts(ctx, slices.Sorted(maps.Keys(c.posts)))
	if err != nil {
		return false, err
	}
	maps.Copy(first, ofPosts)
	opened, err := c.memory.decide(first, func(keys []string) (reading, error) { return c.read(ctx, keys) })
	if err != nil {
		return false, err
	}
	return c.save(ctx, opened)
}

// recall loads the memory. If an older release opened the current revision, it starts from that one's baselines.
func (c *check) recall(ctx context.Context) error {
	state, err := db.ReadCanaryState(ctx, c.cfg.Pool, c.revision.Model)
	if err != nil {
		return err
	}
	latest, err := db.LatestRevisions(ctx, c.cfg.Pool)
	if err != nil {
		return err
	}
	c.version = state.Version
	c.revision.Revision = max(latest[c.revision.Model], 1)
	current, own, err := db.CanaryBaseline(ctx, c.cfg.Pool, c.revision)
	if err != nil {
		return err
	}
	c.familiar = own
	if state.Revision == c.revision.Revision {
		return json.Unmarshal(state.Memory, &c.memory)
	}

	before := c.revision
	before.Revision--
	previous, _, err := db.CanaryBaseline(ctx, c.cfg.Pool, before)
	if err != nil {
		return err
	}
	c.memory = memory{Canaries: map[string]history{}}
	if state.Version == 0 {
		c.memory.Calm = lasting // Nothing suggests that the revision is a recent one.
	}
	for text, scores := range current {
		c.memory.Canaries[text] = history{Current: scores, Previous: previous[text]}
	}
	return db.DropCanaryPosts(ctx, c.cfg.Pool, c.revision.Model)
}

// read takes a further reading. The posts go first every other time, or two servers that take turns would each
// always get the same request.
func (c *check) read(ctx context.Context, keys []string) (reading, error) {
	parts := []func(context.Context, []string) (reading, error){c.readFixed, c.readPosts}
	c.postsFirst = !c.postsFirst
	if c.postsFirst {
		slices.Reverse(parts)
	}
	all := reading{}
	for _, read := range parts {
		part, err := read(ctx, keys)
		if err != nil {
			return nil, err
		}
		maps.Copy(all, part)
	}
	return all, nil
}

// readFixed scores the fixed texts among keys. Answers under another model's name are left out.
func (c *check) readFixed(ctx context.Context, keys []string) (reading, error) {
	model, r, err := readTexts(ctx, c.cfg.Engine, slices.DeleteFunc(slices.Clone(keys), c.isPost))
	if model != c.revision.Model {
		return nil, err
	}
	return r, err
}

func (c *check) isPost(key string) bool {
	_, ok := c.posts[key]
	return ok
}

// save keeps each post's scores in the post's own row, so that they go when the post does.
func (c *check) save(ctx context.Context, opened bool) (saved bool, err error) {
	result := db.CanaryCheck{
		CanaryRevision: c.revision, Version: c.version, Rollout: c.memory.Rollout, DropOthers: opened,
		Baseline: db.CanaryScores{},
	}
	if opened {
		result.Revision++
	}
	for key, post := range c.posts {
		h, known := c.memory.Canaries[key]
		delete(c.memory.Canaries, key)
		if !known && !post.Refused {
			continue
		}
		if post.Memory, err = json.Marshal(h); err != nil {
			return false, err
		}
		result.Posts = append(result.Posts, post)
	}
	maps.Copy(result.Baseline, c.memory.baseline())
	if result.Memory, err = json.Marshal(c.memory); err != nil {
		return false, err
	}
	return db.SaveCanaryCheck(ctx, c.cfg.Pool, result)
}
