package archive

import (
	"html"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
	"golang.org/x/text/encoding/charmap"

	"github.com/modpipe/modpipe/internal/source/record"
)

// export is a platform's export, with the settings that read it. docs/backfill.md has a line for each.
type export struct {
	name string
	// Where the records lie in a wrapper, the file's start must match all the signs.
	signs   []string
	records string
	// The first rows must have all the fields in has, or values given as FIELD=VALUE, and none in lacks.
	has, lacks []string

	id, time    string
	text, where []string
	// scope is the field whose value goes before an id that is unique only there. folder is the file's folder.
	scope string
	// convert makes plain text of single fields, and plain of the joined text.
	convert map[string]func(gjson.Result) gjson.Result
	plain   func(string) string
	// markup is set if those only undo HTML, so that --html takes their place.
	markup bool
	// nested is set if records may hold replies. Other platforms' lists hold only attachments and the like.
	nested bool
}

const folder = "@folder"

var (
	telegramSigns = []string{`"messages":\s*\[`, `"(date_unixtime|text_entities|from_id)":`}
	telegramText  = map[string]func(gjson.Result) gjson.Result{"text": joinRuns}
	telegramWhere = []string{"type=message"}
)

// exports are tried in order.
var exports = []export{
	{
		name: "Slack", has: []string{"type=message", "ts"}, lacks: []string{"id"},
		id: "ts", scope: folder, time: "ts",
		text: []string{"text", "attachments.pretext", "attachments.title", "attachments.text"},
		where: []string{"subtype=", "subtype=thread_broadcast", "subtype=file_share", "subtype=me_message",
			"subtype=bot_message"},
		convert: map[string]func(gjson.Result) gjson.Result{"attachments": withoutPreviews}, plain: fromSlack,
	},
	{
		name: "Discord", signs: []string{`^\s*\{\s*"guild":`, `"channel":`}, records: "messages",
		id: "id", time: "timestamp", text: []string{"content|embeds.description"},
		where: []string{"type=Default", "type=Reply", "type=19", "type=20", "type=23", "type="},
	},
	{name: "Discord", has: []string{"ID", "Timestamp", "Contents", "Attachments"}, id: "ID", time: "Timestamp",
		text: []string{"Contents"}},
	{
		name: "Telegram", signs: []string{`^\s*\{\s*"(about|chats)":`,
			`"(personal_information|chats|contacts)":\s*\{`}, records: "messages",
		id: "id", scope: "parent.id", time: "date_unixtime|date",
		text:  []string{"text", "poll.question", "poll.answers.text"},
		where: telegramWhere, convert: telegramText,
	},
	{
		name: "Telegram", signs: telegramSigns, records: "messages", has: []string{"type", "date"},
		id: "id", time: "date_unixtime|date", text: []string{"text", "poll.question", "poll.answers.text"},
		where: telegramWhere, convert: telegramText,
	},
	{
		name: "Reddit", has: []string{"subreddit", "selftext|body"}, lacks: []string{"text"}, nested: true,
		id: "id", time: "created_utc", text: []string{"title", "selftext|body"}, plain: fromReddit,
	},
	{
		name: "Reddit", signs: []string{`^\s*\[?\s*\{\s*"kind":\s*"Listing"`}, records: "children", nested: true,
		id: "data.id", time: "data.created_utc", text: []string{"data.title", "data.selftext|data.body"},
		plain: fromReddit,
	},
	{
		name: "X", has: []string{"tweet.id_str", "tweet.full_text"},
		id: "tweet.id_str", time: "tweet.created_at", text: []string{"tweet.full_text"}, plain: fromEntities,
	},
	{
		name: "X", has: []string{"noteTweet.noteTweetId"},
		id: "noteTweet.noteTweetId", time: "noteTweet.createdAt", text: []string{"noteTweet.core.text"},
		plain: fromEntities,
	},
	{
		name: "X", signs: []string{`^\s*\[\s*\{\s*"dmConversation"`}, records: "messages",
		id: "messageCreate.id", time: "messageCreate.createdAt", text: []string{"messageCreate.text"},
		plain: fromEntities,
	},
	{
		name: "X", has: []string{"id_str|edit_history_tweet_ids", "full_text|text"},
		id: "id_str|id", text: []string{"note_tweet.text|extended_tweet.full_text|full_text|text"}, plain: fromEntities,
	},
	{
		name: "Messenger or Instagram", signs: []string{`"participants":`, `"sender_name":`, `"timestamp_ms":`},
		records: "messages",
		time:    "timestamp_ms", text: []string{"content"},
		where: []string{"type=", "type=Generic", "type=Share", "call_duration="},
		plain: fromLatin1,
	},
	{
		name: "Instagram", signs: []string{`^\s*\{\s*"comments_reels_comments":`}, records: "comments_reels_comments",
		time: "string_map_data.Time.timestamp", text: []string{"string_map_data.Comment.value"}, plain: fromLatin1,
	},
	{
		name: "Instagram", has: []string{"string_map_data.Comment.value"},
		time: "string_map_data.Time.timestamp", text: []string{"string_map_data.Comment.value"}, plain: fromLatin1,
	},
	{
		name: "Instagram", has: []string{"media.uri", "media.creation_timestamp"}, lacks: []string{"text"},
		time: "creation_timestamp|media.0.creation_timestamp", text: []string{"title|media.title"}, plain: fromLatin1,
	},
	{
		name: "Stack Exchange", signs: []string{`<(posts|comments)>\s*<row [^>]*\bCreationDate=`}, records: "row",
		id: "Id", time: "CreationDate", text: []string{"Title", "Body|Text"},
		convert: map[string]func(gjson.Result) gjson.Result{"Body": fromHTML}, markup: true,
	},
	{
		name: "WordPress", signs: []string{`xmlns:wp=["']https?://wordpress\.org/export/`}, records: "wp:comment",
		id: "wp:comment_id", time: "wp:comment_date_gmt", text: []string{"wp:comment_content"},
		where: []string{"wp:comment_type!=pingback", "wp:comment_type!=trackback"},
		plain: record.FromHTML, markup: true,
	},
	{
		name: "Disqus", signs: []string{`<disqus\s[^>]*disqus\.com`}, records: "disqus.post",
		id: "dsq:id", time: "createdAt", text: []string{"message"}, plain: record.FromHTML, markup: true,
	},
	{
		name: "mbox", has: []string{"message_id", "from", "subject", "body", "date"}, lacks: []string{"id", "text"},
		id: "message_id", time: "date", text: []string{"subject", "body"},
	},
}

