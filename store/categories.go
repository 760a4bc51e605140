package store

import (
	"cmp"
	"slices"
	"strings"

	"github.com/modpipe/modpipe/pipeline"
)

// categories is in the order of modpipe.known_categories(). Bit sets and cache entries depend on it: only append.
var categories = [...]string{
	"harassment", "harassment/threatening", "hate", "hate/threatening", "illicit", "illicit/violent",
	"self-harm", "self-harm/instructions", "self-harm/intent", "sexual", "sexual/minors",
	"violence", "violence/graphic",
}

// categoryIndex searches, which is quicker than hashing: most of the names differ in length.
func categoryIndex(name string) (i int, known bool) {
	i = slices.Index(categories[:], name)
	return i, i >= 0
}

// Categories returns the categories that have a column of their own in the views, as the API spells
// them. The column's name has "_" for each "/" and "-".
func Categories() []string { return slices.Clone(categories[:]) }

// byLetters finds a category by its name without case and separators.
var byLetters = func() map[string]string {
	names := map[string]string{}
	for _, name := range categories {
		names[letters(name)] = name
	}
	return names
}()

func letters(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-/_ .:", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// UsualCategory returns the API's spelling of a name that differs from one of Categories only in case and separators,
// such as self_harm_intent. Any other name stays as it is, and so does "selfharm", which is one of Mistral's own.
// The SQL function modpipe.usual_category has the same rule.
func UsualCategory(name string) string {
	if _, known := categoryIndex(name); known || name == "selfharm" {
		return name
	}
	return cmp.Or(byLetters[letters(name)], name)
}

// MergeRespelled returns the scores under their usual names, one for each category. What the usual name gives wins,
// and of several respellings the highest. It does not change scores, and returns it if nothing is respelled.
func MergeRespelled(scores []pipeline.Score) []pipeline.Score {
	isRespelled := func(s pipeline.Score) bool { return UsualCategory(s.Category) != s.Category }
	if !slices.ContainsFunc(scores, isRespelled) {
		return scores
	}
	var merged, respelled []pipeline.Score
	for _, s := range scores {
		if isRespelled(s) {
			respelled = append(respelled, s)
		} else {
			merged = append(merged, s)
		}
	}
	var highest [len(categories)]pipeline.Score
	for _, s := range respelled {
		i, _ := categoryIndex(UsualCategory(s.Category))
		h := &highest[i]
		h.Category, h.Flag, h.Applied = categories[i], max(h.Flag, s.Flag), h.Applied|s.Applied
		if s.Assessed {
			h.Value, h.Assessed = max(h.Value, s.Value), true
		}
	}
	for _, other := range highest {
		if other.Category == "" {
			continue
		}
		if i := slices.IndexFunc(merged, func(s pipeline.Score) bool { return s.Category == other.Category }); i >= 0 {
			merged[i] = fillGaps(merged[i], other)
		} else {
			merged = append(merged, other)
		}
	}
	return merged
}

func fillGaps(usual, other pipeline.Score) pipeline.Score {
	if !usual.Assessed {
		usual.Value, usual.Assessed = other.Value, other.Assessed
	}
	usual.Flag = cmp.Or(usual.Flag, other.Flag)
	usual.Applied = cmp.Or(usual.Applied, other.Applied)
	if usual.Applied == pipeline.AppliedReported && usual.Flag != pipeline.FlagTrue {
		return pipeline.Score{Category: usual.Category, Applied: usual.Applied} // No input type means "not assessed".
	}
	return usual
}
