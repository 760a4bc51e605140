package archive

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/modpipe/modpipe/internal/source/record"
)

// piped counts the rows of content that can be read only once.
func piped(content string, opts Options) (rows int, err error) {
	open := func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(content)), nil }
	r, err := NewReader(Input{Path: Stdin, name: "stdin", open: open}, opts, record.Defaults(), func(SideFile) {})
	if err != nil {
		return 0, err
	}
	defer r.Close()
	for _, err = r.Next(); err == nil; _, err = r.Next() {
		rows++
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return rows, err
}

func TestTextsAndListsBesidePostsAreSideFiles(t *testing.T) {
	const prose = "This export holds everything that your community has posted since the\n" +
		"day that it was founded, apart from the posts that have been deleted by\ntheir authors.\n"
	const lines, tags, phrases = "one post\nand another\n", `["cats","dogs"]`, `["one post","another"]`
	for name, c := range map[string]struct {
		files       []string
		opts        Options
		rows, sides int
	}{
		"before and after": {files: []string{"a.txt", prose, "m.jsonl", row1, "z.json", tags}, rows: 1, sides: 2},
		"deeper posts":     {files: []string{"NOTES", prose, "z.zip", zipped("a.jsonl", row1)}, rows: 1, sides: 1},
		"posts as lines":   {files: []string{"a.txt", lines, "m.jsonl", row1, "z.json", phrases}, rows: 5},
		"only prose":       {files: []string{"a.txt", prose, "b.txt", prose}, rows: 6},
		"texts and users":  {files: []string{"a.txt", prose, "users.json", `[{"name":"a"}]`}, rows: 3, sides: 1},
		"texts and tags":   {files: []string{"a.json", tags, "b.txt", lines}, rows: 2, sides: 1},
		"only a list":      {files: []string{"a.json", tags}, rows: 2},
		"told":             {files: []string{"a.txt", prose, "b.jsonl", row1}, opts: Options{Format: "text"}, rows: 4},
	} {
		for _, content := range []string{zipped(c.files...), gzipped(tarred(c.files...))} {
			r := read(t, "export", content, c.opts, record.Defaults())
			if r.err != nil || strings.Count(r.posts, "\n") != c.rows || strings.Count(r.side, "\n") != c.sides {
				t.Errorf("%s: %+v", name, r)
			}
		}
	}
	if rows, err := piped(tarred("a.jsonl", row1, "b.txt", prose), Options{}); rows != 1 || err != nil {
		t.Errorf("a text after the posts in a pipe: %d rows, %v", rows, err)
	}
	_, err := piped(tarred("a.txt", prose, "b.jsonl", row1), Options{})
	if !strings.Contains(fmt.Sprint(err), "a.txt") {
		t.Errorf("a text before the posts in a pipe: %v", err)
	}
}

func TestNestedRecordsNeverReplaceOtherPosts(t *testing.T) {
	flat := ""
	for i := range 2 * sampleRows {
		flat += fmt.Sprintf(`{"id":"p%d","text":"post"}`+"\n", i)
	}
	thread := func(id, replies string) string { return `{"id":"` + id + `","text":"t","replies":[` + replies + "]}\n" }
	const yes, no = `{"id":1,"text":"yes"}`, `{"id":1,"text":"no"}`
	for name, c := range map[string]struct {
		content, records string
		// rows is 0 for a refusal.
		rows int
	}{
		"late":             {content: flat + thread("a", yes) + thread("b", no)},
		"far apart":        {content: thread("a", yes) + flat + thread("b", no)},
		"equal texts":      {content: flat + thread("a", yes) + thread("b", yes)},
		"siblings":         {content: flat + thread("a", yes+","+no)},
		"an earlier post":  {content: flat + thread("a", `{"id":"p3","text":"no"}`)},
		"a later post":     {content: thread("a", yes) + flat + no},
		"lists":            {content: thread("a", yes) + thread("b", no), records: "replies"},
		"XML threads":      {content: `<a><t><c id="1">x</c></t><t><c id="1">y</c></t></a>`, records: "c"},
		"XML replies":      {content: `<a><c id="1"><text>x</text><c id="1">y</c></c></a>`, records: "c"},
		"an edited reply":  {content: flat + thread("a", yes) + thread("a", no), rows: 204},
		"an edited post":   {content: yes + "\n" + no + "\n" + thread("a", `{"id":2,"text":"x"}`), rows: 4},
		"a flat copy":      {content: thread("a", yes) + yes, rows: 3},
		"an edited list":   {content: thread("a", yes) + thread("a", no), records: "replies", rows: 2},
		"an edit in XML":   {content: `<a><c id="1">x</c><n/><c id="1">y</c></a>`, records: "c", rows: 2},
		"replies, no ids ": {content: thread("a", `{"text":"x"}`) + thread("b", `{"text":"y"}`), rows: 4},
	} {
		opts := Options{Records: c.records}
		r := read(t, "a", c.content, opts, record.Defaults())
		rows, pipeErr := piped(c.content, opts)
		if c.rows > 0 && (r.err != nil || pipeErr != nil || rows != c.rows || strings.Count(r.posts, "\n") != c.rows) {
			t.Errorf("%s: %d rows, %v, %v", name, rows, r.err, pipeErr)
		}
		if c.rows == 0 && strings.Count(fmt.Sprint(r.err, pipeErr), "share ids") != 2 {
			t.Errorf("%s: %v, and from a pipe %v", name, r.err, pipeErr)
		}
		if r := read(t, "a", c.content, opts, with(func(f *record.Fields) { f.ID = record.PositionID })); r.err != nil {
			t.Errorf("%s, numbered: %v", name, r.err)
		}
	}
	_, err := piped(strings.Repeat(yes+"\n", maxFlatUses+1)+thread("a", no), Options{})
	if !strings.Contains(fmt.Sprint(err), "to a file first") {
		t.Errorf("a reply after more ids than are remembered: %v", err)
	}
}

