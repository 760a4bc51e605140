package test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/job/backfill"
	"github.com/modpipe/modpipe/internal/sandbox"
	"github.com/modpipe/modpipe/internal/sandbox/testdb"
	"github.com/modpipe/modpipe/pipeline"
)

// marker is a neutral word that no training data holds.
const marker = "zorvanquil"

// markerScorer flags the texts that hold the marker, in a category that the built-in model lacks.
type markerScorer struct{}

func (markerScorer) Score(_ context.Context, inputs []pipeline.Input) (results []pipeline.Result, _ error) {
	for _, in := range inputs {
		s := pipeline.Score{Category: "violence", Value: 0.001, Assessed: true, Flag: pipeline.FlagFalse,
			Applied: pipeline.AppliedReported | pipeline.AppliedText}
		if strings.Contains(in.Text, marker) {
			s.Value, s.Flag = 0.9, pipeline.FlagTrue
		}
		results = append(results, pipeline.Result{Model: "m", Flagged: s.Value > 0.5, Scores: []pipeline.Score{s}})
	}
	return results, nil
}

// markedArchive writes posts of ten plain words, of which every fiftieth holds the marker. Then come a blank row, a
// broken one, and an edit that makes the post 0 clean.
func (s *stack) markedArchive(posts int) (path string) {
	words := strings.Fields("garden river table morning yellow window bread travel music paper cloud orange winter " +
		"market letter bridge candle forest pencil summer ticket valley wooden button castle dinner engine feather")
	r := rand.New(rand.NewPCG(3, 4))
	var lines []string
	for id := range posts {
		text := make([]string, 10)
		for i := range text {
			text[i] = words[r.IntN(len(words))]
		}
		if id%50 == 0 {
			text[r.IntN(len(text))] = marker
		}
		lines = append(lines, postJSON(id, strings.Join(text, " ")))
	}
	lines = append(lines, postJSON(posts, " "), "{broken", postJSON(0, "An edit, long enough to be sent late."))
	return s.write("posts.jsonl", strings.Join(lines, "\n"))
}

const storedRows = `select md5(string_agg(concat_ws(' ', id, flagged, violence, text), ',' order by id))
	from modpipe.results where source = $1`

func TestRiskiestLearnsAWordThatTheBuiltInModelNeverSaw(t *testing.T) {
	s := newStack(t)
	url, stop := sandbox.Serve(markerScorer{})
	defer stop()
	const posts = 10_000
	args := []string{"backfill", s.markedArchive(posts), "--json", "--base-url", url, "--no-cache"}

	inOrder := decode[backfill.Result](t, s.run(append(args, "--source", "plain", "--budget", "10%")...))
	byRisk := decode[backfill.Result](t, s.run(append(args, "--order", "riskiest", "--budget", "10%")...))
	if byRisk.Flagged < 5*inOrder.Flagged || byRisk.Tokens > inOrder.Tokens*11/10 || inOrder.Rows > posts*11/100 {
		t.Errorf("by risk %+v, in file order %+v", byRisk.Summary, inOrder.Summary)
	}
	equal(t, "rows accounted for", byRisk.Rows+byRisk.Unscored.Rows, posts+3)
	if left, i := float64(posts/50-byRisk.Flagged), byRisk.Unscored.FlaggedInterval; left < i.Low || left > i.High {
		t.Errorf("%v flagged posts are unscored, outside %v", left, i)
	}
	const biased = "not a random sample"
	contains(t, s.run("stats", "--source", "posts.jsonl"), biased)
	equal(t, "warnings in file order",
		len(decode[analysis.Stats](t, s.run("stats", "--json", "--source", "plain")).Warnings), 0)
	sample := s.start("labels", "sample", "--category", "violence", "--source", "posts.jsonl")
	sample.succeeds()
	contains(t, sample.stderr.String(), biased)

	rest := decode[backfill.Result](t, s.run(append(args, "--order", "riskiest")...))
	plain := decode[backfill.Result](t, s.run(append(args, "--source", "plain")...))
	equal(t, "counts", rest.RowCounts, plain.RowCounts)
	equal(t, "inputs of both runs", byRisk.Inputs+rest.Inputs, inOrder.Inputs+plain.Inputs)
	s.want(testdb.Value[string](t, s.pool, storedRows, "plain"), storedRows, "posts.jsonl")
	s.want("false", "select flagged from modpipe.results where (source, id) = ('posts.jsonl', '0')")
	equal(t, "warnings at the end", len(decode[analysis.Stats](t, s.run("stats", "--json")).Warnings), 0)
}

func TestABudgetHoldsInEveryScript(t *testing.T) {
	s := newStack(t)
	for name, text := range map[string]string{
		"ideographs": strings.Repeat("今天天气很好", 10), "emoji": strings.Repeat("🌳🌻", 15),
		"long": strings.Repeat("A plain sentence. ", 400),
	} {
		var posts []string
		for id := range 400 {
			posts = append(posts, postJSON(id, fmt.Sprint(id, text)))
		}
		file := s.write(name+".jsonl", strings.Join(posts, "\n"))
		r := decode[backfill.Result](t, s.run("backfill", file, "--json", "--no-cache", "--budget", "20000"))
		if onePost := r.Tokens / r.Rows; r.Tokens < 19_800 || r.Tokens > 20_000+onePost {
			t.Errorf("%s: a budget of 20000 spent %d tokens on %d posts", name, r.Tokens, r.Rows)
		}
	}
}

func TestRiskiestResumesAfterAKill(t *testing.T) {
	s := newStack(t)
	const posts = 3000
	file := s.write("posts.jsonl", strings.Join(postsJSON(0, posts), "\n"))
	first := s.start("backfill", file, "--order", "riskiest", "--tpm", "600000", "--no-cache")
	s.awaitCount("checkpoint_rows", 1)
	first.kill()
	r := decode[backfill.Result](t, s.run("backfill", file, "--order", "riskiest", "--json", "--no-cache"))
	equal(t, "rows", fmt.Sprint(r.Rows, r.Stored, r.Files[0].Finished, r.Files[0].Resumed > 0), "3000 3000 true true")
	s.verify(posts)
	equal(t, "marks left", s.count("checkpoint_rows"), 0)

	s.start("backfill", "-", "--order", "riskiest").fails(2, "save it to a file")
	s.start("backfill", file, "--budget", "5%", "--batch-api").fails(2, "--batch-api")
	s.start("backfill", file, "--budget", "0").fails(2, "number of tokens")
}

func TestTheBuiltInModelNeedsNoEndpoint(t *testing.T) {
	s := newStack(t)
	file := s.write("posts.jsonl", postJSON(1, "You are an idiot.")+"\n"+
		`{"id":"2","text":"A nice view","image_url":"https://example.org/a.png"}`)
	p := s.start("backfill", file, "--model", "builtin", "--tier", "free")
	p.succeeds()
	contains(t, p.stderr.String(), "not for enforcement")
	s.want("1 builtin t f t,2 builtin t t", `select string_agg(
		concat_ws(' ', id, model, flagged, incomplete, hate is null and harassment is not null), ',' order by id)
		from modpipe.results`)
	contains(t, s.run("doctor", "--model", "builtin"), "the built-in model needs none")
	equal(t, "requests", s.api.Usage().Requests, 0)
}
