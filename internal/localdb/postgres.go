// Package localdb runs a private Postgres for users who have none. OpenShared gives the lasting one that the commands
// share, and StartTemporary a Postgres for the demo or a test. Options say where the server's programs are.
package localdb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/store"
)

// Options is what a private Postgres is told of its surroundings.
type Options struct {
	// Bin is the folder of the server's programs. If it is empty, they are searched for, and else downloaded.
	Bin string
	// Getenv gives PATH, and the few other variables of the system that the programs need to start.
	Getenv func(name string) string
	Logger *slog.Logger
}

// Postgres is a private cluster. It listens on loopback only, and asks for a random password that
// only the owner of its folder can read.
type Postgres struct {
	// URL is valid while the server runs. It holds the password.
	URL string

	opts Options
	// dir is closed to other users. The server owns dir/cluster.
	dir, bin  string
	temporary bool
	settings  []string
	port      int
	exited    chan struct{}
}

// StartTemporary starts a cluster that Close removes, and that ends with this process where the
// system allows. Each setting is name=value.
func StartTemporary(ctx context.Context, opts Options, settings ...string) (*Postgres, error) {
	dir, err := os.MkdirTemp("", "modpipe-postgres-")
	if err != nil {
		return nil, err
	}
	p := &Postgres{opts: opts, dir: dir, temporary: true, settings: settings}
	if err = p.prepare(ctx); err == nil {
		err = p.Start(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return p, nil
}

// Close stops a temporary cluster and removes it.
func (p *Postgres) Close() error {
	return errors.Join(p.Stop("immediate"), os.RemoveAll(p.dir))
}

func (p *Postgres) path(elements ...string) string {
	return filepath.Join(append([]string{p.dir}, elements...)...)
}

// prepare finds the programs, and creates the cluster unless it exists.
func (p *Postgres) prepare(ctx context.Context) (err error) {
	version, _ := os.ReadFile(p.path("cluster", "data", "PG_VERSION")) // absent in a new folder
	major, _ := strconv.Atoi(strings.TrimSpace(string(version)))
	if _, err := os.Stat(p.path("cluster", "data")); err == nil && major == 0 { // Going on would replace its password.
		return fmt.Errorf("%s is missing or unreadable: restore it, or set MODPIPE_DATA_DIR to a new folder",
			p.path("cluster", "data", "PG_VERSION"))
	}
	if p.bin, err = findBinaries(ctx, major, p.opts); err != nil || major != 0 {
		return err
	}
	// The cluster is made under another name, so that an interrupted initdb is never taken for data.
	if err := errors.Join(os.RemoveAll(p.path("cluster", "new")), os.MkdirAll(p.path("cluster"), 0o700)); err != nil {
		return err
	}
	password := p.path("cluster", "password")
	if err := os.WriteFile(password, []byte(rand.Text()), 0o600); err != nil {
		return err
	}
	if err := handOver(p.path("cluster"), password); err != nil {
		return err
	}
	args := []string{
		"-D", "{}/new", "--pwfile={}/password", "--username=modpipe",
		"--auth=scram-sha-256", "--encoding=UTF8", "--no-locale",
	}
	if p.temporary {
		args = append(args, "--no-sync")
	}
	if err := p.run(ctx, "initdb", args...); err != nil {
		return err
	}
	return os.Rename(p.path("cluster", "new"), p.path("cluster", "data"))
}

// command prepares one of the server's programs. "{}" in an argument stands for the cluster's
// folder. Call done once the command has started.
func (p *Postgres) command(ctx context.Context, name string, args ...string) (cmd *exec.Cmd, done func(), err error) {
	cmd = exec.CommandContext(ctx, filepath.Join(p.bin, name))
	cmd.Dir = filepath.VolumeName(p.dir) + string(filepath.Separator)
	cmd.Env = []string{"LC_ALL=C"}
	for _, name := range []string{"PATH", "SYSTEMROOT", "TEMP", "LD_LIBRARY_PATH"} { // no secret of this process
		cmd.Env = append(cmd.Env, name+"="+p.opts.Getenv(name))
	}
	cluster, done, err := isolate(cmd, p.path("cluster"), p.temporary)
	for _, arg := range args {
		cmd.Args = append(cmd.Args, strings.Replace(arg, "{}", cluster, 1))
	}
	return cmd, done, err
}

func (p *Postgres) run(ctx context.Context, name string, args ...string) error {
	cmd, done, err := p.command(ctx, name, args...)
	if err != nil {
		return err
	}
	defer done()
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", name, err, tail(out))
	}
	return nil
}

// Start starts the server and waits until it answers. After Stop it uses the same port again.
func (p *Postgres) Start(ctx context.Context) (err error) {
	if p.port == 0 {
		if p.port, err = freePort(ctx); err != nil {
			return err
		}
	}
	args := []string{"-D", "{}/data", "-p", strconv.Itoa(p.port)}
	defaults := []string{
		"listen_addresses=127.0.0.1", "unix_socket_directories=", "max_wal_size=4GB", "log_checkpoints=off",
		"log_min_error_statement=panic", // statements are not logged, since they can hold posts
	}
	for _, setting := range append(defaults, p.settings...) {
		args = append(args, "-c", setting)
	}
	cmd, done, err := p.command(context.WithoutCancel(ctx), "postgres", args...)
	if err != nil {
		return err
	}
	defer done()
	logFile, err := os.Create(p.path("postgres.log"))
	if err != nil {
		return err
	}
	defer logFile.Close()
	cmd.Stdout, cmd.Stderr = logFile, logFile
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start Postgres: %w", err)
	}
	exited := make(chan struct{})
	p.exited = exited
	go func() {
		_ = cmd.Wait() // the log says why it ended
		close(exited)
	}()
	if err := p.await(ctx); err != nil {
		_ = cmd.Process.Signal(os.Interrupt) // it may have ended already
		<-exited
		return err
	}
	return nil
}

func (p *Postgres) await(ctx context.Context) error {
	password, err := os.ReadFile(p.path("cluster", "password"))
	if err != nil {
		return err
	}
	p.URL = fmt.Sprintf("postgres://modpipe:%s@127.0.0.1:%d/postgres?sslmode=disable", password, p.port)
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute) // recovery after a crash can be slow
	defer cancel()
	for {
		pool, err := store.Connect(ctx, p.URL)
		if err == nil {
			pool.Close()
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("wait for Postgres: %w", errors.Join(ctx.Err(), err))
		case <-p.exited:
			out, _ := os.ReadFile(p.path("postgres.log"))
			return fmt.Errorf("the private Postgres did not start: %s", tail(out))
		}
	}
}

// Stop ends the server in one of pg_ctl's modes: "fast", or "immediate" as in a crash.
func (p *Postgres) Stop(mode string) error {
	err := p.run(context.Background(), "pg_ctl", "stop", "-D", "{}/data", "--mode", mode, "--timeout", "600")
	if err == nil && p.exited != nil {
		<-p.exited
	}
	return err
}

func freePort(ctx context.Context) (int, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return strconv.Atoi(port)
}

func tail(out []byte) string { return strings.TrimSpace(string(out[max(len(out)-600, 0):])) }
