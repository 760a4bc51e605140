package pipeline

import (
	"hash/crc32"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxChunkChars  = 1999
	maxChunkTokens = 1500
	// A phrase of up to overlapChars characters lies whole in some chunk.
	overlapChars = 160
	// borderSearch is how much further back a chunk may start in order to start at a word.
	borderSearch = 40
	// imageTokens is what one image is reported to cost.
	imageTokens = 4800
)

// chunk is the part of a text from start up to end, counted in characters.
type chunk struct {
	text       string
	start, end int
}

func (c chunk) tokens() int {
	if len(c.text) == c.end-c.start { // The text is all ASCII.
		return (len(c.text) + 3) / 4
	}
	return estimateTokens(c.text)
}

// quarterTokens estimates a character's cost: four bytes a token for alphabets, a token for an
// ideograph or syllable, two for an emoji.
func quarterTokens(r rune) int {
	if r < utf8.RuneSelf {
		return 1
	}
	return 1 << (utf8.RuneLen(r) - 1)
}

func estimateTokens(s string) int {
	quarters := 0
	for _, r := range s {
		quarters += quarterTokens(r)
	}
	return (quarters + 3) / 4
}

// split cuts valid UTF-8 into overlapping chunks that together cover it.
func split(text string) []chunk {
	if len(text) <= maxChunkChars {
		return []chunk{{text: text, end: utf8.RuneCountInString(text)}}
	}
	runes := []rune(text)
	var chunks []chunk
	for start := 0; ; {
		end := reach(runes, start)
		if end < len(runes) {
			end = bestCut(runes, (start+end)/2, end)
		}
		chunks = append(chunks, chunk{text: string(runes[start:end]), start: start, end: end})
		if end == len(runes) {
			return chunks
		}
		start = bestCut(runes, end-overlapChars-borderSearch, end-overlapChars)
	}
}

// reach returns the furthest end that keeps a chunk from start within its limits.
func reach(runes []rune, start int) int {
	end := start
	quarters := 0
	for end < len(runes) && end-start < maxChunkChars {
		quarters += quarterTokens(runes[end])
		if quarters > 4*maxChunkTokens {
			break
		}
		end++
	}
	return end
}

// bestCut returns the best border from lo to hi. Among equals, a hash of the text before the border
// decides, not its place: after an edit the cuts fall back into step and later chunks stay cached.
func bestCut(runes []rune, lo, hi int) int {
	best := hi
	bestRank := insideCharacter
	bestHash := uint32(0)
	for i := hi; i >= lo; i-- {
		rank := borderRank(runes, i)
		if rank == insideCharacter || rank < bestRank {
			continue
		}
		h := crc32.ChecksumIEEE([]byte(string(runes[max(i-64, 0):i])))
		if rank > bestRank || h > bestHash {
			best = i
			bestRank = rank
			bestHash = h
		}
	}
	return best
}

const (
	insideCharacter = iota
	betweenCharacters
	betweenWords
	betweenSentences
)

// borderRank rates a cut before runes[i].
func borderRank(runes []rune, i int) int {
	before := runes[i-1]
	next := runes[i]
	switch {
	case joined(runes, i):
		return insideCharacter
	case before == '\n', strings.ContainsRune("。！？", before):
		return betweenSentences
	case unicode.IsSpace(before) && strings.ContainsRune(".!?…।؟۔", runes[i-2]):
		return betweenSentences
	case unicode.IsSpace(before) && !unicode.IsSpace(next), strings.ContainsRune("，、；：", before):
		return betweenWords
	default:
		return betweenCharacters
	}
}

// joined reports whether runes[i] continues the character that a reader sees before it: an accent,
// a part of an emoji, a Hangul letter, or the second half of a flag.
func joined(runes []rune, i int) bool {
	const joiner = '\u200d'
	r := runes[i]
	if r == joiner || runes[i-1] == joiner || unicode.IsMark(r) ||
		0x1f3fb <= r && r <= 0x1f3ff || 0xe0020 <= r && r <= 0xe007f || 0x1160 <= r && r <= 0x11ff {
		return true
	}
	halves := 0
	for halves <= i && halves < maxChunkChars && unicode.Is(unicode.Regional_Indicator, runes[i-halves]) {
		halves++
	}
	return halves > 0 && halves%2 == 0
}
