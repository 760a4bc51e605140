package kafka

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/modpipe/modpipe/pipeline"
)

// Verdict is a record of the output topic. Fields may be added, but none renamed or removed.
type Verdict struct {
	Source   string `json:"source"`
	ID       string `json:"id"`
	Position string `json:"position"`
	Model    string `json:"model"`
	Revision int    `json:"revision"`
	// Flagged is null if nothing was flagged but a part went unscored.
	Flagged    *bool               `json:"flagged"`
	Incomplete bool                `json:"incomplete"`
	Categories map[string]*bool    `json:"categories"`
	Scores     map[string]*float64 `json:"category_scores"`
	InputTypes map[string][]string `json:"category_applied_input_types"`
	Metadata   json.RawMessage     `json:"metadata"`
	CreatedAt  *time.Time          `json:"created_at"`
	Decision
}

// Decision is what a policy says about a post. It is empty without a policy.
type Decision struct {
	Action        string `json:"action,omitempty"`
	Policy        string `json:"policy,omitempty"`
	PolicyVersion int    `json:"policy_version,omitempty"`
}

// VerdictSink is a pipeline.Sink that publishes the outcomes once Store has written them.
type VerdictSink struct {
	Store    pipeline.Sink
	Producer *Producer
	// FlaggedOnly leaves out the posts that are clean and that a policy, if any, allows.
	FlaggedOnly bool
	// Decide may be nil.
	Decide func(*pipeline.Outcome) Decision
}

// Write leaves superseded versions out, so that a key's last verdict is its current one.
// An erased post gets a tombstone.
func (s VerdictSink) Write(ctx context.Context, outcomes []*pipeline.Outcome) error {
	if err := s.Store.Write(ctx, outcomes); err != nil {
		return err
	}
	var records []Record
	for _, o := range outcomes {
		key := []byte(o.Message.ID)
		switch {
		case o.Superseded || len(key) == 0:
		case o.Status == pipeline.Deleted:
			records = append(records, Record{Key: key, trace: o.Message.Trace})
		case o.Result != nil:
			v := newVerdict(o)
			if s.Decide != nil {
				v.Decision = s.Decide(o)
			}
			allowed := v.Action == "" || v.Action == "allow"
			if s.FlaggedOnly && o.Flagged() == pipeline.FlagFalse && allowed {
				continue
			}
			value, err := json.Marshal(v)
			if err != nil {
				return fmt.Errorf("encode a verdict: %w", err)
			}
			records = append(records, Record{Key: key, Value: value, trace: o.Message.Trace})
		}
	}
	return s.Producer.Publish(ctx, records)
}

func newVerdict(o *pipeline.Outcome) Verdict {
	m, r := o.Message, o.Result
	v := Verdict{Source: m.Source, ID: m.ID, Position: m.Position, Model: r.Model, Revision: r.Revision,
		Flagged: o.Flagged().Bool(), Incomplete: o.Status == pipeline.Incomplete,
		Categories: map[string]*bool{}, Scores: map[string]*float64{}}
	// A verdict that no broker takes would block its partition. Escaping can make metadata six times longer.
	if len(m.Metadata) < maxRecordBytes/8 && json.Valid(m.Metadata) {
		v.Metadata = json.RawMessage(strings.ToValidUTF8(string(m.Metadata), "\ufffd"))
	}
	if t := m.CreatedAt.UTC(); t.Year() > 1 && t.Year() <= 9999 {
		v.CreatedAt = &t
	}
	for _, s := range r.Scores {
		v.Categories[s.Category] = s.Flag.Bool()
		v.Scores[s.Category] = nil
		if s.Assessed {
			v.Scores[s.Category] = &s.Value
		}
		if types := s.Applied.Types(); types != nil {
			if v.InputTypes == nil {
				v.InputTypes = map[string][]string{}
			}
			v.InputTypes[s.Category] = types
		}
	}
	return v
}
