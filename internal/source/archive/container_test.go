package archive

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/ulikunitz/xz"

	"github.com/modpipe/modpipe/internal/source/record"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func closed(w io.Closer, out *bytes.Buffer) string { return must(out, w.Close()).String() }

// zipped and tarred take names and contents in turn.
func zipped(files ...string) string {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i := 0; i < len(files); i += 2 {
		must(io.WriteString(must(w.Create(files[i])), files[i+1]))
	}
	return closed(w, &out)
}

func tarred(files ...string) string {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for i := 0; i < len(files); i += 2 {
		must(w, w.WriteHeader(&tar.Header{Name: files[i], Size: int64(len(files[i+1]))}))
		must(io.WriteString(w, files[i+1]))
	}
	return closed(w, &out)
}

func xzed(content string) string {
	var out bytes.Buffer
	w := must(xz.WriterConfig{DictCap: 1 << 16}.NewWriter(&out))
	must(io.WriteString(w, content))
	return closed(w, &out)
}

func nested(levels int) string {
	content := zipped("a.csv", cleanCSV)
	for range levels - 1 {
		content = zipped("inner.zip", content)
	}
	return content
}

func TestContainersGiveTheSamePosts(t *testing.T) {
	parts := []string{"./a/1.jsonl", row1, "b/2.json.gz", gzipped("[" + row2 + "]"), `c\3.jsonl.xz`, xzed(row3)}
	for name, content := range map[string]string{
		"a.zip": zipped(parts...), "a.tar": tarred(parts...), "a.tgz": gzipped(tarred(parts...)),
		"a.tar.xz": xzed(tarred(parts...)), "a.tar.zst": zstded(tarred(parts...)), "a.csv.xz": xzed(cleanCSV),
		"no ending": zipped(parts...), "twice.csv.gz": gzipped(gzipped(cleanCSV)), "deep.zip": nested(maxDepth),
		"padded.xz":    xzed(row1+"\n"+row2+"\n") + xzed(row3) + strings.Repeat("\x00", 8<<10),
		"joined.tar":   tarred(parts[:2]...) + tarred(parts[2:]...),
		"mixed.zip":    zipped("x.tar.gz", gzipped(tarred("y.zip", zipped(parts...)))),
		"escaping.zip": zipped("../../a.csv", cleanCSV), "parquet.tar": tarred("a.parquet", parquetFile(t)),
		"large.tar": tarred("a.csv", cleanCSV+strings.Repeat(strings.Repeat(" ", 1023)+"\n", maxHeldBytes>>10)),
	} {
		if r := read(t, name, content, Options{}, record.Defaults()); r.posts != cleanOut || r.err != nil {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestSideFilesAreListedWithTheirReasons(t *testing.T) {
	files := []string{
		"README.txt", "Read this first", "__MACOSX/._a.csv", "x", "_SUCCESS", "", "a.csv", cleanCSV,
		"empty.json", "[]", "logo.png", "x", "media.zip", zipped("b.jpg", "x"), "odd.csv", "id,words\n1,a\n",
		"ids.json", "[1,2]", "avatar", "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR",
		"users.json", `[{"id":"U1","name":"ann"}]`,
	}
	for _, content := range []string{zipped(files...), tarred(files...)} {
		r := read(t, "export", content, Options{}, record.Defaults())
		if r.posts != cleanOut || r.err != nil || strings.Count(r.side, "\n") != 10 {
			t.Errorf("%+v", r)
		}
		for _, want := range []string{
			"/_SUCCESS: " + reasonHidden, "/empty.json: it has no rows", "/media.zip/b.jpg: " + reasonMember,
			`/odd.csv: there is no field "text". Set --text-field to one of: `,
		} {
			if !strings.Contains(r.side, want) {
				t.Errorf("no %q in %s", want, r.side)
			}
		}
	}
	r := read(t, "a.zip", zipped(files[len(files)-2:]...), Options{}, record.Defaults())
	if !errors.Is(r.err, ErrNoPosts) {
		t.Errorf("only side files: %+v", r)
	}
}

func TestMembersKeepTheirFoldersAndNames(t *testing.T) {
	day := `[{"type":"message","ts":"1711377000.000200","text":"a"}]`
	content := tarred("general/2024-03-25.json", day, "_news/2024-03-25.json", day, "a.csv", "id,text\n1,a\n",
		"a.csv", "id,text\n1,b\n")
	r := must(NewReader(localInput(written(t, "a.tar", content)), Options{}, record.Defaults(), nil))
	defer r.Close()
	got := ""
	for m, err := r.Next(); !errors.Is(err, io.EOF); m, err = r.Next() {
		got += r.Member() + " " + must(m, err).ID + "\n"
	}
	if got != "/general/2024-03-25.json general/1711377000.000200\n/_news/2024-03-25.json _news/1711377000.000200\n"+
		"/a.csv 1\n/a (2).csv 1\n" {
		t.Error(got)
	}
}

func TestAMemberIsSurveyedForItsDateOrder(t *testing.T) {
	table := "id,text,created_at\n" + strings.Repeat("1,a,01/02/2024\n", 2*sampleRows) + "2,b,25/03/2024\n"
	r := read(t, "a.tgz", gzipped(tarred("a.csv", table)), Options{}, record.Defaults())
	if r.err != nil || !strings.HasPrefix(r.posts, "1 a 2024-02-01") {
		t.Errorf("%v, %.40s", r.err, r.posts)
	}
}

func TestAContainerCutAnywhereIsAnError(t *testing.T) {
	files := []string{"a.csv", cleanCSV, "b.csv", cleanCSV}
	for name, c := range map[string]struct {
		content string
		step    int
	}{
		"a.zip": {zipped(files...), 7}, "a.tar": {tarred(files...), 128}, "a.tgz": {gzipped(tarred(files...)), 3},
		"a.csv.xz": {xzed(cleanCSV), 1}, "a.tar.xz": {xzed(tarred(files...)), 1},
	} {
		for size := len(c.content) - c.step; size > 10; size -= c.step {
			r := read(t, name, c.content[:size], Options{}, record.Defaults())
			if r.err == nil || !strings.Contains(r.err.Error(), "cut short") {
				t.Errorf("%s cut to %d of %d bytes: %v", name, size, len(c.content), r.err)
			}
		}
	}
}

func TestABadMemberIsAnErrorAfterTheOthers(t *testing.T) {
	for _, c := range []struct{ name, content, want string }{
		{"a.csv", "version https://git-lfs.github.com/spec/v1\n", "a.zip/a.csv: it is a Git LFS pointer"},
		{"a.csv.gz", gzipped(cleanCSV)[:30], "cut short"},
		{"a.json", `[{"name":"ann"},{"na`, "ends early"},
		{"a.zip", zipped("a.csv", cleanCSV)[:50], "cut short"},
	} {
		r := read(t, "a.zip", zipped(c.name, c.content, "b.csv", cleanCSV), Options{}, record.Defaults())
		if r.posts != cleanOut || r.err == nil || !strings.Contains(r.err.Error(), c.want) {
			t.Errorf("%s: %+v", c.name, r)
		}
	}
}

func TestBombsAreRefusedBeforeAnyPost(t *testing.T) {
	rows := "id,text\n" + strings.Repeat("1,a\n", 30<<20)
	overlapping := []byte(zipped("a.csv", cleanCSV, "b.csv", cleanCSV))
	const offsetField = 42 // of an entry in the directory
	copy(overlapping[bytes.LastIndex(overlapping, []byte("PK\x01\x02"))+offsetField:], "\x00\x00\x00\x00")
	for _, c := range []struct {
		name, content string
		want          error
	}{
		{"large.zip", zipped("a.csv", rows), errTooLarge},
		{"inner.zip", zipped("a.csv.zst", zstded(rows)), errTooLarge},
		{"large.tar.zst", zstded(tarred("a.csv", rows)), errTooLarge},
		{"deep.zip", nested(maxDepth + 1), errTooDeep},
		{"overlapping.zip", string(overlapping), errOverlap},
	} {
		if r := read(t, c.name, c.content, Options{}, record.Defaults()); !errors.Is(r.err, c.want) || r.posts != "" {
			t.Errorf("%s: %v, after %d bytes of posts", c.name, r.err, len(r.posts))
		}
	}
}

func FuzzContainers(f *testing.F) {
	files := []string{"a/b.csv", cleanCSV, "users.json", `[{"name":"a"}]`, "c.jsonl.gz", gzipped(row1)}
	for _, seed := range []string{
		zipped(files...), tarred(files...), xzed(tarred(files...)), xzed(row1), nested(3), zipped(),
		tarred("a.zip", zipped(files...)),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if r := read(t, "fuzzed", content, Options{}, record.Defaults()); r.err == nil && r.posts == "" ||
			r.err != nil && !strings.Contains(r.err.Error(), "fuzzed") {
			t.Errorf("neither rows nor a reason: %+v", r)
		}
	})
}
