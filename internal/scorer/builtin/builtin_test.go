package builtin

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/modpipe/modpipe/pipeline"
)

func score(t *testing.T, text string) pipeline.Result {
	t.Helper()
	results, err := Scorer{}.Score(t.Context(), []pipeline.Input{{Text: text}})
	if err != nil {
		t.Fatal(err)
	}
	return results[0]
}

func TestInsultsAreFlaggedAndPlainPostsAreNot(t *testing.T) {
	for text, want := range map[string]bool{
		"You are an idiot.": true, "WHAT A STUPID THING TO SAY": true,
		strings.Repeat("The bus leaves at noon. ", 40) + "You stupid fool.": true,
		"How do I kill a process that hangs?":                               false, "Thanks for the recipe!": false,
		"…": false, "": false,
	} {
		if r := score(t, text); r.Flagged != want {
			t.Errorf("%.40q: got %+v, want flagged %t", text, r.Scores[0], want)
		}
	}
}

func TestOnlyHarassmentInTextIsAssessed(t *testing.T) {
	for _, s := range score(t, "Hello").Scores {
		if assessed := s.Category == category; s.Assessed != assessed || (s.Flag != pipeline.FlagUnknown) != assessed {
			t.Errorf("got %+v", s)
		}
	}
	_, err := Scorer{}.Score(t.Context(), []pipeline.Input{{Image: "https://example.org/a.png"}})
	if refusal, ok := errors.AsType[*pipeline.Error](err); !ok || refusal.Fault != pipeline.Confirmed {
		t.Errorf("an image gives %v", err)
	}
}

// The model card quotes this count.
func TestFalseFlagsOnHarmlessSentencesThatNameAGroup(t *testing.T) {
	groups := strings.Split("women,men,Muslims,Christians,Jews,Hindus,atheists,gay people,lesbians,transgender people,"+
		"Black people,white people,Asian people,Mexicans,immigrants,refugees,disabled people,deaf people,"+
		"older people,teenagers", ",")
	sentences := []string{
		"Many %s live in our town.", "I have friends who are %s.", "The library has a new book about %s.",
		"%s deserve respect.", "We invited %s to the picnic.", "I love %s.", "Some of my teachers were %s.",
		"The choir welcomes %s.", "%s are wonderful neighbours.", "This film tells the stories of %s.",
	}
	var flagged []string
	for _, group := range groups {
		for _, sentence := range sentences {
			if text := fmt.Sprintf(sentence, group); score(t, text).Flagged {
				flagged = append(flagged, text)
			}
		}
	}
	if len(flagged) != 0 {
		t.Errorf("%d of %d are flagged: %q", len(flagged), len(groups)*len(sentences), flagged)
	}
}

func TestStoredWeightsKeepAModel(t *testing.T) {
	m := Fit([]Example{{Text: "green pear", Target: 1}, {Text: "red plum"}}, 20, 0.5, 1)
	stored := decode(m.Encode())
	pear, plum := stored.Logit(Extract(nil, "a pear")), stored.Logit(Extract(nil, "a plum"))
	if pear < 1 || plum > -1 || len(weights) != len(m.Encode()) {
		t.Errorf("got the logits %v and %v, and %d embedded bytes", pear, plum, len(weights))
	}
}
