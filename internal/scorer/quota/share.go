package quota

import (
	"slices"

	"github.com/modpipe/modpipe/internal/db"
)

type member = db.QuotaMember

// minWant keeps an idle member's buckets from standing still.
const minWant = 0.004

// lease returns me's next share among the members of its own kind. Small wants are met in full, the
// others split the rest, and what nobody wants is split evenly. It never takes what another still holds.
func lease(me member, others []member) float64 {
	wants := []float64{me.Want}
	free := 1.0
	for _, m := range others {
		if m.Live == me.Live {
			wants = append(wants, m.Want)
			free -= m.Share
		}
	}
	slices.Sort(wants)
	left := 1.0
	for i, want := range wants {
		if even := left / float64(len(wants)-i); want >= even {
			return max(min(me.Want, even, free), 0)
		}
		left -= want
	}
	return max(min(me.Want+left/float64(len(wants)), free), 0)
}
