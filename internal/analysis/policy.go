package analysis

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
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

// Rule holds a category's thresholds, of which one may be nil.
type Rule struct {
	Review *float64 `json:"review,omitempty" yaml:"review,omitempty"`
	Block  *float64 `json:"block,omitempty" yaml:"block,omitempty"`
}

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

// ParsePolicy reads a policy file, which is YAML or JSON. A misspelt key is an error, since it would drop a threshold.
func ParsePolicy(data []byte) (p Policy, err error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return p, Unanswerable("the policy is empty: modpipe policy save --help shows one")
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(&p); err != nil {
		return p, unanswerable("the policy cannot be read (%s). It needs a model, and thresholds such as: harassment: {review: 0.4, block: 0.9}",
			strings.Join(strings.Fields(strings.ReplaceAll(err.Error(), "analysis.", "")), " "))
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

// threshold is one number of a policy.
type threshold struct {
	category, action string
	value            float64
}

// list is in the order of the categories, review before block.
func (t Thresholds) list() (all []threshold) {
	for _, category := range slices.Sorted(maps.Keys(t)) {
		if review := t[category].Review; review != nil {
			all = append(all, threshold{category, Review, *review})
		}
		if block := t[category].Block; block != nil {
			all = append(all, threshold{category, Block, *block})
		}
	}
	return all
}

// checked returns the thresholds with their categories spelled as stored.
func (t Thresholds) checked(c Catalog) (Thresholds, error) {
	clean := Thresholds{}
	for name, rule := range t {
		category, err := c.Category(name)
		_, twice := clean[category]
		switch {
		case err != nil:
			return nil, err
		case twice:
			return nil, unanswerable("the category %s is given twice", category)
		case rule.Review == nil && rule.Block == nil:
			return nil, unanswerable("%s has no threshold: give it review, block or both", category)
		case rule.Review != nil && rule.Block != nil && *rule.Review > *rule.Block:
			return nil, unanswerable("%s would be reviewed from %v but blocked from %v: review must not lie above block", category, *rule.Review, *rule.Block)
		}
		clean[category] = rule
	}
	for _, th := range clean.list() {
		if !(0 <= th.value && th.value <= 1) {
			return nil, unanswerable("the %s threshold of %s is %v: scores run from 0 to 1", th.action, th.category, th.value)
		}
	}
	if len(clean) == 0 {
		return nil, Unanswerable("the policy has no thresholds: add one such as harassment: {review: 0.4, block: 0.9}")
	}
	return clean, nil
}

// Action applies the thresholds to a result, as modpipe.policy_action and actionSQL do.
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
		assessed, review = assessed+1, review || rule.Review != nil && s.Value >= *rule.Review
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

// actions numbers the actions in queries.
var actions = []string{Allow, Unscored, Review, Block, Flagged}

// actionSQL returns the index in actions for r, a row of stored_result.
func (t Thresholds) actionSQL(args *Args) string {
	conditions := map[string][]string{Block: {"false"}, Review: {"false"}, Unscored: {"r.problem is not null"}}
	for _, th := range t.list() {
		conditions[th.action] = append(conditions[th.action], scoreOf("r", th.category, args)+" >= "+args.Add(th.value))
	}
	for _, category := range slices.Sorted(maps.Keys(t)) {
		conditions[Unscored] = append(conditions[Unscored], scoreOf("r", category, args)+" is null")
	}
	sql := "case"
	for _, action := range []string{Block, Review, Unscored} {
		sql += fmt.Sprintf(" when %s then %d", strings.Join(conditions[action], " or "), slices.Index(actions, action))
	}
	return sql + " else 0 end"
}

var policyName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.-]*$`)
