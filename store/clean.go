package store

import (
	"bytes"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
)

// clean replaces what Postgres refuses in text.
func clean(s string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(s, "\ufffd"), "\x00", "\ufffd")
}

// jsonToken matches the strings and numbers of valid JSON.
var jsonToken = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|-?[0-9][0-9.eE+-]*`)

// cleanJSON returns data in a form that jsonb accepts, or "" for none. NUL and lone surrogates become
// U+FFFD, and a number beyond the range of numeric becomes a string, as does data that is not JSON.
func cleanJSON(data []byte) string {
	if len(data) == 0 {
		return ""
	}
	if !json.Valid(data) {
		return quote(string(data))
	}
	if !mayOffend(data) {
		return clean(string(data))
	}
	return jsonToken.ReplaceAllStringFunc(string(data), func(token string) string {
		var s string
		if token[0] == '"' && json.Unmarshal([]byte(token), &s) == nil {
			return quote(s)
		}
		_, exponent, _ := strings.Cut(strings.ToLower(token), "e")
		if e, _ := strconv.Atoi(exponent); len(token) > maxDigits || e > maxDigits || e < -maxDigits {
			return quote(token)
		}
		return token
	})
}

const maxDigits = 1000

// mayOffend is a quick test that spares ordinary metadata the rewriting.
func mayOffend(data []byte) bool {
	if len(data) > maxDigits || bytes.Contains(data, []byte(`\u`)) {
		return true
	}
	for i := 1; i < len(data); i++ {
		if data[i]|0x20 == 'e' && '0' <= data[i-1] && data[i-1] <= '9' {
			return true
		}
	}
	return false
}

func quote(s string) string {
	data, _ := json.Marshal(clean(s)) // A string always marshals.
	return string(data)
}
