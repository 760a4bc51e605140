package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"

	"github.com/modpipe/modpipe/internal/source/record"
)

const (
	cleanCSV = "id,text,created_at\n1790000000000000123,\"Café, \"\"très\"\" bon\",2024-03-25T14:30:00Z\n2,\"two\n" +
		"lines\",2024-03-01T00:00:00Z\n3,€5; a|b,\n"
	row1     = `{"id":1790000000000000123,"text":"Café, \"très\" bon","created_at":"2024-03-25T14:30:00Z"}`
	row2     = `{"id":2,"text":"two\nlines","created_at":1709251200}`
	row3     = `{"id":"3","text":"€5; a|b"}`
	cleanOut = "1790000000000000123 Café, \"très\" bon 2024-03-25T14:30\n2 two\nlines 2024-03-01T00:00\n3 €5; a|b\n"
)

type reading struct {
	posts, notes, reading, side string
	err                         error
}

func written(t testing.TB, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// read prints each post as "id text time", and each problem as "reason@position".
func read(t testing.TB, name, content string, opts Options, fields record.Fields) (r reading) {
	t.Helper()
	path := written(t, name, content)
	opts.Notify = func(note string) { r.notes += note + "\n" }
	posts, err := NewReader(localInput(path), opts, fields, func(side SideFile) {
		r.side += strings.TrimPrefix(side.Path, path) + ": " + side.Reason + "\n"
	})
	if err != nil {
		r.err = err
		return r
	}
	defer posts.Close()
	r.reading = posts.File.Reading
	for {
		m, err := posts.Next()
		switch {
		case errors.Is(err, io.EOF):
			return r
		case err != nil:
			r.err = err
			return r
		case m.Problem != nil:
			r.posts += m.Problem.Reason + "@" + strings.TrimPrefix(m.Position, name+" ") + "\n"
		case m.CreatedAt.IsZero():
			r.posts += fmt.Sprintln(m.ID, m.Text)
		default:
			r.posts += fmt.Sprintln(m.ID, m.Text, m.CreatedAt.UTC().Round(time.Second).Format("2006-01-02T15:04"))
		}
	}
}

func encode(e encoding.Encoding, s string) string {
	encoded, _ := e.NewEncoder().String(s)
	return encoded
}

func compress(s string, open func(io.Writer) io.WriteCloser) string {
	var out bytes.Buffer
	w := open(&out)
	_, _ = io.WriteString(w, s)
	_ = w.Close()
	return out.String()
}

func gzipped(s string) string {
	return compress(s, func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) })
}

func zstded(s string) string {
	return compress(s, func(w io.Writer) io.WriteCloser { z, _ := zstd.NewWriter(w); return z })
}

// longWindow is s as one raw zstd block, in a frame that declares a window of 2 GiB.
func longWindow(s string) string {
	header := len(s)<<3 | 1
	return "\x28\xb5\x2f\xfd\x00" +
		string([]byte{(31 - 10) << 3, byte(header), byte(header >> 8), byte(header >> 16)}) + s
}

