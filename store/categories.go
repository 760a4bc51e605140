package store

import "slices"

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
