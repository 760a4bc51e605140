package report

import (
	"fmt"
	"strings"
	"unicode"
)

// Safe spells out what a terminal would act on: control characters, and those that reorder text.
func Safe(s string) string { return escape(s, "") }

// SafeLines is Safe, but keeps line breaks and tabs.
func SafeLines(s string) string { return escape(s, "\n\t") }

func escape(s, keep string) string {
	var b strings.Builder
	for _, r := range s {
		if (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) && !strings.ContainsRune(keep, r) {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
