package localdb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"

	embedded "github.com/fergusstrange/embedded-postgres"
	"github.com/gofrs/flock"
)

const oldestMajor = 15

// binDirs are the places, beside PATH, where packages put the server's programs.
var binDirs = []string{
	"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/libexec/postgresql*", "/usr/local/pgsql/bin",
	"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin", `C:\Program Files\PostgreSQL\*\bin`,
}

var majorPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// downloadMajor is the only version that can be downloaded.
const downloadMajor = 17

// otherVersion is the error for data whose version of the programs is missing.
func otherVersion(major int, missing string) error {
	return fmt.Errorf(`its data was written by Postgres %[1]d, and no other major version can open it. %[2]s.
To keep the data, install Postgres %[1]d beside any other (postgresql-%[1]d with apt, from apt.postgresql.org if your
system lacks it; postgresql@%[1]d with brew). If it is not found, set MODPIPE_POSTGRES_BIN to its bin folder.
To start afresh, set MODPIPE_DATA_DIR to a new folder. The old data stays as it is`, major, missing)
}

// findBinaries returns the folder of the server's programs, downloading them if none are installed.
// major is the version that existing data needs, or 0 for the newest.
func findBinaries(ctx context.Context, major int, opts Options) (string, error) {
	if opts.Bin != "" {
		dir, err := filepath.Abs(opts.Bin)
		switch {
		case err != nil || newest(ctx, []string{dir}, major) != "":
			return dir, err
		case major != 0:
			return "", otherVersion(major, "MODPIPE_POSTGRES_BIN names a folder without it: change or unset that")
		default:
			return "",
				fmt.Errorf("MODPIPE_POSTGRES_BIN names no folder with initdb and postgres of Postgres %d or later",
					oldestMajor)
		}
	}
	dirs := filepath.SplitList(opts.Getenv("PATH"))
	for _, pattern := range binDirs {
		matches, _ := filepath.Glob(pattern) // the patterns are valid
		dirs = append(dirs, matches...)
	}
	if dir := newest(ctx, dirs, major); dir != "" {
		return dir, nil
	}
	if major != 0 && major != downloadMajor {
		return "", otherVersion(major, "It is not installed")
	}
	dir, err := download(ctx, major, opts.Logger)
	switch {
	case err == nil:
		return dir, nil
	case major != 0:
		return "", otherVersion(major, fmt.Sprintf("It is not installed, and downloading it failed (%v)", err))
	default:
		return "",
			fmt.Errorf("no Postgres %d or later is installed, and downloading it failed (%w). Install it with: %s",
				oldestMajor, err, installCommand())
	}
}

// newest returns the folder with the newest usable server, or "" if there is none.
func newest(ctx context.Context, dirs []string, major int) (best string) {
	bestMajor := oldestMajor - 1
	for _, dir := range dirs {
		if _, err := exec.LookPath(filepath.Join(dir, "initdb")); err != nil || !filepath.IsAbs(dir) {
			continue
		}
		// A program that fails prints no version, and so is passed over.
		out, _ := exec.CommandContext(ctx, filepath.Join(dir, "postgres"), "--version").Output()
		if m := majorPattern.FindSubmatch(out); m != nil {
			if v, _ := strconv.Atoi(string(m[1])); v > bestMajor && (major == 0 || v == major) {
				best, bestMajor = dir, v
			}
		}
	}
	return best
}

func installCommand() string {
	switch runtime.GOOS {
	case "darwin":
		return "brew install postgresql@17"
	case "windows":
		return "winget install PostgreSQL.PostgreSQL.17"
	default:
		if _, err := exec.LookPath("dnf"); err == nil {
			return "sudo dnf install postgresql-server"
		}
		return "sudo apt-get install postgresql"
	}
}

// download keeps the programs in the user's cache folder. The server cannot run as root, so
// root's copy goes where another user can read it.
func download(ctx context.Context, major int, log *slog.Logger) (string, error) {
	cache, err := os.UserCacheDir()
	if os.Geteuid() == 0 {
		cache, err = "/var/cache", nil
	}
	if err != nil {
		return "", err
	}
	home := filepath.Join(cache, "modpipe", "postgres-"+string(embedded.V17))
	bin := filepath.Join(home, "bin")
	if err := os.MkdirAll(filepath.Dir(home), 0o755); err != nil {
		return "", err
	}
	lock := flock.New(home + ".lock")
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	if newest(ctx, []string{bin}, major) != "" {
		return bin, nil
	}

	log.Info("Postgres is not installed; downloading it once", "to", home)
	scratch, err := os.MkdirTemp("", "modpipe-download-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	port, err := freePort(ctx)
	if err != nil {
		return "", err
	}
	// The library downloads only on the way to starting a server of its own, which is not needed.
	server := embedded.NewDatabase(embedded.DefaultConfig().Version(embedded.V17).Port(uint32(port)).
		Password(rand.Text()).BinariesPath(home).CachePath(filepath.Join(scratch, "archive")).
		RuntimePath(filepath.Join(scratch, "run")).Logger(io.Discard))
	if err = server.Start(); err == nil {
		err = server.Stop()
	}
	if newest(ctx, []string{bin}, major) != "" {
		return bin, nil
	}
	if err == nil {
		err = errors.New("the download is of another version")
	}
	return "", err
}
