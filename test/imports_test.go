package test

import "testing"

const labelsByPost = `select string_agg(concat_ws(' ', source, id, label::text), ',' order by source, id)
	from modpipe.labels`

func (s *stack) importScores(args ...string) *process {
	return s.start(append([]string{"scores", "import", "--model", "vendor", "--category", "hate"}, args...)...)
}

func TestImportsFindRepliesUnderTheirIDs(t *testing.T) {
	s := newStack(t)
	s.backfill(s.write("a.json", `[{"id":1,"text":"a","label":0,"score":0.1,"answers":[{"id":3,"label":1}],
		"replies":[{"id":2,"text":"b","label":1,"score":0.9}]},{"id":3,"text":"c"}]`))
	s.run("labels", "import", "a.json", "--category", "hate")
	contains(t, s.importScores("a.json").succeeds(), "2 scores imported")

	s.write("shared.json", `[{"id":3,"label":0,"score":0,"replies":[{"id":3,"label":1,"score":1}]}]`)
	s.start("labels", "import", "shared.json", "--category", "hate", "--source", "a.json").fails(1, "share ids")
	s.importScores("shared.json", "--source", "a.json").fails(1, "share ids")
	s.want("a.json 1 false,a.json 2 true", labelsByPost)
	equal(t, "posts", s.count("results"), 3)
}

func TestImportsMatchScopedIDsAndSourcesOrRefuse(t *testing.T) {
	s := newStack(t)
	const day = `[{"type":"message","ts":"1711377000.1","text":"one","label":1,"score":0.5}]`
	s.write("dump/general/day.json", day)
	s.write("dump/a/posts.csv", "id,text,label\n1,one,0\n")
	s.write("dump/b/posts.csv", "id,text,label\n1,two,1\n")
	s.backfill("dump")
	s.backfill(s.write("more.zip", zipOf(t, "x/late.csv", "id,text\n1,three\n")))
	for _, file := range []string{"dump/general/day.json", "dump/a/posts.csv", "dump/b/posts.csv"} {
		s.run("labels", "import", file, "--category", "hate")
	}
	s.want("b/posts.csv 1 true,day.json general/1711377000.1 true,posts.csv 1 false", labelsByPost)

	s.importScores("dump/general/day.json", "--id-field", "ts").fails(1, `"general/1711377000.1"`)
	s.importScores(s.write("moved/day.json", day)).fails(1, `"general/1711377000.1"`)
	s.importScores("dump/general/day.json").succeeds()
	s.write("late.csv", "id,score,label\n1,0.5,1\n")
	s.importScores("late.csv").fails(1, `"more.zip/x/late.csv"`)
	s.importScores("late.csv", "--source", "more.zip").fails(1, `"more.zip/x/late.csv"`)
	s.importScores("more.zip").fails(1, "unpack it")
	s.start("labels", "import", "late.csv", "--category", "hate").fails(1, `"more.zip/x/late.csv"`)
	equal(t, "posts", s.count("results"), 4)
	contains(t, s.importScores("late.csv", "--source", "new", "--json").succeeds(), `"added": 1`)
}
