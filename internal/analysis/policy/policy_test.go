package policy

import (
	"strings"
	"testing"
)

func TestAMisspeltThresholdIsNamedWithItsSpelling(t *testing.T) {
	for _, file := range []string{
		"model: m\nthresholds:\n  hate: {review: 0,4}", "model: m\nthresholds:\n  hate:\n    block: 0,4",
		`{"model": "m", "thresholds": {"hate": {"review": "0.4"}}}`, "thresholds: {hate: {block: '0,4'}}",
	} {
		if _, err := parse([]byte(file)); err == nil || !strings.Contains(err.Error(), "write 0.4,") {
			t.Errorf("%q: got %v", file, err)
		}
	}
}
