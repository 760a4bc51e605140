package test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func TestAProgramInAnotherModuleEmbedsAWorker(t *testing.T) {
	s := newStack(t).withBroker(2)
	root, err := filepath.Abs("..")
	check(t, err)
	read := func(path string) string {
		content, err := os.ReadFile(filepath.Join(root, path))
		check(t, err)
		return string(content)
	}
	// The module starts from this one's requirements, so that it builds with no download.
	const module = "github.com/modpipe/modpipe"
	s.write("go.mod", strings.Replace(read("go.mod"), module, "example.com/embedder", 1)+
		"\nrequire "+module+" v0.0.0\nreplace "+module+" => "+strconv.Quote(root)+"\n")
	s.write("go.sum", read("go.sum"))
	s.write("main.go", read("test/testdata/embedder/main.go"))
	build := exec.CommandContext(t.Context(), "go", "build", "-o", "embedder", ".")
	build.Dir, build.Env = s.dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build: %v: %s", err, out)
	}

	s.produce(postsJSON(0, 20)...)
	program := exec.CommandContext(context.Background(), filepath.Join(s.dir, "embedder"),
		s.seeds[0], s.topic, s.dbURL, s.api.URL, apiKey)
	// The command would obey these. The package must not.
	program.Env = []string{"OPENAI_API_KEY=wrong", "MODPIPE_STORE_TEXT=none", "MODPIPE_GROUP=other"}
	contains(t, launch(t, program).succeeds(), "told: 20 error: <nil> pool: <nil>")
	s.verify(20)
	s.group = "modpipe"
	s.awaitCommitted()
}
