package quota

import (
	"math"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

const (
	minScale = 0.02
	// sameCause covers the pauses after a refusal and after its cut. Only then do other processes get their refused
	// requests through, and report refusals from before the cut.
	sameCause = 3 * time.Second
)

// adaptation is the part of the configured limits that the server has been seen to allow. A 429 cuts
// it. It then creeps up, staying near the cut for half a minute and climbing faster after that.
type adaptation struct {
	scale float64
	cutAt time.Time
}

func (a adaptation) at(now time.Time) float64 {
	t := max(now.Sub(a.cutAt).Seconds(), 0)
	return min(a.scale*(1+t/1000)+math.Pow(a.scale, 0.75)*t*t*t/1e6, 1)
}

// cut lowers the scale for a refused request of the estimated size. It reports false for a refusal
// so soon after the last cut that it has the same cause.
func (a *adaptation) cut(now time.Time, limits Limits, err *pipeline.Error, estimated int) bool {
	since := now.Sub(a.cutAt)
	scale := a.at(now)
	switch {
	case since < sameCause:
		return false
	case err.TokenLimit > 0 && err.TokensRequested > 0 && limits.TPM > 0:
		// The server has said both what it allows and how it counts.
		allowed := float64(err.TokenLimit) / float64(limits.TPM) * float64(estimated) / float64(err.TokensRequested)
		scale = min(0.99*allowed, 0.97*scale)
	case since < 6*time.Second:
		scale *= 0.8
	default:
		scale *= 0.9
	}
	*a = adaptation{scale: max(scale, minScale), cutAt: now}
	return true
}
