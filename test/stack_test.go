package test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/modpipe/modpipe/internal/localdb"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

const apiKey = "sk-test-secret"

// stack is a test's own database, endpoint and folder, and its broker once it has one.
type stack struct {
	t   testing.TB
	dir string
	// env is all that a command gets. Later entries win.
	env   []string
	dbURL string
	pool  *pgxpool.Pool
	api   *sandbox.StandIn
	kafkaSide

	mu sync.Mutex
	// sent counts how often each text and image reached the endpoint.
	sent map[string]int
}

func newStack(t *testing.T) *stack {
	t.Helper()
	t.Parallel()
	return stackOn(t, testdb.URL(t))
}

// ownPostgres returns a stack whose server the test may stop.
func ownPostgres(t testing.TB) (*stack, *localdb.Postgres) {
	t.Helper()
	server, err := localdb.StartTemporary(t.Context(), testdb.Options())
	check(t, err)
	t.Cleanup(func() { check(t, server.Close()) })
	return stackOn(t, server.URL), server
}

func stackOn(t testing.TB, url string) *stack {
	t.Helper()
	api, err := sandbox.StartStandIn("127.0.0.1:0", sandbox.Behaviour{})
	check(t, err)
	t.Cleanup(api.Close)
	s := &stack{t: t, dir: t.TempDir(), dbURL: url, pool: testdb.Connect(t, url), api: api, sent: map[string]int{}}
	s.env = []string{"PATH=" + os.Getenv("PATH"), "MODPIPE_POSTGRES_BIN=" + os.Getenv("MODPIPE_POSTGRES_BIN"),
		"HOME=" + s.dir, "GORACE=atexit_sleep_ms=0",
		"DATABASE_URL=" + url, "OPENAI_BASE_URL=" + api.URL, "OPENAI_API_KEY=" + apiKey, "MODPIPE_RPM=0",
		"MODPIPE_TPM=0", "MODPIPE_RPD=0"}
	s.behave(sandbox.Behaviour{})
	return s
}

// behave sets the stand-in's behaviour, and keeps counting what it is sent.
func (s *stack) behave(b sandbox.Behaviour) {
	fault := b.Fault
	b.Key, b.Fault = apiKey, func(ctx context.Context, req sandbox.Request) sandbox.Fault {
		s.mu.Lock()
		for _, input := range slices.Concat(req.Texts, req.Images) {
			s.sent[input]++
		}
		s.mu.Unlock()
		if fault == nil {
			return sandbox.NoFault
		}
		return fault(ctx, req)
	}
	s.api.Set(b)
}

// timesSent counts the inputs that were exactly this text.
func (s *stack) timesSent(text string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sent[text]
}

func always(fault sandbox.Fault) sandbox.Behaviour {
	return sandbox.Behaviour{Fault: func(context.Context, sandbox.Request) sandbox.Fault { return fault }}
}

func holds(req sandbox.Request, word string) bool {
	return slices.ContainsFunc(slices.Concat(req.Texts, req.Images), func(input string) bool {
		return strings.Contains(input, word)
	})
}

// poisoned refuses inputs with the word POISON and fails on those with CURSED.
func poisoned(_ context.Context, req sandbox.Request) sandbox.Fault {
	switch {
	case holds(req, "POISON"):
		return sandbox.BadRequest
	case holds(req, "CURSED"):
		return sandbox.ServerError
	default:
		return sandbox.NoFault
	}
}

// hold keeps the replies to requests with the word until release is called.
func (s *stack) hold(word string) (release func()) {
	released := make(chan struct{})
	s.behave(sandbox.Behaviour{Fault: func(ctx context.Context, req sandbox.Request) sandbox.Fault {
		if holds(req, word) {
			select {
			case <-released:
			case <-ctx.Done():
			}
		}
		return sandbox.NoFault
	}})
	return sync.OnceFunc(func() { close(released) })
}

// sentWith counts the inputs with the word, and how many of those were repeats.
func (s *stack) sentWith(word string) (total, repeats int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for input, n := range s.sent {
		if strings.Contains(input, word) {
			total += n
			repeats += n - 1
		}
	}
	return total, repeats
}

func (s *stack) awaitSent(word string, n int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%d inputs with %q", n, word), func() bool {
		total, _ := s.sentWith(word)
		return total >= n
	})
}

func (s *stack) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), binary, args...)
	cmd.Env = slices.Clone(s.env)
	cmd.Dir = s.dir
	return cmd
}

func (s *stack) start(args ...string) *process {
	s.t.Helper()
	return launch(s.t, s.command(args...))
}

// run returns the stdout of a command that has to succeed.
func (s *stack) run(args ...string) string {
	s.t.Helper()
	return s.start(args...).succeeds()
}

func (s *stack) write(name, content string) string {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	check(s.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(s.t, os.WriteFile(path, []byte(content), 0o644))
	return name
}

func (s *stack) want(want, sql string, args ...any) {
	s.t.Helper()
	testdb.Want(s.t, s.pool, want, sql, args...)
}

// count gives -1 while the query fails, as it does before the migrations and during a restart.
func (s *stack) count(from string) (n int) {
	if s.pool.QueryRow(s.t.Context(), "select count(*) from modpipe."+from).Scan(&n) != nil {
		return -1
	}
	return n
}

func (s *stack) awaitCount(from string, n int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%d rows in %s", n, from), func() bool { return s.count(from) >= n })
}

// textOf gives each post its own text, of about 200 bytes.
func textOf(id int) string {
	return fmt.Sprintf("Post %d of the test. %s", id, strings.Repeat("Plain words fill the line. ", 6))
}

func postJSON(id int, text string) string { return fmt.Sprintf(`{"id":"%d","text":%q}`, id, text) }

func postsJSON(from, to int) []string {
	var values []string
	for id := from; id < to; id++ {
		values = append(values, postJSON(id, textOf(id)))
	}
	return values
}

// verify proves that exactly the posts 0 to n-1 are stored, each once, with its own text and that text's scores.
func (s *stack) verify(n int) {
	s.t.Helper()
	rows, _ := s.pool.Query(s.t.Context(), "select id, text, harassment, violence_graphic from modpipe.result_history")
	seen := map[int]bool{}
	var id, text string
	var first, last float64
	_, err := pgx.ForEachRow(rows, []any{&id, &text, &first, &last}, func() error {
		number, err := strconv.Atoi(id)
		if scores := sandbox.Scores(textOf(number)); err != nil || number >= n || seen[number] ||
			text != textOf(number) || first != scores[0] || last != scores[12] {
			return fmt.Errorf("the post %s is unexpected, doubled or mismatched: %.40q, %v", id, text, first)
		}
		seen[number] = true
		return nil
	})
	check(s.t, err)
	equal(s.t, "posts stored", len(seen), n)
}

func freePort(t testing.TB) int {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	return int(netip.MustParseAddrPort(listener.Addr().String()).Port())
}

// text returns the one value of a query.
func (s *stack) text(sql string) string {
	s.t.Helper()
	return testdb.Value[string](s.t, s.pool, sql)
}
