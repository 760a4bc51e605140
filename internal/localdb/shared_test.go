package localdb

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// execIn opens the cluster in dir, runs a statement, and returns the folder of the programs.
func execIn(t *testing.T, dir string, opts Options, sql string) (bin string) {
	t.Helper()
	shared, err := OpenShared(t.Context(), dir, opts)
	must(t, err)
	defer func() { must(t, shared.Close()) }()
	pool, err := store.Connect(t.Context(), shared.URL)
	must(t, err)
	defer pool.Close()
	_, err = pool.Exec(t.Context(), sql)
	must(t, err)
	return shared.server.bin
}

// The data is made to look like another version's, so that one installed version is enough.
func TestDataOfAnotherVersionGetsAWayForwardAndStaysWhole(t *testing.T) {
	dir := t.TempDir()
	opts := Options{Bin: os.Getenv("MODPIPE_POSTGRES_BIN"), Getenv: os.Getenv, Logger: slog.Default()}
	bin := execIn(t, dir, opts, "create table kept ()")
	versionFile := filepath.Join(dir, "cluster", "data", "PG_VERSION")
	version, err := os.ReadFile(versionFile)
	must(t, err)

	for _, c := range []struct {
		version, bin string
		phrases      []string
	}{
		{version: "99\n", phrases: []string{"written by Postgres 99", "It is not installed.", "postgresql-99"}},
		{version: "99\n", bin: bin, phrases: []string{"written by Postgres 99", "change or unset", "postgresql-99"}},
		{version: "", phrases: []string{"PG_VERSION is missing or unreadable"}},
	} {
		must(t, os.WriteFile(versionFile, []byte(c.version), 0o600))
		_, err := OpenShared(t.Context(), dir, Options{Bin: c.bin, Getenv: opts.Getenv, Logger: opts.Logger})
		for _, phrase := range append(c.phrases, "set MODPIPE_DATA_DIR to a new folder") {
			if err == nil || !strings.Contains(err.Error(), phrase) {
				t.Errorf("version %q: %q is missing from: %v", c.version, phrase, err)
			}
		}
	}

	must(t, os.WriteFile(versionFile, version, 0o600))
	execIn(t, dir, opts, "select from kept")
}
