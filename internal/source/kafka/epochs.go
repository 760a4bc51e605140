package kafka

import (
	"fmt"
	"slices"
	"strings"
)

const (
	noEpoch = -1
	// maxEpochs bounds what a commit's metadata holds.
	maxEpochs = 8
)

// epochs lists where each of the latest leaders' records began, among those that were read. It shows whether a new
// leader's log continues them (KIP-320). Marks share it, so it is never changed in place.
type epochs []place

func (e epochs) last() int32 {
	if len(e) == 0 {
		return noEpoch
	}
	return e[len(e)-1].epoch
}

// with notes that an epoch begins at start, unless it is the last one already.
func (e epochs) with(start place) epochs {
	switch {
	case start.epoch < 0:
		return nil
	case start.epoch == e.last():
		return e
	}
	earlier := slices.DeleteFunc(slices.Clone(e), func(p place) bool { return p.epoch >= start.epoch })
	return append(earlier[max(len(earlier)-maxEpochs+1, 0):], start)
}

// shared returns the offset up to which a leader's log equals the one that was read. end is the leader's answer: the
// latest epoch that it has, up to e.last(), and where that ends in its log.
func (e epochs) shared(end place) int64 {
	// The leader may hold more of that epoch than the log that was read, in which a later one had begun.
	if i := slices.IndexFunc(e, func(p place) bool { return p.epoch > end.epoch }); i >= 0 {
		return min(end.offset, e[i].offset)
	}
	return end.offset
}

// String writes each epoch and its first offset, as in "0-0_3-1000".
func (e epochs) String() string {
	parts := make([]string, len(e))
	for i, p := range e {
		parts[i] = fmt.Sprintf("%d-%d", p.epoch, p.offset)
	}
	return strings.Join(parts, "_")
}

// parseEpochs returns nil for anything but the output of String.
func parseEpochs(text string) (e epochs) {
	for part := range strings.SplitSeq(text, "_") {
		var p place
		if _, err := fmt.Sscanf(part, "%d-%d", &p.epoch, &p.offset); err != nil {
			return nil
		}
		e = e.with(p)
	}
	return e
}
