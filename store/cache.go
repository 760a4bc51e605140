package store

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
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
	memory, _ := lru.New[pipeline.Key, cacheEntry](memoryEntries) // fails only for a size below 1
	return &Cache{pool: pool, scope: sha256.Sum256([]byte(scope)), ttl: ttl, memory: memory}
}

// scoped turns a key into the table's key, and back.
func (c *Cache) scoped(key [16]byte) [16]byte {
	subtle.XORBytes(key[:], key[:], c.scope[:])
	return key
}

// Get returns the entries that have not expired.
func (c *Cache) Get(ctx context.Context, keys []pipeline.Key) (map[pipeline.Key]*pipeline.Result, error) {
	found := map[pipeline.Key]*pipeline.Result{}
	oldest := time.Now().Add(-c.ttl)
	missing := make([]pgtype.UUID, 0, len(keys))
	for _, key := range keys {
		if entry, ok := c.memory.Get(key); ok && entry.storedAt.After(oldest) {
			found[key] = decodeResult(entry.result)
		} else {
			missing = append(missing, pgtype.UUID{Bytes: c.scoped(key), Valid: true})
		}
	}
	if len(missing) == 0 {
		return found, nil
	}
	rows, _ := c.pool.Query(ctx, `select key, stored_at, result from modpipe.cache where key = any($1) and stored_at > $2`, missing, oldest)
	var id pgtype.UUID
	var entry cacheEntry
	_, err := pgx.ForEachRow(rows, []any{&id, &entry.storedAt, &entry.result}, func() error {
		if result := decodeResult(entry.result); result != nil {
			key := pipeline.Key(c.scoped(id.Bytes))
			found[key] = result
			c.memory.Add(key, entry)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read the cache: %w", err)
	}
	return found, nil
}

// Put adds or replaces entries.
func (c *Cache) Put(ctx context.Context, results map[pipeline.Key]*pipeline.Result) error {
	ids := make([]pgtype.UUID, 0, len(results))
	for key := range results {
		c.memory.Remove(key)
		ids = append(ids, pgtype.UUID{Bytes: c.scoped(key), Valid: true})
	}
	slices.SortFunc(ids, func(a, b pgtype.UUID) int { return slices.Compare(a.Bytes[:], b.Bytes[:]) }) // against deadlocks
	values := column(ids, func(id pgtype.UUID) []byte { return encodeResult(results[c.scoped(id.Bytes)]) })
	now := time.Now()
	_, err := c.pool.Exec(ctx, `
		insert into modpipe.cache (key, result, stored_at, expires_at)
		select unnest($1::uuid[]), unnest($2::bytea[]), $3, $4
		on conflict (key) do update
		set result = excluded.result, stored_at = excluded.stored_at, expires_at = excluded.expires_at`,
		ids, values, now, now.Add(c.ttl))
	if err != nil {
		return fmt.Errorf("write the cache: %w", err)
	}
	return nil
}
