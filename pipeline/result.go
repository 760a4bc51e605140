package pipeline

import "slices"

// Flag is a boolean that can be unknown. Of two flags, the greater is the merged one.
type Flag uint8

// The values of a Flag.
const (
	FlagUnknown Flag = iota
	FlagFalse
	FlagTrue
)

// Bool returns the flag as a nullable boolean.
func (f Flag) Bool() *bool {
	if f == FlagUnknown {
		return nil
	}
	return new(f == FlagTrue)
}

// Applied is the set of input types on which a category was assessed.
type Applied uint8

// The members of an Applied set. A reply that lists no input types at all lacks AppliedReported.
const (
	AppliedReported Applied = 1 << iota
	AppliedText
	AppliedImage
)

// Types returns the set as the API spells it, or nil if the API did not report it.
func (a Applied) Types() []string {
	if a&AppliedReported == 0 {
		return nil
	}
	types := []string{}
	if a&AppliedText != 0 {
		types = append(types, "text")
	}
	if a&AppliedImage != 0 {
		types = append(types, "image")
	}
	return types
}

// Score is one category of a Result.
type Score struct {
	// Category is spelled as the API spells it, such as "self-harm/intent".
	Category string
	// Value lies between 0 and 1. It means nothing unless Assessed.
	Value    float64
	Assessed bool
	Flag     Flag
	Applied  Applied
}

// Result is a model's answer for one input or one post. Results are shared: do not change one.
type Result struct {
	// Model is the name in the reply. The engine fills in Revision.
	Model    string
	Revision int
	Flagged  bool
	Scores   []Score
}

// merge joins the results of a post's parts: each category's highest score and the OR of its flags.
func merge(parts []*Result) *Result {
	if len(parts) == 1 {
		return parts[0]
	}
	merged := &Result{Model: parts[0].Model, Revision: parts[0].Revision}
	for _, part := range parts {
		merged.Flagged = merged.Flagged || part.Flagged
		for _, s := range part.Scores {
			i := slices.IndexFunc(merged.Scores, func(m Score) bool { return m.Category == s.Category })
			if i < 0 {
				merged.Scores = append(merged.Scores, s)
				continue
			}
			m := &merged.Scores[i]
			if s.Assessed && (!m.Assessed || s.Value > m.Value) {
				m.Value = s.Value
				m.Assessed = true
			}
			m.Flag = max(m.Flag, s.Flag)
			m.Applied |= s.Applied
		}
	}
	return merged
}

// severity ranks results: any flagged one above all others, then by the highest score.
func (r *Result) severity() float64 {
	top := 0.0
	for _, s := range r.Scores {
		if s.Assessed {
			top = max(top, s.Value)
		}
	}
	if r.Flagged {
		top += 2
	}
	return top
}
