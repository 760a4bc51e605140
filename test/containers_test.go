package test

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// zipOf takes names and contents in turn.
func zipOf(t testing.TB, files ...string) string {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i := 0; i < len(files); i += 2 {
		file, err := w.Create(files[i])
		check(t, err)
		_, err = io.WriteString(file, files[i+1])
		check(t, err)
	}
	check(t, w.Close())
	return out.String()
}

// bucket starts an S3 server with the bucket "posts", gives commands static keys, and returns a way to fill it.
func (s *stack) bucket() (put func(key, content string)) {
	backend := s3mem.New()
	check(s.t, backend.CreateBucket("posts"))
	server := httptest.NewServer(gofakes3.New(backend).Server())
	s.t.Cleanup(server.Close)
	s.env = append(s.env, "AWS_ENDPOINT_URL="+server.URL, "AWS_ACCESS_KEY_ID=id", "AWS_SECRET_ACCESS_KEY=key",
		"AWS_EC2_METADATA_DISABLED=true")
	return func(key, content string) {
		meta := map[string]string{"Last-Modified": "Mon, 25 Mar 2024 14:30:00 GMT"}
		_, err := backend.PutObject("posts", key, meta, strings.NewReader(content), int64(len(content)), nil)
		check(s.t, err)
	}
}

const postsBySource = `select string_agg(source || ' ' || id, ',' order by source, id) from modpipe.results`

func TestFoldersContainersAndBucketsAreReadAlike(t *testing.T) {
	s := newStack(t)
	files := []string{
		"a/posts.csv", "id,body\n1,one\n", "b/posts.csv", "id,body\n1,two\n", "_SUCCESS", "",
		"general/day.json", `[{"type":"message","ts":"1711377000.1","text":"three"}]`, "odd.csv", "id,words\n1,four\n",
	}
	put := s.bucket()
	for i := 0; i < len(files); i += 2 {
		s.write("dump/"+files[i], files[i+1])
		put("remote/"+files[i], files[i+1])
	}
	s.write("dump.zip", zipOf(t, files...))
	put("remote.zip", zipOf(t, files...))
	for _, path := range []string{"dump", "dump.zip", "s3://posts/remote", "s3://posts/remote.zip"} {
		for _, dryRun := range []string{"--dry-run=true", "--dry-run=false"} {
			p := s.start("backfill", path, "--json", dryRun)
			r := decode[struct {
				Rows, Edits int
				SideFiles   []struct{ Path, Reason string } `json:"side_files"`
			}](t, p.succeeds())
			equal(t, path+": rows, edits and side files", fmt.Sprint(r.Rows, r.Edits, len(r.SideFiles)), "3 0 2")
			contains(t, p.stderr.String(), path+`/odd.csv: left out, as there is no field "text"`, "words")
			equal(t, "notices", strings.Count(p.stderr.String(), `using "body"`), 1)
		}
	}
	s.want("dump.zip/a/posts.csv 1,dump.zip/b/posts.csv 1,dump.zip/general/day.json general/1711377000.1",
		postsBySource+" where source like 'dump.zip%'")
	s.want("general/day.json general/1711377000.1", postsBySource+" where source = 'general/day.json'")
	equal(t, "posts", s.count("results"), 12)
	s.start("backfill", "s3://posts/absent").fails(1, "no such object")
}

func TestAnInterruptedContainerInS3Continues(t *testing.T) {
	s := newStack(t)
	var files []string
	for i := range 300 {
		files = append(files, fmt.Sprintf("%03d.jsonl", i), strings.Join(postsJSON(10*i, 10*i+10), "\n"))
	}
	s.bucket()("a.zip", zipOf(t, files...))
	release := s.hold("Post 2999 ")
	p := s.start("backfill", "s3://posts/", "--no-cache")
	eventually(t, "a checkpoint", func() bool {
		var rows int
		_ = s.pool.QueryRow(t.Context(), "select stored from modpipe.checkpoint").Scan(&rows) // It may not exist yet.
		return rows > 0
	})
	p.signal(os.Kill)
	p.wait()
	release()

	p = s.start("backfill", "s3://posts/", "--no-cache")
	contains(t, p.succeeds(), "3,000 stored")
	contains(t, p.stderr.String(), "continuing after row")
	s.want("3000 300", "select count(*) || ' ' || count(distinct source) from modpipe.results")
	contains(t, s.run("backfill", "s3://posts/a.zip"), "already finished")
}

