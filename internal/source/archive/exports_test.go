package archive

import (
	"regexp"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/internal/source/record"
)

const (
	at = " 2024-03-25T14:30\n"

	telegram = `{"name":"Bakers","type":"private_group","id":7,"messages":[
		{"id":1,"type":"service","date":"2024-03-25T15:00:00","action":"pin_message","text":""},
		{"id":2,"type":"message","date":"2024-03-25T16:30:00","date_unixtime":"1711377000",
		 "text":["Use ",{"type":"bold","text":"rye"}," flour"]}]}`
	stackExchange = `<?xml version="1.0" encoding="utf-8"?><posts>
		<row Id="4" CreationDate="2024-03-25T14:30:00.000" Title="Is a&lt;b?"
		 Body="&lt;p&gt;Oil &amp;amp; salt&lt;/p&gt;"/>
		</posts>`
	wordpress = `<?xml version="1.0"?><rss xmlns:wp="http://wordpress.org/export/1.2/">
		<channel><item><title>Bread</title>
		<wp:comment><wp:comment_id>9</wp:comment_id><wp:comment_author_email>a@example.org</wp:comment_author_email>
		<wp:comment_date>2024-03-25 16:30:00</wp:comment_date>
		<wp:comment_date_gmt>2024-03-25 14:30:00</wp:comment_date_gmt>
		<wp:comment_content><![CDATA[So <em>good</em>]]></wp:comment_content></wp:comment>
		<wp:comment><wp:comment_id>10</wp:comment_id><wp:comment_type>pingback</wp:comment_type>
		<wp:comment_content>Another site's words</wp:comment_content></wp:comment></item></channel></rss>`
	mbox = "From a@example.org Mon Mar 25 14:30:00 2024\nMessage-ID: <m1@example.org>\nIn-Reply-To: " +
		"<m0@example.org>\n" +
		"Date: Mon, 25 Mar 2024 15:30:00 +0100\nSubject: =?iso-8859-1?Q?Cr=E8me?=\n" +
		"Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Type: text/plain; charset=iso-8859-1\n" +
		"Content-Transfer-Encoding: quoted-printable\n\n> Any ideas?\nBr=FBl=E9e\n>From scratch\n" +
		"--b\nContent-Type: application/pdf\nContent-Disposition: attachment\n\nnot a post\n--b--\n"
)

// withoutMadeIDs puts "#" for the ids made from a position, and takes the folder out of Slack's.
func withoutMadeIDs(posts string) string {
	posts = regexp.MustCompile(`(?m)^\d+-[0-9a-f]{12} `).ReplaceAllString(posts, "# ")
	return regexp.MustCompile(`(?m)^\d{3}/`).ReplaceAllString(posts, "folder/")
}

