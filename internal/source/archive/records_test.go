package archive

import (
	"errors"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/source/record"
)

func with(change func(*record.Fields)) record.Fields {
	fields := record.Defaults()
	change(&fields)
	return fields
}

func textFrom(paths ...string) record.Fields { return with(func(f *record.Fields) { f.Text = paths }) }

func where(conditions ...string) record.Fields {
	return with(func(f *record.Fields) { f.Where = conditions })
}

func TestRecordsAreFoundAnywhere(t *testing.T) {
	plain := record.Defaults()
	for _, c := range []struct {
		name, content, records string
		fields                 record.Fields
		want                   string
	}{
		{"lists in lists.json", `{"a":[{"b":{"list":[{"id":1,"text":"x"}]}},{"b":{"list":[{"id":2,"text":"y"}]}}]}`,
			"b.list", plain, "1 x\n2 y\n"},
		{"each line.jsonl", "{\"m\":[{\"id\":1,\"text\":\"x\"}]}\n{\"m\":[\n{\"n\":1}\n{\"m\":[]}\n", "m", plain,
			"1 x\ninvalid_json@line 2\nmissing_text@line 3\n"},
		{"owner's fields.json", `{"topic":"T","m":[{"id":1,"text":"x"}]}`, "m", textFrom("parent.topic", "text"),
			"1 T\n\nx\n"},
		{"across lists.jsonl", `{"id":1,"turns":[{"content":"x"},{"tool":1},{"content":"y"}]}` + "\n" +
			`{"id":2,"turns":[]}`, "", textFrom("turns.content"), "1 x\n\ny\n2 \n"},
		{"list in a cell.csv", "id,turns\n1,\"[{\"\"content\"\":\"\"x\"\"}]\"\n", "", textFrom("turns.content"),
			"1 x\n"},
		{"replies.json", `[{"id":1,"text":"x","kids":[{"id":2,"text":"y","kids":[{"id":3,"text":"z","kids":[]}]}]},
			{"id":4,"text":"w","poll":[{"id":1,"text":"An option"}]}]`, "", plain, "1 x\n2 y\n3 z\n4 w\n"},
		{"joined replies.json", `[{"id":1,"text":"x","replies":[{"id":2,"text":"y"}]}]`, "",
			textFrom("text", "replies.text"), "1 x\n\ny\n"},
		{"children.xml",
			`<a><post id="1"><text lang="en">x &amp; &eacute;&#x1B;y</text></post><post id="2"><text/></post></a>`,
			"post", plain, "1 x & é y\n2 \n"},
		{"own text.xml", `<a><c id="1">one<br/>two <b>three</b></c></a>`, "c", plain, "1 one\n\ntwo three\n"},
		{"nested.xml", `<a><c id="1"><text>x</text><replies><c id="2"><text>y</text></c></replies></c></a>`, "c", plain,
			"1 x\n2 y\n"},
		{"prefixes.xml", `<n:a xmlns:n="u"><n:c><n:id>1</n:id><n:text>x</n:text></n:c></n:a>`, "c", plain, "1 x\n"},
		{"declared.xml", "<?xml version='1.0' encoding='windows-1251'?><a><c id='1' text='\xc4\xe0'/></a>", "c", plain,
			"1 Да\n"},
		{"converted.xml", "<?xml version='1.0' encoding='windows-1251'?><a><c id='1' text='Да'/></a>", "c", plain,
			"1 Да\n"},
		{"mongo.json", `{"_id":{"$oid":"ab"},"text":"x","created_at":{"$date":{"$numberLong":"1711377000000"}}}`, "",
			plain, "ab x" + at},
		{"where.csv", "id,kind,text\n1,post,x\n2,like,y\n3,edit,z\n", "", where("kind=post", "kind=edit"),
			"1 x\n \n3 z\n"},
		{"where not.jsonl", `{"id":1,"text":"x","spam":false}` + "\n" + `{"id":1,"spam":true}`, "", where("spam!=true"),
			"1 x\n \n"},
		{"html.csv", "id,text\n1,<p>a &lt; b</p><script>c</script><p>d<br>e</p>\n", "",
			with(func(f *record.Fields) { f.HTML = true }), "1 a < b\n\nd\ne\n"},
	} {
		if r := read(t, c.name, c.content, Options{Records: c.records}, c.fields); r.err != nil || r.posts != c.want {
			t.Errorf("%s: got %q and %v, want %q", c.name, r.posts, r.err, c.want)
		}
	}
}

func TestDoubtfulReadingsAreAnnounced(t *testing.T) {
	r := read(t, "a.csv", "id,text\n1,<p>a</p>\n", Options{}, record.Defaults())
	if r.posts != "1 <p>a</p>\n" || !strings.Contains(r.notes, "--html") {
		t.Errorf("markup: %+v", r)
	}
	r = read(t, "a.csv", "id,text,kind\n1,a,post\n", Options{}, where("kind=Post"))
	if !strings.Contains(r.notes, "no row meets --where") {
		t.Errorf("a condition that nothing meets: %+v", r)
	}
}

