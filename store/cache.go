package store

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	_ "embed"
	"encoding/binary"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/pipeline"
)

// memoryEntries bounds the part of the cache that needs no query, at about 3 MB.
const memoryEntries = 8192

// Cache is a pipeline.Cache in Postgres, with the texts that recur also in memory. It is safe for concurrent use.
type Cache struct {
	pool   *pgxpool.Pool
	scope  [sha256.Size]byte
	ttl    time.Duration
	memory *lru.Cache[pipeline.Key, cacheEntry]
}

type cacheEntry struct {
	result   []byte
	storedAt time.Time
}

// NewCache returns a cache whose entries last for ttl. Caches with the same scope share their
// entries, so it should name the endpoint and the requested model.
func NewCache(pool *pgxpool.Pool, scope string, ttl time.Duration) *Cache {
	memory, _ := lru.New[pipeline.Key, cacheEntry](memoryEntries) // It fails only for a size below 1.
	return &Cache{pool: pool, scope: sha256.Sum256([]byte(scope)), ttl: ttl, memory: memory}
}

// scoped returns the table's two keys.
func (c *Cache) scoped(key pipeline.Key) [2]int64 {
	subtle.XORBytes(key[:], key[:], c.scope[:])
	return [2]int64{int64(binary.BigEndian.Uint64(key[:8])), int64(binary.BigEndian.Uint64(key[8:]))}
}

// Get returns the entries that have not expired.
func (c *Cache) Get(ctx context.Context, keys []pipeline.Key) (map[pipeline.Key]*pipeline.Result, error) {
	found := map[pipeline.Key]*pipeline.Result{}
	oldest := time.Now().Add(-c.ttl)
	missing := make(map[[2]int64]pipeline.Key, len(keys))
	highs := make([]int64, 0, len(keys))
	for _, key := range keys {
		if entry, ok := c.memory.Get(key); ok && entry.storedAt.After(oldest) {
			found[key] = decodeResult(entry.result)
		} else {
			id := c.scoped(key)
			missing[id] = key
			highs = append(highs, id[0])
		}
	}
	if len(highs) == 0 {
		return found, nil
	}
	// The subquery hides the array from the planner, which would otherwise weigh each element.
	rows, _ := c.pool.Query(ctx, `select key_high, key_low, stored_at, result from modpipe.cache
		where key_high = any((select $1::bigint[])::bigint[]) and stored_at > $2 order by stored_at`, highs, oldest)
	var id [2]int64
	var entry cacheEntry
	_, err := pgx.ForEachRow(rows, []any{&id[0], &id[1], &entry.storedAt, &entry.result}, func() error {
		if key, ok := missing[id]; ok {
			if result := decodeResult(entry.result); result != nil {
				found[key] = result
				c.memory.Add(key, entry)
			}
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read the cache: %w", err)
	}
	return found, nil
}

//go:embed sql/write_cache.sql
var writeCacheSQL string

// Put adds or replaces entries.
func (c *Cache) Put(ctx context.Context, results map[pipeline.Key]*pipeline.Result) error {
	if len(results) == 0 {
		return nil
	}
	var highs, lows []int64
	var encoded [][]byte
	for key, result := range results {
		c.memory.Remove(key)
		id := c.scoped(key)
		highs = append(highs, id[0])
		lows = append(lows, id[1])
		encoded = append(encoded, encodeResult(result))
	}
	now := time.Now()
	_, err := c.pool.Exec(ctx, writeCacheSQL, pgx.StrictNamedArgs{
		"key_high":   highs,
		"key_low":    lows,
		"stored_at":  timestamp(now),
		"expires_at": timestamp(now.Add(c.ttl)),
		"result":     encoded,
	})
	if err != nil {
		return fmt.Errorf("write the cache: %w", err)
	}
	return nil
}