func TestFilesAsTheyAreSavedGiveTheSameRows(t *testing.T) {
	swap := func(s string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(s) }
	delimited := func(d string) string {
		return swap("id#text#created_at\n1790000000000000123#\"Café, \"\"très\"\" bon\"#2024-03-25T14:30:00Z\n"+
			"2#\"two\nlines\"#2024-03-01\n3#\"€5; a|b\"#\n", "#", d)
	}
	lines := row1 + "\n" + row2 + "\n" + row3 + "\n"
	array := "[\n" + row1 + ",\n" + row2 + ",\n" + row3 + "\n]"
	for name, content := range map[string]string{
		"clean.csv": cleanCSV, "no name": cleanCSV, "wrong.json": cleanCSV, "bom.csv": bom + cleanCSV,
		"two boms.csv": bom + bom + cleanCSV,
		"crlf.csv":     swap(cleanCSV, "\n", "\r\n"), "cr.csv": swap(cleanCSV, "\n", "\r"),
		"no end.csv": strings.TrimSpace(cleanCSV), "dos.csv": cleanCSV + "\x1a",
		"utf16.txt":         encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), delimited("\t")),
		"utf16 no mark.csv": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), cleanCSV),
		"1252.csv":          encode(charmap.Windows1252, cleanCSV),
		"semicolon.csv":     delimited(";"), "pipe.csv": delimited("|"), "tab.tsv": delimited("\t"),
		"sep.csv":   "sep=^\r\n" + delimited("^"),
		"title.csv": "Forum export, March\n\nMessage\n" + cleanCSV, "padded title.csv": "Export,,\n,,\n" + cleanCSV,
		"header.csv": swap(cleanCSV, "id,text,created_at", " ID ,Text,Created At "), "spaces.csv": delimited(", "),
		"body.csv":        swap(cleanCSV, "text", "Body", "created_at", "timestamp"),
		"index.csv":       swap(cleanCSV, "id,", ",id,", "\n179", "\n0,179", "\n2,", "\n1,2,", "\n3,", "\n2,3,"),
		"row names.csv":   swap(cleanCSV, "\n179", "\n1,179", "\n2,", "\n2,2,", "\n3,", "\n3,3,"),
		"empty rows.csv":  swap(cleanCSV, "\n2,", "\n\n,,\n \n2,") + ",,\n",
		"ragged.csv":      swap(cleanCSV, "b,\n", "b\n", "00Z\n2", "00Z,,\n2"),
		"joined.csv":      swap(cleanCSV, "\n3,", "\n"+bom+"id,text,created_at\n3,"),
		"backslash.csv":   swap(cleanCSV, `""`, `\"`),
		"bare quotes.csv": swap(cleanCSV, `""`, `"`), "formula ids.csv": swap(cleanCSV, "\n2,", "\n\"=\"\"2\"\"\","),
		"day first.csv": swap(cleanCSV, "2024-03-25T14:30:00Z", "25/03/2024 14:30",
			"2024-03-01T00:00:00Z", "01/03/2024"),
		"month first.csv": swap(cleanCSV, "2024-03-25T14:30:00Z", "3/25/2024 2:30 PM",
			"2024-03-01T00:00:00Z", "3/1/2024"),
		"a.csv.gz": gzipped(cleanCSV), "two members": gzipped(cleanCSV[:30]) + gzipped(cleanCSV[30:]),
		"a.zst": zstded(lines), "reddit.zst": longWindow(lines),

		"a.jsonl": lines, "lines.json": lines, "lines.csv": lines, "crlf.jsonl": bom + swap(lines, "\n", "\r\n\r\n"),
		"commas.jsonl": swap(lines, "\n", ",\n"),
		"1252.jsonl":   encode(charmap.Windows1252, lines),
		"utf16.jsonl":  encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), lines),
		"a.json":       array, "one line.json": swap(array, "\n", ""), "trailing comma.json": swap(array, "\n]", ",]"),
		"wrapper.json": `{"message":"ok","count":3,"users":[{"id":1,"name":"]"}],"data":{"posts":` +
			array + `},"next":null}`,
		"pretty.json":       swap(lines, `{"`, "{\n  \"", `,"`, ",\n  \"", "}", "\n}"),
		"run together.json": row1 + row2 + row3,
		"a.xlsx":            workbook(t, false), "1904.xlsx": workbook(t, true), "xlsx.gz": gzipped(workbook(t, false)),
		"a.parquet": parquetFile(t), "parquet.csv": parquetFile(t),
	} {
		if r := read(t, name, content, Options{}, record.Defaults()); r.posts != cleanOut || r.err != nil {
			t.Errorf("%s: %v\n%s", name, r.err, r.posts)
		}
	}
}

