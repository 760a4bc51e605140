package canary

import (
	"maps"
	"slices"
)

const (
	// A shift must show again in one of this many further readings.
	confirmations = 3
	// A revision opens on this many readings, so that both models of a rollout have most likely answered each canary.
	openingReadings = 8
	// A rollout has finished, or been rolled back, once one model alone has answered this often in a row.
	// With two that answer half and half, that happens by chance once in 16 million.
	lasting = 24
	// A rollout that seems to split by input is taken for a finished change after this many checks without news.
	splitPatience = 1000
	// It seems so if this many scores stayed, on canaries that did not move at all, where others like them moved.
	minLagging = 2
	// A change that shows in this many categories is expected to show in all.
	manyCategories = 3
)

// history is what is known of one canary.
type history struct {
	// Current holds its scores under the current revision, and Previous those under the one before, if any.
	Current  scores `json:"current"`
	Previous scores `json:"previous,omitempty"`
	// Unmoved is set if the last change has not shown in this canary. During a rollout it still may.
	Unmoved bool `json:"unmoved,omitempty"`
}

// memory is what the checks of one model hand on to each other. Its methods do no I/O.
type memory struct {
	Canaries map[string]history `json:"canaries"`
	Jitter   jitter             `json:"jitter"`
	Rollout  bool               `json:"rollout"`
	// Calm counts the checks since a revision opened or the previous model answered.
	Calm int `json:"calm"`
	// Back counts the checks in a row in which only the previous model answered.
	Back int `json:"back"`
	// Rollbacks counts the recent ones. Each doubles the wait for the next, so that revisions cannot flap.
	Rollbacks int `json:"rollbacks"`
}

// reader takes a further reading, of the canaries with the given keys.
type reader func(keys []string) (reading, error)

// decide takes in a check's first reading, and reports whether a revision opens. It asks for further readings only
// when something has changed. After an error the memory must be thrown away.
func (m *memory) decide(first reading, read reader) (opened bool, err error) {
	for key, now := range first {
		if _, known := m.Canaries[key]; !known {
			m.Canaries[key] = history{Current: now}
		}
	}
	readings, err := m.confirmNewModel(first, read)
	if err != nil {
		return false, err
	}
	if readings != nil {
		m.Rollbacks = 0
		m.open(readings)
		return true, nil
	}
	back, err := m.rolledBack(first, read)
	if err != nil {
		return false, err
	}
	if back {
		m.Rollbacks++
		m.open([]reading{first})
		return true, nil
	}
	m.followRollout(first)
	return false, nil
}

// confirmNewModel returns the readings that show a model which is neither the current nor the previous one, or nil.
func (m *memory) confirmNewModel(first reading, read reader) ([]reading, error) {
	baseline := m.baseline()
	keys := slices.Sorted(maps.Keys(first))
	readings := []reading{first}
	confirmed := false
	for len(readings) < openingReadings {
		if !confirmed && (len(readings) > confirmations || !m.Jitter.shifted(baseline, m.news(first))) {
			return nil, nil
		}
		next, err := read(keys)
		if err != nil {
			return nil, err
		}
		readings = append(readings, next)
		if !confirmed {
			m.Jitter = max(m.Jitter, measureJitter(baseline, m.news(first), m.news(next)))
			confirmed = m.Jitter.shifted(baseline, m.news(first), m.news(next))
		}
	}
	return readings, nil
}

// news returns a reading in which all that is no news has been put back to the baseline. That is an answer of the
// previous model, and during a rollout also a canary's first move.
func (m *memory) news(r reading) reading {
	news := reading{}
	for key, now := range r {
		h := m.Canaries[key]
		if m.isPrevious(h, now) || m.awaited(h) {
			now = h.Current
		}
		news[key] = now
	}
	return news
}

// awaited reports whether a rollout may yet show one of its two models in a canary for the first time.
func (m *memory) awaited(h history) bool { return m.Rollout && (h.Unmoved || h.Previous == nil) }

// isPrevious reports whether an answer fits the previous model and not the current one.
func (m *memory) isPrevious(h history, now scores) bool {
	return h.Previous != nil && m.Jitter.moves(h.Previous, now) == 0 && m.Jitter.moves(h.Current, now) > 0
}

// isCurrent reports whether an answer fits the current model and not the previous one.
func (m *memory) isCurrent(h history, now scores) bool {
	return h.Previous != nil && m.Jitter.moves(h.Current, now) == 0 && m.Jitter.moves(h.Previous, now) > 0
}

