// Package stat holds the statistics, as pure functions that can be read and simulated without a database.
//
// A Distribution is a set of scores, with its quantiles, histograms and distances from another. Allocate plans a
// stratified sample. A Survey is the labelled outcome of one, from which a threshold is chosen and measured. Every
// interval from a sample comes from Share, which estimates a ratio over Groups of posts.
//
// The rule everywhere is that a post is flagged if score >= threshold.
package stat
