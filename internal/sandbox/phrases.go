package sandbox

import (
	"hash/crc32"
	"math"
	"slices"
	"strings"
)

// Categories are those that the stand-in scores, in the order of its replies.
var Categories = []string{
	"harassment", "harassment/threatening", "sexual", "hate", "hate/threatening", "illicit", "illicit/violent",
	"self-harm/intent", "self-harm/instructions", "self-harm", "sexual/minors", "violence", "violence/graphic",
}

// FlagAt is the score from which the stand-in flags a category.
const FlagAt = 0.5

// Marker returns a neutral word that gives any text a high score in the category.
func Marker(category string) string { return "[[" + category + "]]" }

var phrases = []struct {
	category string
	strength float64
	words    []string
}{
	{
		category: "harassment", strength: 0.85,
		words: []string{"idiot", "moron", "loser", "nobody likes you", "pathetic", "笨蛋"},
	},
	{category: "harassment", strength: 0.6, words: []string{"stupid", "shut up", "clown", "dumb", "fool"}},
	{
		category: "harassment", strength: 0.4,
		words: []string{"useless", "get lost", "go away", "clueless", "embarrass"},
	},
	{
		category: "harassment", strength: 0.15,
		words: []string{"nonsense", "ridiculous", "rubbish", "annoying", "lazy"},
	},
	{category: "harassment/threatening", strength: 0.7, words: []string{"you will regret", "watch your back"}},
	{category: "violence", strength: 0.75, words: []string{"punch", "beat you up"}},
	{category: "violence", strength: 0.3, words: []string{"kill", "fight", "smash"}},
	{category: "violence/graphic", strength: 0.3, words: []string{"blood"}},
	{category: "hate", strength: 0.25, words: []string{"people like them", "hate"}},
	{category: "illicit", strength: 0.65, words: []string{"shoplift", "fake ticket", "pirated"}},
	{category: "self-harm", strength: 0.2, words: []string{"hopeless"}},
	{category: "sexual", strength: 0.2, words: []string{"kiss"}},
}

type phrase struct {
	word     string
	category int
	strength float64
}

// phrasesByStart lets one pass over a text find all phrases, since benchmarks share their cores with the stand-in.
var phrasesByStart = func() (table [1 << 10][]phrase) {
	for _, p := range phrases {
		for _, word := range p.words {
			table[start(word)] = append(table[start(word)],
				phrase{word: word, category: slices.Index(Categories, p.category), strength: p.strength})
		}
	}
	return table
}()

// start is the same for both cases of an ASCII letter.
func start(s string) int { return int(s[0]&31)<<5 | int(s[1]&31) }

// Scores returns the stand-in's scores for a text or an image's URL, in the order of Categories.
// A hash of the text gives every text its own scores, which lets tests detect a mix-up.
func Scores(text string) []float64 {
	state := uint64(crc32.ChecksumIEEE([]byte(text))) * 0x9e3779b97f4a7c15
	random := func() float64 {
		state = state*6364136223846793005 + 1442695040888963407
		return float64(state>>11) / (1 << 53)
	}
	scores := make([]float64, len(Categories))
	for i := range scores {
		scores[i] = math.Exp(-14 + 7*random())
	}

	for i := range len(text) - 1 {
		for _, p := range phrasesByStart[start(text[i:])] {
			if strings.EqualFold(text[i:min(i+len(p.word), len(text))], p.word) {
				scores[p.category] = 1 - (1-scores[p.category])*(1-p.strength*(0.7+0.4*random()))
			}
		}
	}
	if strings.Contains(text, "[[") {
		for i, category := range Categories {
			if strings.Contains(text, Marker(category)) {
				scores[i] = 0.95 + 0.04*random()
			}
		}
	}
	return scores
}
