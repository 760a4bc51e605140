package prefix

import (
	"testing"

	"pgregory.net/rapid"
)

func TestValueIsTheFinishedPrefixInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Joining strings shows both the order and any item that is lost or counted twice.
		tracker := New("", func(a, b string) string { return a + b })
		var items []*Item[string]
		var done []bool
		var open []int
		name := func(i int) string { return string(rune('A' + i)) }
		t.Repeat(map[string]func(*rapid.T){
			"add": func(*rapid.T) {
				open = append(open, len(items))
				items = append(items, tracker.Add())
				done = append(done, false)
			},
			"finish": func(t *rapid.T) {
				if len(open) == 0 {
					return
				}
				k := rapid.IntRange(0, len(open)-1).Draw(t, "which")
				i := open[k]
				open = append(open[:k], open[k+1:]...)
				items[i].Finish(name(i))
				done[i] = true
			},
			"": func(t *rapid.T) {
				want, nodes := "", 0
				for i := 0; i < len(done) && done[i]; i++ {
					want += name(i)
				}
				for n := tracker.head.next; n != nil; n = n.next {
					nodes++
				}
				if got := tracker.Value(); got != want || nodes != len(open) {
					t.Fatalf("prefix %q with %d nodes, want %q with %d", got, nodes, want, len(open))
				}
			},
		})
	})
}
