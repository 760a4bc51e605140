// Package policy says what a Policy is: Thresholds by category, from which a post is reviewed or blocked. It reads
// a policy file and applies the thresholds to a result, and needs no database.
package policy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/modpipe/modpipe/pipeline"
)

// The actions of a policy. Unscored stands for Allow where that would rest on a missing score.
const (
	Allow    = "allow"
	Review   = "review"
	Block    = "block"
	Unscored = "unscored"
	// Flagged is the model's own flag, which is no policy's action.
	Flagged = "flagged"
)

// Example shows a rule in a message.
const Example = "harassment: {review: 0.4, block: 0.9}"

// Rule holds a category's thresholds, of which one may be nil.
type Rule struct {
	Review *float64 `json:"review,omitempty" yaml:"review,omitempty"`
	Block  *float64 `json:"block,omitempty" yaml:"block,omitempty"`
}

// Lowest returns the score from which the rule catches a post. The rule must have a threshold.
func (r Rule) Lowest() float64 { return *cmp.Or(r.Review, r.Block) }

// Thresholds holds the rules by category.
type Thresholds map[string]Rule

// Policy is a set of thresholds, tied to the model that they were calibrated for.
type Policy struct {
	Name       string     `json:"name" yaml:"name,omitempty"`
	Version    int        `json:"version" yaml:"version,omitempty"`
	Model      string     `json:"model" yaml:"model"`
	Revision   int        `json:"revision" yaml:"revision"`
	Note       string     `json:"note" yaml:"note,omitempty"`
	Thresholds Thresholds `json:"thresholds" yaml:"thresholds"`
	CreatedAt  time.Time  `json:"created_at,omitzero" yaml:"created_at,omitempty"`
}

func (p Policy) String() string {
	if p.Version == 0 {
		return cmp.Or(p.Name, "the given thresholds")
	}
	return fmt.Sprintf("%s@%d", p.Name, p.Version)
}

// ReadFile reads a policy file, which is YAML or JSON.
func ReadFile(path string) (Policy, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return Policy{}, fmt.Errorf("%w: check the path", err)
	}
	p, err := parse(content)
	if err != nil {
		return p, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

// misspeltNumber matches a threshold with a decimal comma, or in quotes.
var misspeltNumber = regexp.MustCompile(`(?:review|block)["']?\s*:\s*(["']?(\d+)[,.](\d+)["']|(\d+),(\d+))`)

// A misspelt key is an error, since it would drop a threshold.
func parse(data []byte) (p Policy, err error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return p, errors.New("the policy is empty: modpipe policy save --help shows one")
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(&p); err != nil {
		if m := misspeltNumber.FindSubmatch(data); m != nil {
			return p, fmt.Errorf("the threshold %s is no number: write %s.%s, with a point and without quotes", m[1],
				slices.Concat(m[2], m[4]), slices.Concat(m[3], m[5]))
		}
		cause := strings.Join(strings.Fields(strings.ReplaceAll(err.Error(), "type policy.", "type ")), " ")
		return p, fmt.Errorf("the policy cannot be read (%s). It needs a model, and thresholds such as: %s",
			cause, Example)
	}
	p.Version, p.CreatedAt = 0, time.Time{}
	return p, nil
}

// With returns a copy in which one threshold is set.
func (t Thresholds) With(category, action string, threshold float64) Thresholds {
	changed := Thresholds{}
	maps.Copy(changed, t)
	rule := changed[category]
	if action == Block {
		rule.Block = &threshold
	} else {
		rule.Review = &threshold
	}
	changed[category] = rule
	return changed
}

// Threshold is one number of a policy.
type Threshold struct {
	Category, Action string
	Value            float64
}

// Categories returns the categories that have a rule, in order.
func (t Thresholds) Categories() []string { return slices.Sorted(maps.Keys(t)) }

// List returns the thresholds in the order of their categories, review before block.
func (t Thresholds) List() (all []Threshold) {
	for _, category := range t.Categories() {
		if review := t[category].Review; review != nil {
			all = append(all, Threshold{Category: category, Action: Review, Value: *review})
		}
		if block := t[category].Block; block != nil {
			all = append(all, Threshold{Category: category, Action: Block, Value: *block})
		}
	}
	return all
}

// Action applies the thresholds to a result, as the SQL function modpipe.policy_action does.
func (t Thresholds) Action(result *pipeline.Result, incomplete bool) string {
	assessed, review := 0, false
	for _, s := range result.Scores {
		rule, ok := t[s.Category]
		if !ok || !s.Assessed {
			continue
		}
		if rule.Block != nil && s.Value >= *rule.Block {
			return Block
		}
		assessed++
		review = review || rule.Review != nil && s.Value >= *rule.Review
	}
	switch {
	case review:
		return Review
	case incomplete || assessed < len(t):
		return Unscored
	default:
		return Allow
	}
}

// Catches reports whether an action takes a post out of the normal flow.
func Catches(action string) bool { return action == Review || action == Block || action == Flagged }
