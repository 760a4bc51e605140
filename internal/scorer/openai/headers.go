package openai

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"unicode"
)

var headerName = regexp.MustCompile("^[0-9A-Za-z!#$%&'*+.^_`|~-]+$")

// ParseHeaders reads lines of "Name: Value". As in the official SDKs, the last line of a name counts. They drop a
// line without a colon, which is an error here. No error quotes a line, since it may hold a secret.
func ParseHeaders(lines string) (http.Header, error) {
	header := http.Header{}
	for i, line := range strings.Split(lines, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		name, value, found := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		if !found || !headerName.MatchString(name) {
			return nil, fmt.Errorf("line %d is not a header: write each on a line of its own, as Name: Value", i+1)
		}
		if strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }) {
			return nil, fmt.Errorf("line %d holds a control character: copy the header again", i+1)
		}
		header.Set(name, value)
	}
	return header, nil
}

// setHeaders lets the configured headers replace all others but those that say how a body is encoded.
func (c *Client) setHeaders(req *http.Request, contentType string) {
	req.Header.Set("User-Agent", "modpipe")
	if c.cfg.APIKey != "" {
		req.Header.Set("Authorization", "Bearer "+c.cfg.APIKey)
	}
	for name, values := range c.headers {
		req.Header[name] = values
	}
	if host := c.headers.Get("Host"); host != "" {
		req.Host = host
	}
	req.Header.Del("Accept-Encoding") // The transport unpacks only what it has asked for itself.
	if contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
}
