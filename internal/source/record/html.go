package record

import (
	"regexp"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

var (
	markupSign = regexp.MustCompile(`(?i)</(p|a|b|i|div|span|em|strong|li|blockquote)>|<br ?/?>|` +
		`&(amp|lt|gt|quot|#\d+);`)
	blankLines = regexp.MustCompile(`[ \t\r]*\n\s*\n[ \t]*`)
)

// LooksLikeHTML reports whether a text holds common tags or entities.
func LooksLikeHTML(text string) bool { return markupSign.MatchString(text) }

// breaks holds what a reader sees in place of the tags that part the text.
var breaks = func() map[atom.Atom]string {
	table := map[atom.Atom]string{atom.Br: "\n", atom.Li: "\n", atom.Tr: "\n", atom.Td: " ", atom.Th: " ",
		atom.Img: " "}
	for name := range strings.FieldsSeq(`p div blockquote pre hr h1 h2 h3 h4 h5 h6 ul ol dl dt dd table caption section
		article aside header footer main nav figure figcaption details summary address form fieldset option center`) {
		table[atom.Lookup([]byte(name))] = "\n\n"
	}
	return table
}()

// FromHTML returns the text that a reader of some markup sees. Line breaks stay, since comment systems show them.
func FromHTML(markup string) string {
	var text strings.Builder
	tokens := html.NewTokenizer(strings.NewReader(markup))
	for hidden := false; ; {
		switch kind := tokens.Next(); kind {
		case html.ErrorToken:
			// A browser drops a tag that never closes, but in a post it is more likely text such as "a<b".
			text.WriteString(html.UnescapeString(string(tokens.Raw())))
			return strings.TrimSpace(blankLines.ReplaceAllString(text.String(), "\n\n"))
		case html.TextToken:
			if !hidden {
				text.Write(tokens.Text())
			}
		case html.StartTagToken, html.EndTagToken, html.SelfClosingTagToken:
			name, _ := tokens.TagName()
			tag := atom.Lookup(name)
			hidden = kind == html.StartTagToken && (tag == atom.Script || tag == atom.Style || tag == atom.Title)
			if listed := tag == atom.Li || tag == atom.Tr; !listed || kind != html.EndTagToken {
				text.WriteString(breaks[tag])
			}
		default: // Comments and declarations show nothing.
		}
	}
}
