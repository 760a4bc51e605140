package builtin

import (
	"math"
	"unicode"
)

// Buckets is how many features there are. Each n-gram is hashed to one, so the weights hold no text.
const Buckets = 1 << 18

// Features are the buckets of a text's words, its pairs of words, and the runs of 3 to 5 characters in its words.
type Features []uint32

// Scale keeps the sum over a long text comparable with that over a short one. The constant keeps a word or two from
// counting as much as a sentence.
func (f Features) Scale() float64 { return 1 / math.Sqrt(float64(len(f)+50)) }

// Extract appends the features of a text to f.
func Extract(f Features, text string) Features {
	const boundary = ' '
	word := append(make([]rune, 0, 32), boundary)
	var previous uint32
	flush := func() {
		if len(word) > 1 {
			f, previous = appendWord(f, append(word, boundary), previous)
			word = word[:1]
		}
	}
	for _, r := range text {
		switch {
		case 'a' <= r && r <= 'z', r == '*': // A star often stands for a letter.
			word = append(word, r)
		case unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r):
			word = append(word, unicode.ToLower(r))
		case r != '\'' && r != '’':
			flush()
		}
	}
	flush()
	return f
}

// appendWord takes a word between its boundaries, with the hash of the word before it. It returns the word's own hash.
func appendWord(f Features, word []rune, previous uint32) (Features, uint32) {
	const wordSeed, runSeed = 1, 2
	whole := uint32(wordSeed)
	for start, first := range word {
		whole = mix(whole, uint32(first))
		run := uint32(runSeed)
		for i, r := range word[start:min(start+5, len(word))] {
			if run = mix(run, uint32(r)); i >= 2 {
				f = append(f, bucket(run))
			}
		}
	}
	return append(f, bucket(whole), bucket(mix(mix(previous, 0), whole))), whole
}

// mix is a step of the FNV-1a hash.
func mix(hash, value uint32) uint32 { return (hash ^ value) * 16777619 }

// bucket takes the high bits of a product, which depend on all bits of the hash.
func bucket(hash uint32) uint32 { return uint32(uint64(hash*2654435761) * Buckets >> 32) }