func TestBrokenRowsCostOnlyThemselves(t *testing.T) {
	long := strings.Repeat("x", 3<<20)
	for _, c := range []struct{ name, content, want string }{
		{"unclosed.csv", "id,text\n1,\"open\n2,b\n3,\"c\"\n", "broken_row@line 2\n2 b\n3 c\n"},
		{"never closed.csv", "id,text\n1,a\n2,\"open\n3,c\n", "1 a\nbroken_row@line 3\n3 c\n"},
		{"all quoted.csv", "\"id\",\"text\"\n\"1\",\"open\n\"2\",\"b\"\n", "broken_row@line 2\n2 b\n"},
		{"stray.csv", "id,text\n1,5\" nails\n2,\"Hi\" she said\n", "1 5\" nails\n2 \"Hi\" she said\n"},
		{"open quote.tsv", "id\ttext\n1\t\"Hi\n2\tb\n", "1 \"Hi\n2 b\n"},
		{"too wide.csv", "id,text\n1,\"a\nb\"\n2,x,y\n3\n4,d\n",
			"1 a\nb\nbroken_row@line 4\nmissing_text@line 5\n4 d\n"},
		{"long.csv", "id,text\n1," + long + "\n2,b\n", "1 " + long + "\n2 b\n"},
		{"endless.jsonl", "{\"id\":1,\"text\":\"" + strings.Repeat(long, 11) + "\"}\n{\"id\":2,\"text\":\"b\"}",
			"row_too_long@line 1\n2 b\n"},
		{"first.jsonl", "{\"id\":1,\"te\n{\"id\":2,\"text\":\"b\"}\n[]\n",
			"invalid_json@line 1\n2 b\ninvalid_json@line 3\n"},
		{"element.json", "[{\"id\":1,\"text\":\"a\"},\n{\"id\":,},\n7]",
			"1 a\ninvalid_json@line 2\ninvalid_json@line 3\n"},
		{"one record.jsonl", `{"id":1,"text":"a","attachments":[{"text":"b"}]}`, "1 a\n"},
		{"floats.csv", "id,text\n1.0,a\n20.0,b\n", "1 a\n20 b\n"},
	} {
		if r := read(t, c.name, c.content, Options{}, record.Defaults()); r.posts != c.want || r.err != nil {
			t.Errorf("%s: %v\n%.300s", c.name, r.err, r.posts)
		}
	}
}

func TestWhatIsUnclearIsNamedWithItsFlag(t *testing.T) {
	late := "id,text,created_at\n" + strings.Repeat("1,a,2024-01-01\n", 500)
	for _, c := range []struct{ name, content, want string }{
		{"dates.csv", "id,text,created_at\n1,a,01/02/2024\n",
			`line 2 has the date "01/02/2024", whose day and month could be either way round: pass --date-order`},
		{"both orders.csv", late + "1,a,01/02/2024\n1,a,13/02/2024\n1,a,02/13/2024\n", "line 502 has the date"},
		{"ids.csv", late + "1.79E+18,a,\n", "line 502 has the id 1.79E+18: a spreadsheet has rounded it"},
		{"zeros.csv", "id,text\n1790000000000010000,a\n1790000000000020000,b\n1790000000000030000,c\n",
			"--id-field @position"},
		{"columns.csv", "key,words\n1,a\n", `Set --text-field to one of: "key", "words"`},
		{"twice.csv", "id,text,text\n1,a,b\n", `2 columns are named "text"`},
		{"russian.csv", encode(charmap.Windows1251, "id,text\n1,Спасибо большое\n"), "--encoding"},
		{"korean.csv", "id,text\n1,\xb7\xbe\xba\xb0\xb9\xad\n", "--encoding"},
		{"japanese.csv", "id,text\n1,caf\xe9\n" + encode(japanese.ShiftJIS, "2,表示テスト\n"), "line 3 is neither"},
		{"wrapper.json", `{"data":[{"id":1,"words":"a"}]}`, `--records with one of ["data"]`},
		{"cut.json", `[{"text":"a"},{"text":`, "ends early"}, {"cut.gz", gzipped(late)[:60], "cut short"},
		{"cut.parquet", parquetFile(t)[:200], "cut short"},
		{"empty.csv", "", "has no rows"}, {"header.csv", "id,text\n", "has no rows"},
		{"empty.json", "[]", "has no rows"}, {"empty.jsonl", "\n", "has no rows"},
		{"old.xls", "\xd0\xcf\x11\xe0rest", "save it as xlsx"}, {"a.zip", "PK\x03\x04rest", "cut short"},
		{"a.bin", strings.Repeat("\x00\x00\x01\x02", 99), "not text"},
	} {
		if r := read(t, c.name, c.content, Options{}, record.Defaults()); r.err == nil ||
			!strings.Contains(r.err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.name, r.err, c.want)
		}
	}
}

