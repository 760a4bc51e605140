package store

import "slices"

// categories is in the order of modpipe.known_categories(). Bit sets and cache entries depend on it: only append.
var categories = [...]string{
	"harassment", "harassment/threatening", "hate", "hate/threatening", "illicit", "illicit/violent",
	"self-harm", "self-harm/instructions", "self-harm/intent", "sexual", "sexual/minors", "violence", "violence/graphic",
}

var categoryIndex = func() map[string]int {
	index := map[string]int{}
	for i, name := range categories {
		index[name] = i
	}
	return index
}()

// Categories returns the categories that have a column of their own in the views, as the API spells
// them. The column's name has "_" for each "/" and "-".
func Categories() []string { return slices.Clone(categories[:]) }
