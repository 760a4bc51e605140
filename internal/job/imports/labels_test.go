package imports

import (
	"slices"
	"testing"

	"github.com/modpipe/modpipe/internal/db"
)

func TestBatchesAreEvenAndKeepAPostTogether(t *testing.T) {
	for ids, want := range map[string][]string{
		"":          nil,
		"abc":       {"abc"},
		"abcde":     {"abc", "de"},
		"abcccccde": {"abccccc", "de"},
	} {
		var sorted []judgement
		for _, id := range ids {
			sorted = append(sorted, judgement{Label: db.Label{ID: string(id)}})
		}
		var got []string
		for i, batch := range batches(sorted, 4) {
			got = append(got, "")
			for _, j := range batch {
				got[i] += j.ID
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("the batches of %q are %q, want %q", ids, got, want)
		}
	}
}
