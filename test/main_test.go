// Package test drives the built binary against a real Postgres, a Kafka broker and the stand-in endpoint.
package test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/modpipe/modpipe/internal/ui/report"

	"github.com/modpipe/modpipe/internal/sandbox/testdb"
)

var (
	binary string
	// results holds the rows of the table that the benchmarks print.
	results [][]string
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "modpipe-test-")
	if err == nil {
		binary = filepath.Join(dir, "modpipe")
		err = errors.Join(os.Chmod(dir, 0o755), build())
	}
	code := 1
	if err == nil {
		code = testdb.Run(m)
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	if len(results) > 0 {
		var page report.Page
		page.Table(append([][]string{{"SCENARIO", "MEASURED", "TARGET"}}, results...)...)
		_, _ = page.WriteTo(os.Stdout)
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// build gives the binary the race detector if the tests have it.
func build() error {
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	out, err := exec.CommandContext(context.Background(), "go", "build", fmt.Sprint("-race=", race), "-o", binary,
		"../cmd/modpipe").CombinedOutput()
	if err != nil {
		return fmt.Errorf("build: %w: %s", err, out)
	}
	return nil
}
