package scorer

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/modpipe/modpipe/internal/analysis/policy"
	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
	"github.com/modpipe/modpipe/store"
)

const policyRefresh = time.Second

// Verdicts says what is published about stored posts. It has the same fields as the public worker.Verdicts.
type Verdicts struct {
	Topic, Policy string
	FlaggedOnly   bool
}

// PublishVerdicts makes the sink publish what it has stored, if v has a topic. It follows Join.
func (s *Session) PublishVerdicts(ctx context.Context, cluster *kafka.Cluster, v Verdicts) error {
	if v.Topic == "" {
		return nil
	}
	producer, err := cluster.Producer(ctx, v.Topic)
	if err != nil {
		return err
	}
	sink := kafka.VerdictSink{Store: s.Engine.Sink, Producer: producer, FlaggedOnly: v.FlaggedOnly}
	if v.Policy != "" {
		sink.Decide, err = s.followPolicy(ctx, v.Policy)
	}
	s.Engine.Sink = sink
	return err
}

// followPolicy returns a function that decides by the policy's latest version. It keeps applying a policy after its
// model has changed, since no verdict would be worse, but warns.
func (s *Session) followPolicy(ctx context.Context, ref string) (func(*pipeline.Outcome) kafka.Decision, error) {
	var current atomic.Pointer[policy.Policy]
	refresh := func(ctx context.Context) error {
		p, err := db.ReadPolicy(ctx, s.Pool, ref)
		if last := current.Load(); err == nil && (last == nil || last.Version != p.Version) {
			p.Thresholds = byUsualCategory(p.Thresholds)
			current.Store(&p)
			s.Log.Info("applying a policy", "policy", p.String())
		}
		return err
	}
	if err := refresh(ctx); err != nil {
		return nil, err
	}
	s.every(ctx, policyRefresh, refresh)

	var warnedOf *policy.Policy // it needs no lock, since a sink has one caller at a time
	return func(o *pipeline.Outcome) kafka.Decision {
		p := current.Load()
		calibrated := db.Model{Name: p.Model, Revision: p.Revision}
		scoring := db.Model{Name: o.Result.Model, Revision: o.Result.Revision}
		if calibrated != scoring && warnedOf != p {
			warnedOf = p
			s.Log.Warn("the policy was calibrated for another model or revision; see modpipe drift --policy",
				"policy", p.String(), "calibrated_for", calibrated.String(), "scoring", scoring.String())
		}
		action := p.Thresholds.Action(o.Result, o.Status == pipeline.Incomplete)
		return kafka.Decision{Action: action, Policy: p.Name, PolicyVersion: p.Version}
	}, nil
}

// byUsualCategory keeps a policy working that was saved with respelled categories. Of two thresholds for one category
// and action the lower counts, as it did when both applied.
func byUsualCategory(saved policy.Thresholds) policy.Thresholds {
	highestFirst := saved.List()
	slices.SortFunc(highestFirst, func(a, b policy.Threshold) int { return cmp.Compare(b.Value, a.Value) })
	usual := policy.Thresholds{}
	for _, t := range highestFirst {
		usual = usual.With(store.UsualCategory(t.Category), t.Action, t.Value)
	}
	return usual
}