func fromHTML(value gjson.Result) gjson.Result {
	return record.Cell("", record.FromHTML(value.Str)).Value
}

// entity matches the few that X, Slack and Reddit write. Any other was typed by the author.
var entity = regexp.MustCompile(`&(amp|lt|gt);`)

func fromEntities(text string) string { return entity.ReplaceAllStringFunc(text, html.UnescapeString) }

// takenDown matches what Reddit puts in place of a text.
var takenDown = regexp.MustCompile(`(^|\n\n)\[(removed|deleted)\]$`)

func fromReddit(text string) string { return fromEntities(takenDown.ReplaceAllString(text, "")) }

// slackLink matches a mention or a link, with its kind, its target and its label.
var slackLink = regexp.MustCompile(`<([@#!]?)([^<>|]*)(?:\|[@#]?([^<>]*))?>`)

func fromSlack(text string) string {
	return fromEntities(slackLink.ReplaceAllStringFunc(text, func(link string) string {
		parts := slackLink.FindStringSubmatch(link)
		kind, shown := strings.Replace(parts[1], "!", "@", 1), parts[2]
		if parts[3] != "" {
			shown = parts[3]
		}
		return kind + shown
	}))
}

// withoutPreviews drops the attachments that Slack itself made from a linked page.
func withoutPreviews(attachments gjson.Result) gjson.Result {
	var own []string
	for _, a := range attachments.Array() {
		preview := a.Get("original_url").Exists() || a.Get("from_url").Exists()
		if !preview || a.Get("is_share").Bool() {
			own = append(own, a.Raw)
		}
	}
	return gjson.Parse("[" + strings.Join(own, ",") + "]")
}

// joinRuns joins a text that Telegram gives as a list of plain and styled pieces.
func joinRuns(value gjson.Result) gjson.Result {
	var text strings.Builder
	for _, run := range value.Array() {
		text.WriteString(run.Str + run.Get("text").Str)
	}
	return record.Cell("", text.String()).Value
}

// fromLatin1 undoes Meta's habit of writing each byte of UTF-8 as a character. Text that is right already stays.
func fromLatin1(text string) string {
	if original, err := charmap.ISO8859_1.NewEncoder().String(text); err == nil && utf8.ValidString(original) {
		return original
	}
	return text
}