func TestInputsWithoutPostsFail(t *testing.T) {
	s := newStack(t)
	users := `[{"id":"U1","name":"ann"}]`
	s.write("people/users.json", users)
	s.write("people.zip", zipOf(t, "users.json", users))
	s.write("dead.jsonl", `{"id":1,"text":{"a":1}}`+"\n")
	s.write("pointer.zip", zipOf(t, "a.csv", "id,text\n1,one\n",
		"b.csv", "version https://git-lfs.github.com/spec/v1\n", "c.csv", "id,text\n1,two\n"))
	for _, dryRun := range []string{"--dry-run=true", "--dry-run=false", "--dry-run=false"} {
		s.start("backfill", dryRun, "people").fails(1, "none of the files", "users.json: left out")
		s.start("backfill", dryRun, "people.zip").fails(1, "none of the files", "users.json: left out")
		s.start("backfill", dryRun, "dead.jsonl").fails(1, "every row")
		s.start("backfill", dryRun, "pointer.zip").fails(1, "pointer.zip/b.csv: it is a Git LFS pointer")
	}
	s.want("pointer.zip/a.csv 1,pointer.zip/c.csv 1", postsBySource)
	s.want("1", "select stored::text from modpipe.checkpoint where source = 'pointer.zip'")
}

func TestEqualDaysOfTwoChannelsAreBothRead(t *testing.T) {
	s := newStack(t)
	for _, channel := range []string{"general", "random"} {
		s.write("slack/"+channel+"/day.json", `[{"type":"message","ts":"1711377000.1","text":"one"}]`)
	}
	s.backfill("slack")
	s.want("day.json general/1711377000.1,day.json random/1711377000.1", postsBySource)
}

func TestAnImportReadsAnObject(t *testing.T) {
	s := newStack(t)
	s.backfill(s.write("a.csv", "id,text\n1,one\n"))
	s.bucket()("labels.csv", "id,label\n1,true\n")
	s.run("labels", "import", "s3://posts/labels.csv", "--source", "a.csv", "--category", "hate")
	equal(t, "labels", s.count("labels"), 1)
}

func TestStrayTextsInAFolderAreSideFiles(t *testing.T) {
	s := newStack(t)
	s.write("dump/export.txt", "This export holds everything that your community has posted since the\n"+
		"day that it was founded, apart from the posts that have been deleted by\ntheir authors.\n")
	s.write("dump/lines.txt", "a post on a line\nand another one\n")
	s.write("dump/posts.csv", "id,text\n1,one\n")
	s.write("dump/tags.json", `["cats","dogs"]`)
	p := s.start("backfill", "dump")
	p.succeeds()
	contains(t, p.stderr.String(), "dump/export.txt, dump/tags.json: left out")
	s.want("lines.txt,lines.txt,posts.csv", "select string_agg(source, ',' order by source) from modpipe.results")

	s.write("texts/a.txt", "One post\n")
	s.write("texts/b.txt", "Another post\n")
	contains(t, s.run("backfill", "texts", "dump/export.txt", "dump/posts.csv"), "6 stored")
}

func TestAFileWithAnUnreadListIsNeverFinished(t *testing.T) {
	s := newStack(t)
	content := `{"posts":[` + strings.Join(postsJSON(0, 300), ",") + `],"comments":[{"id":1,"text":"late"}]}`
	for _, file := range []string{s.write("a.json", content), s.write("a.zip", zipOf(t, "b.json", content))} {
		for _, flag := range []string{"--dry-run", "--order=file", "--order=file", "--order=riskiest"} {
			p := s.start("backfill", file, "--json", flag)
			r := decode[struct {
				Files  []struct{ Finished bool }
				Unread []struct{ Name string }
			}](t, p.succeeds())
			equal(t, file+" "+flag, fmt.Sprint(r.Files, r.Unread), "[{false}] [{comments}]")
			contains(t, p.stderr.String(), `is NOT read in full`, `--json-array "comments"`)
		}
	}
	contains(t, s.run("backfill", "a.json", "--json", "--json-array", "posts"), `"finished": true`)
}
