package test

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/modpipe/modpipe/internal/sandbox"
)

func TestExport(t *testing.T) {
	s := newStack(t)
	texts := []string{
		"=1+1", " +SUM(A1)", "@x " + sandbox.Marker("hate"), "-2, you idiot", "two\nlines, \"quoted\"", "'=already",
	}
	var lines []string
	for i, text := range texts {
		lines = append(lines,
			fmt.Sprintf(`{"id":%d,"text":%q,"created_at":"2024-01-0%dT00:00:00Z","n":%d}`, -i, text, i+1, i))
	}
	s.backfill(s.write("a.jsonl", strings.Join(lines, "\n")), s.write("b.txt", "other"), "--keep-field", "n")

	table, err := csv.NewReader(strings.NewReader(s.run("export", "--source", "a.jsonl"))).ReadAll()
	check(t, err)
	cells := map[string]string{}
	for _, row := range table {
		cells[row[1]] = row[8]
	}
	equal(t, "cells", fmt.Sprintf("%q", cells), `map["-1":"' +SUM(A1)" "-2":"'@x [[hate]]" "-3":"'-2, `+
		`you idiot" "-4":"two\nlines, \"quoted\"" "-5":"''=already" "0":"'=1+1" "id":"text"]`)

	for flags, want := range map[string]int{"": 7, "--flagged": 2, "--flagged=false": 5, "--category hate": 1,
		"--category harassment --min-score 0.5": 1,
		"--min-score 0.5":                       2, "--max-score 0.5": 5, "--since 2024-01-02 --until 2024-01-04": 2,
		"--model stand-in --revision 1": 7} {
		equal(t, "rows with "+flags, strings.Count(s.run(append([]string{"export", "--format", "jsonl"},
			strings.Fields(flags)...)...), "\n"), want)
	}
	s.start("export", "--category", "rudeness").fails(1, "unknown category", "self-harm/intent")
	s.start("export", "--source", "typo").fails(1, "unknown source", "a.jsonl")

	s.run("export", "--category", "hate", "-o", "out.parquet")
	type row struct {
		Text      string    `parquet:"text"`
		Hate      *float64  `parquet:"hate"`
		Flagged   *bool     `parquet:"flagged"`
		Metadata  *string   `parquet:"metadata"`
		CreatedAt time.Time `parquet:"created_at,timestamp(microsecond)"`
	}
	rows, err := parquet.ReadFile[row](filepath.Join(s.dir, "out.parquet"))
	check(t, err)
	if r := rows[0]; len(rows) != 1 || r.Text != texts[2] || *r.Hate != sandbox.Scores(texts[2])[3] || !*r.Flagged ||
		*r.Metadata != `{"n": 2}` || r.CreatedAt.UTC().Day() != 3 {
		t.Errorf("%+v", rows)
	}
}

func TestAnExportHasTheFormatThatItsFileIsNamedAs(t *testing.T) {
	s := newStack(t)
	s.backfill(s.writePosts("posts.jsonl", 1))
	for name, start := range map[string]string{
		"out.csv": "source,id,", "upper.CSV": "source,id,", "out.jsonl": "{", "out.parquet": "PAR1", "unnamed": "{",
	} {
		s.run("export", "--json", "--output", name)
		content, err := os.ReadFile(filepath.Join(s.dir, name))
		check(t, err)
		equal(t, "the start of "+name, string(content[:len(start)]), start)
	}
}
