package stat

// Strata are the lower edges of the score ranges, after the one from 0. Nearly all posts lie in the
// lowest ranges and nearly all decisions in the others, so each range gets an equal part of a sample.
var Strata = []float64{0.001, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9}

// Allocate shares size evenly among the strata, and passes what a small one cannot take on to the others.
func Allocate(sizes []int64, size int64) []int64 {
	taken := make([]int64, len(sizes))
	for {
		open := int64(0)
		for i := range sizes {
			if taken[i] < sizes[i] {
				open++
			}
		}
		if open == 0 || size == 0 {
			return taken
		}
		each := max(size/open, 1)
		for i := range sizes {
			n := min(each, sizes[i]-taken[i], size)
			taken[i] += n
			size -= n
		}
	}
}
