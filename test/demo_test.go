package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/modpipe/modpipe/internal/sandbox"
)

// saysPlainly fails the test if a process has printed a log line.
func saysPlainly(t testing.TB, p *process) {
	t.Helper()
	printed := p.stderr.String() + p.stdout.String()
	if line := regexp.MustCompile(`.*\b(time|level|msg)=.*`).FindString(printed); line != "" {
		t.Errorf("%v printed a log line: %s", p.cmd.Args[1:], line)
	}
}

func TestTheDemoTouchesNothingOfTheUsers(t *testing.T) {
	s := newStack(t)
	scratch := filepath.Join(s.dir, "tmp")
	check(t, os.Mkdir(scratch, 0o755))
	s.env = append(s.env, "TMPDIR="+scratch)
	demo := s.start("demo")
	story := demo.succeeds()
	contains(t, story, "not for enforcement", "230 stored", "model-labelled", "Threshold: ", "select id")
	saysPlainly(t, demo)
	if strings.Contains(story, "incomplete") || strings.Contains(demo.stderr.String(), "Warning") {
		t.Errorf("the samples cause a warning:\n%s%s", &demo.stderr, story)
	}
	left, err := os.ReadDir(scratch)
	check(t, err)
	equal(t, "files left, requests to the user's endpoint, and the user's tables",
		fmt.Sprint(len(left), s.api.Usage().Requests, s.count("results")), "0 0 -1")
}

func TestTheDemoTakesAFileADatabaseAndALiveEndpointWhenAsked(t *testing.T) {
	s := newStack(t)
	out := s.run("demo", s.writePosts("mine.jsonl", 300), "--live", "--database-url", s.dbURL)
	contains(t, out, "300 results for the source mine.jsonl")
	s.verify(300)
	if total, _ := s.sentWith("Post"); total != 300 || strings.Contains(out, "not for enforcement") {
		t.Errorf("%d posts reached the endpoint:\n%s", total, out)
	}
	s.env = append(s.env, "OPENAI_API_KEY=wrong")
	s.start("demo", "--live").fails(1, "check OPENAI_API_KEY")
}

func TestTheDemoTellsOfTroubleInSentences(t *testing.T) {
	s := newStack(t)
	s.behave(sandbox.Behaviour{Fault: poisoned})
	file := s.write("mine.jsonl", postJSON(1, "calm")+"\n"+postJSON(2, "POISON")+"\n"+postJSON(3, "<b>bold</b>"))
	demo := s.start("demo", file, "--live")
	contains(t, demo.succeeds(), "2 stored", "1 dead", "need --keep")
	contains(t, demo.stderr.String(), "Warning: dead letter", "looks like HTML")
	saysPlainly(t, demo)

	logged := s.start("demo", file, "--live", "--log-format", "json")
	logged.succeeds()
	contains(t, logged.stderr.String(), `"level":"WARN","msg":"dead letter`)
}

func TestTheDemoKeepsItsServicesUntilStopped(t *testing.T) {
	s := newStack(t)
	demo := s.start("demo", "--keep")
	url := demo.await(`DATABASE_URL='(.*)'`)
	status, _ := get(t, demo.await(`Dashboard +(http://[0-9.:]+)`)+"/api/stats")
	equal(t, "the dashboard's status", status, http.StatusOK)
	s.connect([]string{demo.await(`Kafka +([0-9.:]+),`)}, "posts")
	s.produce(postJSON(9999, "one more"))
	eventually(t, "the new post", func() bool {
		return strings.Contains(s.run("export", "--database-url", url), "one more")
	})
	demo.stop()
	saysPlainly(t, demo)
	if _, err := pgx.Connect(t.Context(), url); err == nil {
		t.Error("the demo's Postgres is still running")
	}
}
