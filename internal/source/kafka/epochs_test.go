package kafka

import (
	"testing"
)

func TestWhereTwoLogsPart(t *testing.T) {
	for name, c := range map[string]struct {
		read string
		end  place
		want int64
	}{
		"the leader has the epoch": {read: "0-0", end: place{offset: 1000, epoch: 0}, want: 1000},
		"it has a part of the last epoch": {
			read: "0-0_2-500", end: place{offset: 700, epoch: 2}, want: 700,
		},
		"it missed an epoch and the end of one more": {
			read: "0-0_2-500", end: place{offset: 400, epoch: 0}, want: 400,
		},
		"it kept what the next leader never had": {
			read: "0-0_2-500", end: place{offset: 550, epoch: 0}, want: 500,
		},
		"it missed two epochs": {
			read: "0-0_2-500_3-600", end: place{offset: 650, epoch: 1}, want: 500,
		},
	} {
		if got := parseEpochs(c.read).shared(c.end); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestACommitKeepsItsMeaning(t *testing.T) {
	const released = "readable=0a1b2c3d&rewinds=2&topic=01020304"
	m := parseMark(place{offset: 7, epoch: 0}, released)
	if m.offset != 7 || m.rewinds != 2 || m.epochs.last() != noEpoch || !m.located() || m.metadata() != released {
		t.Errorf("a commit of the last release reads as %+v", m)
	}
	for epoch := range int32(20) {
		m.advance(place{offset: m.offset + 10, epoch: epoch})
	}
	if again := parseMark(place{offset: m.offset, epoch: 19}, m.metadata()); !again.equal(m) ||
		len(m.epochs) != maxEpochs {
		t.Errorf("%+v reads as %+v", m, again)
	}
	if moved := parseMark(place{offset: 3, epoch: noEpoch}, m.metadata()); moved.epochs != nil {
		t.Errorf("an offset that a tool has moved keeps the epochs %v", moved.epochs)
	}
}
