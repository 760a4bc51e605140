// Package words writes numbers, and reads times, as people do. It prints nothing, so jobs
// can use it in their messages.
package words

import (
	"math"
	"strconv"
)

// Count writes 1234567 as 1,234,567.
func Count[N int | int64](n N) string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Of writes a count with a noun that takes an s.
func Of[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(n) + " " + noun
}

// Percent writes a part of 1, with enough digits that a small one is not 0%.
func Percent(part float64) string {
	if 0 < part && part < 0.01 {
		return strconv.FormatFloat(100*part, 'f', 1-int(math.Floor(math.Log10(100*part))), 64) + "%"
	}
	return strconv.FormatFloat(100*part, 'f', 1, 64) + "%"
}
