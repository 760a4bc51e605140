package canary

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

const (
	// These bound the posts' cost. No text is estimated at more than a token for two bytes.
	maxPosts     = 19
	maxPostBytes = 1000
	maxAllBytes  = 7000
	// After a change, no post is chosen for this many checks: in a rollout its stored scores could be either model's.
	calmToChoose = 8
	// postPatience keeps a post that is throttled for ever from holding up the check.
	postPatience = 2 * time.Minute
)

// postKey is the same for equal texts, and is no fixed text.
func postKey(p db.CanaryPost) string { return "post " + strconv.FormatInt(p.TextHash, 10) }

// choosePosts takes the posts that hold a slot, and fills the free slots. A new post's baseline is its stored result,
// so a change shows even if it came before the post was chosen. The process sends only texts that it would store.
func (c *check) choosePosts(ctx context.Context) error {
	if c.cfg.StoreText == store.KeepNone {
		return nil
	}
	posts, err := db.CanaryPosts(ctx, c.cfg.Pool, c.revision.Model)
	if err != nil {
		return err
	}
	search := db.CanarySearch{
		Model: c.revision.Model, Revision: c.revision.Revision, MaxBytes: maxPostBytes,
		FlaggedOnly: c.cfg.StoreText == store.KeepFlagged,
	}
	for _, p := range posts {
		search.Taken = append(search.Taken, p.Slot)
	}
	settled := !c.memory.Rollout && (c.revision.Revision == 1 || c.memory.Calm >= calmToChoose)
	if settled && len(posts) < maxPosts {
		candidates, err := db.CanaryCandidates(ctx, c.cfg.Pool, search)
		if err != nil {
			return err
		}
		posts = append(posts, candidates...)
	}

	bytes := 0
	for _, p := range posts {
		fits := len(c.posts) < maxPosts && bytes+len(p.Text) <= maxAllBytes
		if !fits || p.Refused || search.FlaggedOnly && !p.Flagged || c.isPost(postKey(p)) {
			continue
		}
		var h history
		if err := json.Unmarshal(p.Memory, &h); err != nil {
			return err
		}
		bytes += len(p.Text)
		c.posts[postKey(p)] = p
		c.memory.Canaries[postKey(p)] = h
	}
	return nil
}

// readPosts scores the posts among keys. One that gets no answer is marked as refused, and never fails the check.
func (c *check) readPosts(ctx context.Context, keys []string) (reading, error) {
	p := newPass()
	guard := erasureGuard{cfg: c.cfg}
	withheld := map[string]bool{}
	for _, key := range keys {
		if post, ok := c.posts[key]; ok && !post.Refused {
			guard.posts = append(guard.posts, post)
			p.messages = append(p.messages, &pipeline.Message{ID: key, Text: post.Text, Ack: func(o *pipeline.Outcome) {
				withheld[key] = o.Status == pipeline.Deferred
			}})
		}
	}
	if len(p.messages) == 0 {
		return reading{}, nil
	}
	cfg := c.cfg.Engine
	cfg.Scorer = guard
	cfg.Logger = nil // It would tell of dead letters that are not kept.
	limited, cancel := context.WithTimeout(ctx, postPatience)
	defer cancel()
	err := p.run(limited, cfg)
	if ctx.Err() != nil {
		return nil, cmp.Or(err, ctx.Err())
	}
	for _, post := range guard.posts {
		if key := postKey(post); p.scores[key] == nil && !withheld[key] {
			c.cfg.Logger.Info("the endpoint gave no scores for a post among the canaries; another will take its place")
			post.Refused = true
			c.posts[key] = post
		}
	}
	if p.model() != c.revision.Model {
		return reading{}, nil
	}
	return p.scores, nil
}

// erasureGuard withholds a request if one of its posts has been erased while it waited for quota or for a retry.
type erasureGuard struct {
	cfg   Config
	posts []db.CanaryPost
}

func (g erasureGuard) Score(ctx context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	if !slices.ContainsFunc(inputs, g.isPost) {
		return g.cfg.Engine.Scorer.Score(ctx, inputs) // This is a probe.
	}
	if stored, err := db.StillStored(ctx, g.cfg.Pool, g.posts); err != nil || !stored {
		return nil, pipeline.ErrDeferred
	}
	return g.cfg.Engine.Scorer.Score(ctx, inputs)
}

func (g erasureGuard) isPost(in pipeline.Input) bool {
	return slices.ContainsFunc(g.posts, func(p db.CanaryPost) bool { return strings.Contains(p.Text, in.Text) })
}
