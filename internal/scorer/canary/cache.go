package canary

import (
	"context"
	"encoding/binary"

	"github.com/modpipe/modpipe/pipeline"
)

// Cache returns a cache that starts afresh whenever a rollout ends. Until then its entries are of either model,
// as new answers are, and the revision cannot tell them apart.
func (w *Watcher) Cache(next pipeline.Cache) pipeline.Cache { return cache{next: next, watcher: w} }

type cache struct {
	next    pipeline.Cache
	watcher *Watcher
}

// salted is its own inverse, and changes nothing before the first rollout has ended.
func salted(key pipeline.Key, salt int64) pipeline.Key {
	binary.BigEndian.PutUint64(key[:], binary.BigEndian.Uint64(key[:])^uint64(salt))
	return key
}

func saltedKeys(results map[pipeline.Key]*pipeline.Result, salt int64) map[pipeline.Key]*pipeline.Result {
	if salt == 0 {
		return results
	}
	changed := make(map[pipeline.Key]*pipeline.Result, len(results))
	for key, result := range results {
		changed[salted(key, salt)] = result
	}
	return changed
}

func (c cache) Get(ctx context.Context, keys []pipeline.Key) (map[pipeline.Key]*pipeline.Result, error) {
	salt := c.watcher.rolloutEnded.Load()
	asked := make([]pipeline.Key, len(keys))
	for i, key := range keys {
		asked[i] = salted(key, salt)
	}
	found, err := c.next.Get(ctx, asked)
	return saltedKeys(found, salt), err
}

func (c cache) Put(ctx context.Context, results map[pipeline.Key]*pipeline.Result) error {
	return c.next.Put(ctx, saltedKeys(results, c.watcher.rolloutEnded.Load()))
}
