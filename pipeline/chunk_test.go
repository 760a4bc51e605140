package pipeline

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

var characters = []string{
	"a", "word ", "A sentence. ", "\n", "   ", "é", "e\u0301", "ж", "中", "文。", "한", "😀", "👍🏽", "👩‍👩‍👧", "🇩🇪", "कि",
}

// longText returns a text, and the places between the pieces that it was built from.
func longText(t *rapid.T) (string, map[int]bool) {
	var text strings.Builder
	borders := map[int]bool{0: true}
	chars := 0
	for range rapid.IntRange(1, 12).Draw(t, "runs") {
		piece := rapid.SampledFrom(characters).Draw(t, "piece")
		for range rapid.IntRange(1, 1200).Draw(t, "repeats") {
			text.WriteString(piece)
			for i, r := range []rune(piece) {
				chars++
				if r < utf8.RuneSelf && piece != "e\u0301" || r == '文' || i == utf8.RuneCountInString(piece)-1 {
					borders[chars] = true
				}
			}
		}
	}
	return text.String(), borders
}

func TestChunksCoverTheTextWithinTheLimits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, borders := longText(t)
		runes := []rune(text)
		covered := 0
		for i, c := range split(text) {
			switch {
			case c.text != string(runes[c.start:c.end]):
				t.Fatalf("chunk %d is not the text from %d to %d", i, c.start, c.end)
			case c.end-c.start >= 2000 || estimateTokens(c.text) > 1500:
				t.Fatalf("chunk %d has %d characters and %d tokens", i, c.end-c.start, estimateTokens(c.text))
			case c.tokens() != estimateTokens(c.text):
				t.Fatalf("chunk %d counts %d tokens, and its text %d", i, c.tokens(), estimateTokens(c.text))
			case i == 0 && c.start != 0, i > 0 && covered-c.start < overlapChars, c.end <= covered:
				t.Fatalf("chunk %d runs from %d to %d after %d", i, c.start, c.end, covered)
			case !borders[c.start] || !borders[c.end]:
				t.Fatalf("chunk %d, from %d to %d, cuts inside a character", i, c.start, c.end)
			}
			covered = c.end
		}
		if covered != len(runes) {
			t.Fatalf("covered %d of %d characters", covered, len(runes))
		}
	})
}

func TestAPhraseIsCaughtAtAnyPlace(t *testing.T) {
	for filler, phrase := range map[string]string{
		"Calm words here.": "you. are. an. idiot",
		"好":                "你真是个笨蛋",
		"x":                strings.Repeat("y", overlapChars),
	} {
		for before := 0; before < 4200; before += 29 {
			n := before / utf8.RuneCountInString(filler)
			text := strings.Repeat(filler, n) + phrase + strings.Repeat(filler, 2100/utf8.RuneCountInString(filler))
			if !slices.ContainsFunc(split(text), func(c chunk) bool { return strings.Contains(c.text, phrase) }) {
				t.Fatalf("%q after %d fillers lies in no chunk", phrase, n)
			}
		}
	}
}

func prose(sentences int) string {
	var text strings.Builder
	for i := range sentences {
		fmt.Fprintf(&text, "Sentence number %d says very little. ", i)
	}
	return text.String()
}

func TestProseIsCutAtSentences(t *testing.T) {
	for _, c := range split(prose(400)) {
		if !strings.HasSuffix(c.text, ". ") {
			t.Errorf("a chunk ends in %q", c.text[len(c.text)-20:])
		}
	}
}

func TestAnInsertionChangesFewChunks(t *testing.T) {
	text := prose(1000)
	before := split(text)
	changed := 0
	for _, c := range split("A few new words at the very start, and some more. " + text) {
		if !slices.ContainsFunc(before, func(b chunk) bool { return b.text == c.text }) {
			changed++
		}
	}
	if changed > 3 || len(before) < 20 {
		t.Errorf("%d of %d chunks changed", changed, len(before))
	}
}

func TestPackingKeepsOrderAndBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		maxInputs := rapid.IntRange(1, 40).Draw(t, "inputs")
		maxTokens := rapid.IntRange(1, 4000).Draw(t, "tokens")
		all := rapid.SliceOf(rapid.Custom(func(t *rapid.T) *unit {
			if rapid.IntRange(0, 9).Draw(t, "kind") == 9 {
				return &unit{Input: Input{Image: "url", Tokens: imageTokens}}
			}
			return &unit{Input: Input{Text: "text", Tokens: rapid.IntRange(1, 1500).Draw(t, "cost")}}
		})).Draw(t, "units")
		var sent []*unit
		for queue := slices.Clone(all); len(queue) > 0; {
			b := batch{units: take(&queue, fit(queue, maxInputs, maxTokens))}
			hasImage := slices.ContainsFunc(b.units, func(u *unit) bool { return u.Image != "" })
			if n := len(b.units); n == 0 || n > maxInputs || n > 1 && (hasImage || b.tokens() > maxTokens) {
				t.Fatalf("a request has %d inputs and %d tokens", n, b.tokens())
			}
			if len(queue) > 0 && !hasImage && queue[0].Image == "" && len(b.units) < maxInputs &&
				b.tokens()+queue[0].Tokens <= maxTokens {
				t.Fatal("a request left with room for the next input")
			}
			sent = append(sent, b.units...)
		}
		if !slices.Equal(sent, all) {
			t.Fatal("inputs were dropped, doubled or reordered")
		}
	})
}
