package localdb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

// Shared is a lasting private cluster that several processes can use at once. The first one
// starts the server and the last one to leave stops it.
type Shared struct {
	// URL holds the password.
	URL string

	server *Postgres
	// Each process holds a shared lock on users, which the system releases even after kill -9.
	// The lock on gate lets one process come or go at a time.
	users, gate *flock.Flock
}

// DataDir returns the lasting cluster's folder: the chosen one, or else one by the system's custom for a user's data.
func DataDir(chosen string, opts Options) (string, error) {
	if chosen != "" {
		return filepath.Abs(chosen)
	}
	base := opts.Getenv("XDG_DATA_HOME")
	if !filepath.IsAbs(base) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w: set DATABASE_URL, or MODPIPE_DATA_DIR for a private database", err)
		}
		below := map[string]string{"darwin": "Library/Application Support", "windows": "AppData/Local"}[runtime.GOOS]
		base = filepath.Join(home, cmp.Or(below, ".local/share"))
	}
	return filepath.Join(base, "modpipe"), nil
}

// OpenShared joins the cluster in dir, creating and starting it as needed.
func OpenShared(ctx context.Context, dir string, opts Options) (*Shared, error) {
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o700)); err != nil {
		return nil, err
	}
	p := &Postgres{opts: opts, dir: dir}
	s := &Shared{server: p, users: flock.New(p.path("users.lock")), gate: flock.New(p.path("gate.lock"))}
	if _, err := s.gate.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, err
	}
	defer s.gate.Close()
	if err := p.prepare(ctx); err != nil {
		return nil, err
	}
	start := p.Start
	if p.run(ctx, "pg_ctl", "status", "-D", "{}/data") == nil {
		start = p.join
	}
	if err := start(ctx); err != nil {
		return nil, err
	}
	s.URL = p.URL
	return s, s.users.RLock()
}

// join connects to a server that another process started.
func (p *Postgres) join(ctx context.Context) error {
	pidFile, err := os.ReadFile(p.path("cluster", "data", "postmaster.pid"))
	if err != nil {
		return err
	}
	const portLine = 3
	lines := append(strings.Split(string(pidFile), "\n"), make([]string, portLine)...)
	if p.port, err = strconv.Atoi(strings.TrimSpace(lines[portLine])); err != nil {
		return fmt.Errorf("read the private Postgres's port: %w", err)
	}
	return p.await(ctx)
}

// Close leaves the cluster, and stops the server if nobody else uses it.
func (s *Shared) Close() error {
	if err := s.gate.Lock(); err != nil {
		return err
	}
	defer s.gate.Close()
	if err := s.users.Unlock(); err != nil {
		return err
	}
	defer s.users.Close()
	if last, err := s.users.TryLock(); !last {
		return err
	}
	return s.server.Stop("fast")
}
