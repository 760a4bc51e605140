package openai

import (
	"cmp"
	"encoding/json"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const (
	maxQuoteRunes = 500
	// maxScanBytes bounds the work on an error's body, and leaves room for a page's styles before its text.
	maxScanBytes = 256 << 10
	// A secret below shortSecret bytes is hidden only as a whole word, or a header of "1" would garble every figure.
	shortSecret = 6
	// maskedKey matches a key of which a server shows both ends.
	maskedKey = `[\w-]+\*{3,}[\w-]*`
)

var (
	htmlPage   = regexp.MustCompile(`(?i)^\s*<[a-z!?]`)
	htmlMarkup = regexp.MustCompile(`(?is)<script.*?(?:</script>|$)|<style.*?(?:</style>|$)|<!--.*?-->|<[^>]*>`)
	plainWord  = regexp.MustCompile(`^\w(?:.*\w)?$`)
)

// secretPattern matches the key, the headers' values and the base URL's credentials, in the forms in which a server
// may echo them.
func secretPattern(key string, headers http.Header, base *url.URL) *regexp.Regexp {
	password, _ := base.User.Password()
	secrets := []string{key, password}
	for _, group := range []map[string][]string{headers, base.Query()} {
		for _, values := range group {
			secrets = append(secrets, values...)
		}
	}
	var forms []string
	for _, secret := range secrets {
		// A server may echo only the token of "Bearer token", or one value of a cookie or a JSON object.
		parts := strings.FieldsFunc(secret, func(r rune) bool { return strings.ContainsRune(" \t,;=\"", r) })
		parts = slices.DeleteFunc(parts, func(part string) bool { return len(part) < shortSecret })
		for _, s := range append(parts, secret) {
			quoted, _ := json.Marshal(s) // A string cannot fail.
			escaped := string(quoted[1 : len(quoted)-1])
			forms = append(forms, s, escaped, strings.ReplaceAll(escaped, "/", `\/`), url.QueryEscape(s),
				url.PathEscape(s), html.EscapeString(s))
		}
	}
	// The longest go first, since one secret can begin with another.
	slices.SortFunc(forms, func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) })
	patterns := []string{maskedKey}
	for _, form := range slices.Compact(forms) {
		pattern := regexp.QuoteMeta(string([]rune(form))) // A pattern must be valid UTF-8.
		if len(form) < shortSecret && plainWord.MatchString(form) {
			pattern = `\b` + pattern + `\b`
		}
		if form != "" {
			patterns = append(patterns, pattern)
		}
	}
	return regexp.MustCompile("(?i)" + strings.Join(patterns, "|"))
}

func (c *Client) hideSecrets(text string) string {
	return c.secrets.ReplaceAllLiteralString(text, "[secret]")
}

// quote makes a server's words one short line without secrets, markup or terminal controls. It may still hold a post.
func (c *Client) quote(text string) string {
	text = c.hideSecrets(text[:min(len(text), maxScanBytes)])
	if htmlPage.MatchString(text) {
		text = c.hideSecrets(html.UnescapeString(htmlMarkup.ReplaceAllLiteralString(text, " ")))
	}
	words := strings.FieldsFunc(strings.ToValidUTF8(text, " "), func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r)
	})
	line := []rune(strings.Join(words, " "))
	if len(line) > maxQuoteRunes {
		return string(line[:maxQuoteRunes]) + "..."
	}
	return string(line)
}