func TestFlagsOverrideAndGuessesAreAnnounced(t *testing.T) {
	dayFirst := record.Defaults()
	dayFirst.DateOrder = record.DayFirst
	for _, c := range []struct {
		content     string
		opts        Options
		posts, note string
	}{
		{encode(charmap.Windows1251, "id,text\n1,Спасибо\n"), Options{Encoding: "windows-1251"}, "1 Спасибо\n", ""},
		{"id~text\n1~a,b\n", Options{Delimiter: "~"}, "1 a,b\n", ""},
		{"1,a,01/02/2024\n", Options{Columns: []string{"id", "text", "created_at"}}, "1 a 2024-02-01T00:00\n", ""},
		{`{"a":[{"id":1,"text":"a"}],"b":[{"id":2,"text":"b"}]}`, Options{Array: "b"}, "2 b\n", ""},
		{`{"a":[{"id":1,"text":"a"}],"b":[{"id":2,"text":"b"}]}`, Options{}, "1 a\n", `"b" holds rows too`},
		{"id,text\n1,\"open\n2,b\n3,it is 5\"\n", Options{}, "1 open\n2,b\n3,it is 5\n",
			"line 2 holds lines that look like rows"},
		{"id,tweet\n1,a\n", Options{}, "1 a\n", `using "tweet"`},
		{"id,text\n1,caf\xe9\n", Options{}, "1 café\n", "Windows-1252"},
		{"id,text,created_at\n1,a,soon\n", Options{}, "1 a\n", "time at line 2 cannot be read"},
	} {
		if r := read(t, "f", c.content, c.opts, dayFirst); r.posts != c.posts || r.err != nil ||
			!strings.Contains(r.notes, c.note) {
			t.Errorf("%q: %+v", c.content, r)
		}
	}
}

func TestRowsWithoutIDs(t *testing.T) {
	ids := func(name, content string) (ids, texts []string) {
		for line := range strings.Lines(read(t, name, content, Options{}, record.Defaults()).posts) {
			id, text, _ := strings.Cut(strings.TrimSpace(line), " ")
			ids = append(ids, id)
			texts = append(texts, text)
		}
		return ids, texts
	}
	prose, texts := ids("a.txt", "Hello, world\n\n[1] \"Well, message\nsame\n")
	appended, _ := ids("a.csv", "text\nHello, world\n\"[1] \"\"Well, message\"\nsame\nmore\n")
	other, _ := ids("a.txt", "Another, file\nsecond\nsame\n")
	if !slices.Equal(texts, []string{"Hello, world", `[1] "Well, message`, "same"}) ||
		!slices.Equal(prose, appended[:3]) || prose[2] == other[2] {
		t.Errorf("%q %q %q %q", texts, prose, appended, other)
	}
}

func TestFoldersAreExpanded(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{
		"b/2.jsonl.gz", "a.CSV", ".git/x.json", "_SUCCESS", "~$a.xlsx", "README.txt", "logo.png",
		"c.xml", "d.mbox", "e.eml", "f.js", "g.tar.xz", "_news/2024-03-05.json", "_temporary/0/a.csv",
	} {
		if err := errors.Join(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700),
			os.WriteFile(filepath.Join(dir, name), nil, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	listings, err := Expand(t.Context(), []string{dir, Stdin}, Options{})
	if err != nil || len(listings) != 2 || listings[1].Folder {
		t.Fatal(listings, err)
	}
	var found, side string
	for _, in := range listings[0].Inputs {
		found += strings.TrimPrefix(in.Path, dir)
	}
	for _, file := range listings[0].Side {
		side += strings.TrimPrefix(file.Path, dir)
	}
	if found != "/_news/2024-03-05.json/a.CSV/b/2.jsonl.gz/c.xml/d.mbox/e.eml/f.js/g.tar.xz" ||
		side != "/.git/README.txt/_SUCCESS/_temporary/0/logo.png/~$a.xlsx" {
		t.Errorf("found %s, left out %s", found, side)
	}
}

func FuzzOpen(f *testing.F) {
	for _, seed := range []string{
		cleanCSV, row1 + "\n" + row2, `{"a":[` + row3 + `]}`, "sep=;\nid;text\n1;\"a", "\xff\xfei\x00",
		gzipped(cleanCSV), zstded(row1), "text\n\"\\\"",
		wordpress, stackExchange, mbox, telegram, "window.a = [" + row3 + "]", `{"text":"a","replies":[` + row3 + `]}`,
		postgresCopy, "id,text\n\"1\",\"a\\\n\\\"b\"\n\\N,\"c\"\n", "1,comment,a\n2,reply,b\n",
		"id,text,created_at\nNULL,a,2024-03-05 15:30:00 +0100 CET m=+1.5\n", lz4Parquet(f, hadoopFrame), formulaBook(f),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		if r := read(t, "f", content, Options{}, record.Defaults()); r.err == nil && r.posts == "" ||
			r.err != nil && !strings.Contains(r.err.Error(), "f") {
			t.Errorf("neither rows nor a reason: %+v", r)
		}
	})
}
