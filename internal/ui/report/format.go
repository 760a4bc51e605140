package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/stat"
	"github.com/modpipe/modpipe/internal/ui/words"
)

// Excerpt returns the start of s on one line.
func Excerpt(s string, chars int) string {
	runes := []rune(strings.Join(strings.Fields(s[:min(len(s), 8*chars)]), " "))
	if len(runes) > chars {
		return string(runes[:chars-1]) + "…"
	}
	return string(runes)
}

// Count writes 1234567 as 1,234,567.
func Count[N int | int64](n N) string { return words.Count(n) }

// Of writes a count with a noun that takes an s.
func Of[N int | int64](n N, noun string) string { return words.Of(n, noun) }

// Percent writes a part of 1.
func Percent(part float64) string { return words.Percent(part) }

// Score writes a score with four significant digits.
func Score(score float64) string { return strconv.FormatFloat(score, 'g', 4, 64) }

// Exact writes a threshold with all its digits: a rounded one would flag other posts.
func Exact(threshold float64) string { return strconv.FormatFloat(threshold, 'f', -1, 64) }

// Maybe formats a value that may be unknown.
func Maybe[T any](value *T, format func(T) string) string {
	if value == nil {
		return "-"
	}
	return format(*value)
}

// Span writes a duration roughly.
func Span(d time.Duration) string {
	switch {
	case d < time.Second:
		return "under a second"
	case d < 2*time.Minute:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f min", d.Minutes())
	case d < 48*time.Hour:
		return fmt.Sprintf("%.1f hours", d.Hours())
	default:
		return fmt.Sprintf("%.1f days", d.Hours()/24)
	}
}

// Bar draws a part of 1.
func Bar(part float64, width int) string {
	return strings.Repeat("█", int(math.Ceil(min(max(part, 0), 1)*float64(width))))
}

// ratio writes a figure such as a precision with three decimals.
func ratio(x float64) string { return strconv.FormatFloat(x, 'f', 3, 64) }

func perDay(n *float64) string {
	return Maybe(n, func(n float64) string { return strconv.FormatFloat(n, 'f', 1, 64) })
}

func withInterval(value *float64, interval *stat.Interval) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf("%.3f (%.2f to %.2f)", *value, interval.Low, interval.High)
}

// percentWithInterval leaves the interval out if there is none, as for an exact figure.
func percentWithInterval(value *float64, interval *stat.Interval) string {
	if value == nil || interval == nil {
		return Maybe(value, Percent)
	}
	return fmt.Sprintf("%s (%s to %s)", Percent(*value), Percent(interval.Low), Percent(interval.High))
}

func scoreWithInterval(score *float64, interval *stat.Interval) string {
	if score == nil || interval == nil {
		return Maybe(score, Exact)
	}
	return fmt.Sprintf("%s (%s to %s)", Exact(*score), Score(interval.Low), Score(interval.High))
}

// confidenceLevel follows the heading of a column with intervals. Ten digits hide that 100 * 0.57 is not quite 57.
func confidenceLevel(confidence float64) string { return fmt.Sprintf(" (%.10g%%)", 100*confidence) }