func TestWhatIsNotUnderstoodIsRefused(t *testing.T) {
	plain := record.Defaults()
	const deep = 100_000
	for _, c := range []struct {
		name, content, records string
		fields                 record.Fields
		want                   string
		side                   bool
	}{
		{"a.csv", "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "", plain, "git lfs pull",
			false},
		{"a.db", "SQLite format 3\x00\x10\x00\x01", "", plain, "SQLite", false},
		{"dump", "-- MySQL dump 10.13\nINSERT INTO posts VALUES (1,'a');\n", "", plain, "SQL dump", false},
		{"a.csv", "<!DOCTYPE html>\n<html><body>Sign in</body></html>", "", plain, "web page", true},
		{"run", "#!/bin/sh\necho hello\n", "", plain, "script", true},
		{"a.txt", "{'id': 1, 'text': 'a'}\n", "", plain, "json.dumps", false},
		{"a.log", "a=1\nb=2\nc=3\n", "", plain, "look like data", true},
		{"a.txt", "One remark\nAnd another\n", "", textFrom("body"), "a field flag was given", true},
		{"a.txt", "One remark\nAnd another\n", "", where("a=b"), "a field flag was given", true},
		{"a.csv", cleanCSV, "post", plain, "--records is for JSON and XML", true},
		{"a.csv", cleanCSV, "", where("kind=post"), `no field "kind"`, false},
		{"users.json", `[{"id":1,"name":"a"}]`, "", plain, `no field "text"`, true},
		{"a.jsonl", "{\"m\":[{\"text\":\"a\"}]}\n{\"m\":[]}", "", plain, "--records names a list", true},
		{"a.json", `{"m":[{"text":"a"}]}`, "n", plain, `its lists, which are ["m"]`, true},
		{"a.json", `{"m":[{"text":"a\q"},{"text":"b"}]}`, "", plain, "line 1 is not valid JSON", false},
		{"a.json", `{"m":[{"text":"a"}`, "m", plain, "ends early", false},
		{"a.json", `[{"id":1,"text":"a","replies":[{"id":1,"text":"b"}]}]`, "", plain, "share ids", false},
		{"a.json", strings.Repeat(`{"a":`, deep), "m", plain, "nested deeper", false},
		{"a.xml", "<a><post>a</post><post>b</post></a>", "", plain, `--records to the element`, true},
		{"a.xml", "<a><post>a</post><post>b", "post", plain, "cut short", false},
		{"a.xml", "<a><post>a</post><post>b</a>", "post", plain, "not the open one", false},
		{"a.xml", strings.Repeat("<a>", deep), "post", plain, "nested deeper", false},
		{"a.xml", `<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a><p>&y;</p></a>`, "p", plain, "entities",
			false},
		{"a.xml", `<!DOCTYPE a [<!ENTITY x SYSTEM "other.txt">]><a><p>&x;</p></a>`, "p", plain, "never expanded",
			false},
	} {
		r := read(t, c.name, c.content, Options{Records: c.records}, c.fields)
		if r.err == nil || !strings.Contains(r.err.Error(), c.want) || errors.Is(r.err, ErrNoPosts) != c.side {
			t.Errorf("%.40q: got %q and %v, want an error with %q (side file: %t)", c.content, r.posts, r.err, c.want,
				c.side)
		}
	}
}

func TestSkippingCountsReplies(t *testing.T) {
	path := written(t, "a.jsonl", `{"id":1,"text":"a","replies":[{"id":2,"text":"b"},{"id":3,"text":"c"}]}`)
	posts, err := NewReader(localInput(path), Options{}, record.Defaults(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer posts.Close()
	if err := posts.Skip(2); err != nil {
		t.Fatal(err)
	}
	if m, err := posts.Next(); err != nil || m.ID != "3" || m.Version.Seq != 3 {
		t.Errorf("got %+v and %v, want the second reply as row 3", m, err)
	}
}

func FuzzRecords(f *testing.F) {
	for _, seed := range []string{
		`{"a":[{"m":[` + row3 + `]}]}`, `{"m":[]}` + "\n" + `{"m":["a"]}`, `<a><m id="1">x<m>y</m><b c="d"/></m></a>`,
		`<m><text><![CDATA[<p>a &amp; b]]></text></m>`,
	} {
		f.Add(seed)
	}
	fields := with(func(f *record.Fields) { f.HTML = true })
	f.Fuzz(func(t *testing.T, content string) {
		if r := read(t, "f", content, Options{Records: "m"}, fields); r.err == nil && r.posts == "" {
			t.Errorf("neither rows nor a reason: %+v", r)
		}
	})
}