func TestKnownExportsNeedNoFlags(t *testing.T) {
	const skipped = " \n"
	for _, c := range []struct{ platform, file, content, want string }{
		{"Slack", "2024-03-25.json", `[
			{"type":"message","subtype":"channel_join","ts":"1711376000.000100","text":"<@U1> has joined the channel"},
			{"type":"message","ts":"1711377000.000200","text":"Salt &amp; <https://example.org|oil> in <#C1|food>",
			 "attachments":[{"text":"My note"},{"text":"A page's words","original_url":"https://example.org"}]}]`,
			skipped + "folder/1711377000.000200 Salt & oil in #food\n\nMy note" + at},
		{"Discord", "chat.json", `{"guild":{"id":"1"},"channel":{"id":"2"},"messages":[
			{"id":"5","type":"Reply","timestamp":"2024-03-25T15:30:00+01:00","content":"Hello"},
			{"id":"6","type":"ChannelPinnedMessage","timestamp":"2024-03-25T15:30:00+01:00","content":"Pinned."}]}`,
			"5 Hello" + at + skipped},
		{"Discord", "messages.csv", "ID,Timestamp,Contents,Attachments\n5,2024-03-25 14:30:00+00:00,Hello,\n",
			"5 Hello" + at},
		{"Telegram", "result.json", telegram, skipped + "2 Use rye flour" + at},
		{"Telegram", "result.json", `{"about":"All data","chats":{"list":[` + telegram + "," +
			strings.Replace(telegram, `"id":7`, `"id":8`, 1) + `]}}`,
			skipped + "7/2 Use rye flour" + at + skipped + "8/2 Use rye flour" + at},
		{"Reddit", "RS.ndjson",
			`{"id":"a","subreddit":"s","title":"Rye &amp; oats","selftext":"[removed]","created_utc":1711377000}
			{"id":"b","subreddit":"s","body":"A comment","created_utc":"1711377000"}`,
			"a Rye & oats" + at + "b A comment" + at},
		{"Reddit", "thread.json", `[{"kind":"Listing","data":{"children":[{"kind":"t1","data":{"id":"a","body":"Top",
			"created_utc":1711377000.0,"replies":{"kind":"Listing","data":{"children":[
			{"kind":"t1","data":{"id":"b","body":"Below","created_utc":1711377000.0,"replies":""}}]}}}}]}}]`,
			"a Top" + at + "b Below" + at},
		{"X", "tweets.js", `window.YTD.tweets.part0 = [{"tweet":{"id_str":"3","full_text":"1 &lt; 2",
			"created_at":"Mon Mar 25 14:30:00 +0000 2024"}}]`, "3 1 < 2" + at},
		{"X", "stream.jsonl", `{"id_str":"3","text":"The sta…","extended_tweet":{"full_text":"The start and end"}}
			{"id_str":"4","text":"Short","extended_tweet":null}`, "3 The start and end\n4 Short\n"},
		{"Messenger or Instagram", "message_1.json", `{"participants":[{"name":"A"}],"messages":[
			{"sender_name":"A","timestamp_ms":1711377000000,"content":"Cr\u00c3\u00a8me"}]}`, "# Crème" + at},
		{"Instagram", "post_comments_1.json",
			`[{"string_map_data":{"Comment":{"value":"Cr\u00c3\u00a8me"},"Time":{"timestamp":1711377000}}}]`,
			"# Crème" + at},
		{"Stack Exchange", "Posts.xml", stackExchange, "4 Is a<b?\n\nOil & salt" + at},
		{"WordPress", "site.xml", wordpress, "9 So good" + at + skipped},
		{"Disqus", "site.xml", `<disqus xmlns="http://disqus.com" xmlns:dsq="http://disqus.com/disqus-internals">
			<thread dsq:id="1"><message>The page</message></thread>
			<post dsq:id="2"><id/><message><![CDATA[<p>Fine</p>]]></message><createdAt>2024-03-25T14:30:00Z</createdAt>
			<thread dsq:id="1"/></post></disqus>`, "2 Fine" + at},
		{"mbox", "list", mbox, "m1@example.org Crème\n\nBrûlée\nFrom scratch" + at},
	} {
		r := read(t, c.file, c.content, Options{}, record.Defaults())
		if got := withoutMadeIDs(r.posts); r.err != nil || got != c.want {
			t.Errorf("%s, %s: got %q and %v, want %q", c.platform, c.file, got, r.err, c.want)
		}
		if !strings.Contains(r.notes, "an export of "+c.platform) {
			t.Errorf("%s, %s: the settings are not announced in %q", c.platform, c.file, r.notes)
		}
	}
}

func TestFlagsOverrideAnExportsSettings(t *testing.T) {
	fields := record.Defaults()
	fields.Text = []string{"Body"}
	fields.Given = func(flag string) bool { return flag == "html" || flag == "time-field" }
	if r := read(t, "Posts.xml", stackExchange, Options{}, fields); r.posts != "4 <p>Oil &amp; salt</p>\n" {
		t.Errorf("with --html=false: %+v", r)
	}
	fields = record.Defaults()
	fields.Where = []string{"wp:comment_type=pingback"}
	if r := read(t, "site.xml", wordpress, Options{}, fields); r.posts != " \n10 Another site's words\n" {
		t.Errorf("with --where: %+v", r)
	}
	fields = record.Defaults()
	fields.Text = []string{"title"}
	if r := read(t, "site.xml", wordpress, Options{Records: "item"}, fields); withoutMadeIDs(r.posts) != "# Bread\n" {
		t.Errorf("with --records: %+v", r)
	}
}

// A finished checkpoint must count only if the posts that it stored were the right ones.
func TestReadingChangesOnlyWithThePosts(t *testing.T) {
	for content, want := range map[string]string{
		cleanCSV: "",
		`{"id":"b","subreddit":"s","body":"A comment","created_utc":1711377000}`:         "",
		`{"id":"a","subreddit":"s","title":"A","selftext":"b","created_utc":1711377000}`: "Reddit",
		`{"id":1,"text":"a","replies":[{"id":2,"text":"b"}]}`:                            "replies",
		wordpress: "WordPress",
	} {
		if r := read(t, "posts", content, Options{}, record.Defaults()); r.err != nil || r.reading != want {
			t.Errorf("%.40s: got %q and %v, want %q", content, r.reading, r.err, want)
		}
	}
}