// sides returns the answers that are clearly the previous model's, and whether any is clearly the current one's.
func (m *memory) sides(r reading) (previous reading, current bool) {
	previous = reading{}
	for key, now := range r {
		if m.isPrevious(m.Canaries[key], now) {
			previous[key] = now
		}
		current = current || m.isCurrent(m.Canaries[key], now)
	}
	return previous, current
}

// rolledBack reports whether the previous model has returned for good. If it answers beside the current one, that
// is a rollout.
func (m *memory) rolledBack(first reading, read reader) (bool, error) {
	previous, current := m.sides(first)
	if current {
		m.Back = 0
	}
	if len(previous) == 0 || !m.Rollout && !m.Jitter.shifted(m.baseline(), previous) {
		m.Calm++
		return false, nil
	}
	m.Calm = 0
	surprise := !m.Rollout && m.Rollbacks == 0
	m.Rollout = true
	if current {
		return false, nil
	}
	if surprise {
		return m.staysPrevious(previous, read)
	}
	m.Back++
	return m.Back >= lasting<<m.Rollbacks, nil
}

// staysPrevious asks again and again for the one canary that tells the two models apart best.
func (m *memory) staysPrevious(previous reading, read reader) (bool, error) {
	moves := func(key string) int { return m.Jitter.moves(m.Canaries[key].Current, previous[key]) }
	key := slices.MaxFunc(slices.Sorted(maps.Keys(previous)), func(a, b string) int { return moves(a) - moves(b) })
	sightings := 0
	for range 2 * lasting { // Jitter leaves some answers unclear.
		next, err := read([]string{key})
		if err != nil || m.isCurrent(m.Canaries[key], next[key]) {
			return false, err
		}
		if m.isPrevious(m.Canaries[key], next[key]) {
			sightings++
		}
		if sightings == lasting {
			return true, nil
		}
	}
	return false, nil
}

// open starts a revision. Each canary's baseline is an answer of the new model, if it gave one.
func (m *memory) open(readings []reading) {
	next := map[string]history{}
	for key, now := range readings[0] {
		h := m.Canaries[key]
		for _, r := range readings {
			if r[key] != nil && m.Jitter.moves(h.Current, r[key]) > 0 && !m.isPrevious(h, r[key]) {
				now = r[key]
				break
			}
		}
		next[key] = history{Current: now, Previous: h.Current, Unmoved: m.Jitter.moves(h.Current, now) == 0}
	}
	m.Canaries = next
	m.Calm = 0
	m.Back = 0
	m.Rollout = m.Rollbacks == 0 && m.splitByInput()
	for _, r := range readings[1:] { // The change may have come in the middle of the first.
		previous, _ := m.sides(r)
		m.Rollout = m.Rollout || len(previous) > 0
	}
}

// followRollout learns the new scores of the canaries that a rollout has reached, and notices its end.
func (m *memory) followRollout(r reading) {
	for key, now := range r {
		if h := m.Canaries[key]; m.Rollout && h.Unmoved && m.Jitter.moves(h.Previous, now) > 0 {
			m.Canaries[key] = history{Current: now, Previous: h.Previous}
			m.Calm = 0
		}
	}
	if m.Calm < lasting {
		return
	}
	m.Rollbacks = 0
	m.Rollout = m.Rollout && m.Calm < splitPatience && m.splitByInput()
}

// splitByInput reports whether some canaries have not moved at all, although they have scores in the categories and
// the range in which others moved. A change of one category, or of high scores, leaves no such canaries.
func (m *memory) splitByInput() bool {
	categories := map[string]bool{}
	lowest, highest := 1.0, 0.0
	for _, h := range m.Canaries {
		for category, old := range h.Previous {
			if now, ok := h.Current[category]; ok && m.Jitter.direction(old, now) != 0 {
				categories[category] = true
				lowest = min(lowest, old)
				highest = max(highest, old)
			}
		}
	}
	lagging := 0
	for _, h := range m.Canaries {
		for category, old := range h.Previous {
			affected := categories[category] || len(categories) >= manyCategories
			if h.Unmoved && affected && lowest < old && old < highest {
				lagging++
			}
		}
	}
	return lagging >= minLagging
}

// baseline returns the scores under the current revision.
func (m *memory) baseline() reading {
	r := reading{}
	for key, h := range m.Canaries {
		r[key] = h.Current
	}
	return r
}
