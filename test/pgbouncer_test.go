//go:build pgbouncer

package test

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

// TestPgBouncer runs every kind of command through two server connections in transaction mode, as a user who owns
// only the schema.
func TestPgBouncer(t *testing.T) {
	s := newStack(t).withBroker(4)
	testdb.Exec(t, s.pool, "create role pooled login password 'pooled'; create schema modpipe authorization pooled")
	direct, err := url.Parse(s.dbURL)
	check(t, err)
	port := freePort(t)
	s.write("users.txt", `"pooled" "pooled"`)
	args := []string{s.write("pgbouncer.ini", fmt.Sprintf(`[databases]
db = host=127.0.0.1 port=%s dbname=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
`, direct.Port(), direct.Path[1:], port))}
	if os.Geteuid() == 0 {
		args = append(args, "--user", "nobody")
	}
	path, err := exec.LookPath("pgbouncer")
	if err != nil {
		path = "/usr/sbin/pgbouncer"
	}
	cmd := exec.CommandContext(context.Background(), path, args...)
	cmd.Dir = s.dir
	check(t, os.Chmod(s.dir, 0o755))
	launch(t, cmd).await("process up")
	pooled := fmt.Sprintf("postgres://pooled:pooled@127.0.0.1:%d/db?sslmode=disable", port)
	s.env = append(s.env, "DATABASE_URL="+pooled)

	s.produce(append(postsJSON(0, 3000), "junk")...)
	workers := []*process{s.start("run", "--tpm", "100000000"), s.start("run", "--tpm", "100000000")}
	s.awaitCommitted()
	for _, w := range workers {
		w.await("consuming")
		w.stop()
		if strings.Contains(w.stderr.String(), "storage failed") {
			t.Error("a write failed")
		}
	}
	s.verify(3000)

	s.label(s.forum(300), everyPost)
	s.behave(sandbox.Behaviour{Shift: 1})
	s.write("v.csv", "id,score\n1,0.5\n")
	for _, command := range []string{"doctor", "status", "stats --by author --source forum", "export",
		"labels sample --category harassment",
		"calibrate --category harassment --save main", "whatif --policy main", "rescore --source forum",
		"drift --source forum --policy main --save main", "migrate --rebuild",
		"scores import v.csv --source forum --model vendor --category hate",
		"backfill v.csv --text-field score --batch-api",
		"dead-letters retry", "erase --source forum 1", "prune --older-than 0s"} {
		s.run(strings.Fields(command)...)
	}
	equal(t, "results after pruning all", s.count("results"), 0)

	// If a refused write kept its server connection, none would be left for the third client.
	testdb.Exec(t, s.pool, "alter table modpipe.cache add check (false) not valid")
	entries := map[pipeline.Key]*pipeline.Result{}
	for i := range 10_000 {
		entries[pipeline.Key{byte(i), byte(i >> 8)}] = &pipeline.Result{Model: strings.Repeat("m", 150)}
	}
	for range 3 {
		err := store.NewCache(testdb.Connect(t, pooled), "here", time.Hour).Put(t.Context(), entries)
		contains(t, fmt.Sprint(err), "violates check constraint")
	}
}
