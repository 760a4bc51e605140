package words

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/modpipe/modpipe/internal/source/record"
)

// ParseDuration adds days and weeks to Go's units.
func ParseDuration(s string) (time.Duration, error) {
	d, err := time.ParseDuration(s)
	for suffix, hours := range map[string]float64{"d": 24, "w": 7 * 24} {
		if number, ok := strings.CutSuffix(s, suffix); ok {
			if n, parseErr := strconv.ParseFloat(number, 64); parseErr == nil {
				d, err = time.ParseDuration(strconv.FormatFloat(n*hours, 'f', -1, 64) + "h")
			}
		}
	}
	if err != nil || d < 0 {
		return 0, errors.New("use a duration such as 500ms, 30s, 12h or 90d")
	}
	return d, nil
}

// ParseTime takes a time, or a duration for that long ago.
func ParseTime(s string) (time.Time, error) {
	if ago, err := ParseDuration(s); err == nil {
		return time.Now().Add(-ago), nil
	}
	t, err := record.ParseTime(s, "")
	if err != nil || t.IsZero() {
		return t, errors.New("use a time such as 2026-03-01 or 2026-03-01T12:00:00Z, or how long ago, such as 7d")
	}
	return t, nil
}
