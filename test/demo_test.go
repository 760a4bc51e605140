package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

func TestTheDemoTouchesNothingOfTheUsers(t *testing.T) {
	s := newStack(t)
	scratch := filepath.Join(s.dir, "tmp")
	check(t, os.Mkdir(scratch, 0o755))
	s.env = append(s.env, "TMPDIR="+scratch)
	contains(t, s.run("demo"), "not for enforcement", "230 stored", "model-labelled", "Threshold: ", "select id")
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

func TestTheDemoKeepsItsServicesUntilStopped(t *testing.T) {
	s := newStack(t)
	demo := s.start("demo", "--keep")
	url := demo.await(`DATABASE_URL='(.*)'`)
	status, _ := get(t, demo.url()+"/api/stats")
	equal(t, "the dashboard's status", status, http.StatusOK)
	s.connect([]string{demo.await(`Kafka +([0-9.:]+),`)}, "posts")
	s.produce(postJSON(9999, "one more"))
	eventually(t, "the new post", func() bool {
		return strings.Contains(s.run("export", "--database-url", url), "one more")
	})
	demo.stop()
	if _, err := pgx.Connect(t.Context(), url); err == nil {
		t.Error("the demo's Postgres is still running")
	}
}
