package stat

// Alpha returns Krippendorff's alpha for nominal values: 1 for full agreement, and 0 for as much as chance gives.
// A unit holds the values that its observers gave it, without the missing ones. Alpha is undefined unless the units
// with two or more values hold at least two different ones.
func Alpha[V comparable](units [][]V) (alpha float64, defined bool) {
	totals := map[V]int{}
	values, observed := 0, 0.0
	for _, unit := range units {
		if len(unit) < 2 {
			continue
		}
		counts := map[V]int{}
		for _, value := range unit {
			counts[value]++
			totals[value]++
		}
		values += len(unit)
		observed += unlikePairs(counts, len(unit)) / float64(len(unit)-1)
	}
	if len(totals) < 2 {
		return 0, false
	}
	expected := unlikePairs(totals, values) / float64(values-1)
	return 1 - observed/expected, true
}

// unlikePairs counts the ordered pairs of different values among n, given how often each occurs.
func unlikePairs[V comparable](counts map[V]int, n int) float64 {
	pairs := int64(n) * int64(n)
	for _, count := range counts {
		pairs -= int64(count) * int64(count)
	}
	return float64(pairs)
}