func TestNullIsATextUnlessADatabaseWroteIt(t *testing.T) {
	for _, c := range []struct{ content, format, want string }{
		{content: "id,text\n1,a\n2,\\N\n", want: "1 a\n2 \\N\n"},
		{content: "id;text\n1;\"a; b\"\n2;\\N\n", want: "1 a; b\n2 \\N\n"},
		{content: "id,text,by\n1,\"\\N\",\\N\n", want: "1 \\N\n"},
		{content: "id,text,by\n1,\\N,\\N\n", format: "csv", want: "1 \\N\n"},
		{content: "id,text\n1,\\N\n", format: "escaped", want: "1 \n"},
		{content: "id,text\n1,\"a\"\n2,\\N\n", want: "1 a\n2 \n"},
		{content: "id,text,by\n1,\\N,ann\n2,b,\\N\n", want: "1 \n2 b\n"},
		{content: "id,text,by\n1,\\N,ann\n2,\\o/,\\N\n", want: "1 \n2 \\o/\n"},
	} {
		if r := read(t, "a.csv", c.content, Options{Format: c.format}, record.Defaults()); r.posts != c.want {
			t.Errorf("%q: %+v", c.content, r)
		}
	}
}

func TestATitleAsWideAsTheHeader(t *testing.T) {
	for content, text := range map[string]string{
		"Forum export,March\nauthor,text\nann,hello there\nbob,bye now\n":                 "text",
		"Report,Forum\nBy,Admin\nnumber,comment\n7,hello there\n8,bye now\n":              "text",
		"Report,Forum\nauthor,comment\nann,hello there\nbob,bye now\n":                    "comment",
		"Report,Forum,March\nauthor,text,place\nann,hello there,Rome\nbob,bye now,Oslo\n": "text",
	} {
		r := read(t, "a.csv", content, Options{}, textFrom(text))
		if r.err != nil || strings.Count(r.posts, "\n") != 2 || !strings.HasSuffix(r.posts, " bye now\n") {
			t.Errorf("%q: %+v", content, r)
		}
	}
	for _, content := range []string{
		"Report,Forum\nauthor,comment\nann,hello there\n", "type,remark\ntext,Nice\nimage,Thanks a lot\n",
	} {
		r := read(t, "a.csv", content, Options{}, record.Defaults())
		if !strings.Contains(fmt.Sprint(r.err), "If a.csv line 2, which holds") {
			t.Errorf("%q: %+v", content, r)
		}
	}
}

func TestOtherListsAndSheetsOfPostsAreReported(t *testing.T) {
	book := excelize.NewFile()
	defer book.Close()
	for sheet, column := range map[string]string{"Sheet1": "text", "Replies": "text", "Users": "name"} {
		must(book.NewSheet(sheet))
		must(book, book.SetSheetRow(sheet, "A1", &[]string{"id", column}))
		must(book, book.SetSheetRow(sheet, "A2", &[]string{"1", "a"}))
	}
	workbook := must(book.WriteToBuffer()).String()
	const lists = `{"early":[{"id":1},{"text":"a"}],"posts":[{"text":"b"}],"users":[{"id":1}],"more":[{"body":"c"}]}`
	for _, c := range []struct {
		content string
		opts    Options
		want    []string
	}{
		{content: lists, want: []string{"early", "more"}}, {content: lists, opts: Options{Array: "posts"}},
		{content: workbook, want: []string{"Replies"}}, {content: workbook, opts: Options{Sheet: "Replies"}},
	} {
		var got []string
		c.opts.Unread = func(part Unread) { got = append(got, part.Name) }
		if r := read(t, "a", c.content, c.opts, record.Defaults()); r.err != nil || !slices.Equal(got, c.want) {
			t.Errorf("got %q and %v, want %q", got, r.err, c.want)
		}
	}
}
