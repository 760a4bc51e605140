package main

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/analysis"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
)

const policyRefresh = time.Second

// verdictOptions are the flags of the commands that can publish verdicts.
type verdictOptions struct {
	topic, policy string
	flaggedOnly   bool
}

func (o *verdictOptions) bind(flags *pflag.FlagSet) {
	flags.StringVar(&o.topic, "output-topic", "", "`NAME` of a topic that gets a JSON verdict for each post")
	flags.BoolVar(&o.flaggedOnly, "output-flagged-only", false, "publish no verdict for posts that are clean and allowed")
	flags.StringVar(&o.policy, "policy", "", "put the action of the policy `NAME` into each verdict; new versions apply at once, unless it is NAME@VERSION")
}

func (o *verdictOptions) check() error {
	if o.topic == "" && (o.policy != "" || o.flaggedOnly) {
		return usagef("--policy and --output-flagged-only apply to verdicts: pass --output-topic too")
	}
	return nil
}

// addVerdicts makes the sink publish what it has stored. It follows join.
func (s *scoring) addVerdicts(ctx context.Context, cluster *kafka.Cluster, o verdictOptions) (err error) {
	if o.topic == "" {
		return nil
	}
	sink := kafka.VerdictSink{Store: s.config.Sink, FlaggedOnly: o.flaggedOnly}
	if sink.Producer, err = s.openProducer(ctx, cluster, o.topic); err == nil && o.policy != "" {
		sink.Decide, err = s.followPolicy(ctx, o.policy)
	}
	s.config.Sink = sink
	return err
}

// followPolicy keeps applying a policy after its model has changed, since no verdict would be worse, but warns.
func (s *scoring) followPolicy(ctx context.Context, ref string) (func(*pipeline.Outcome) kafka.Decision, error) {
	var current atomic.Pointer[analysis.Policy]
	refresh := func(ctx context.Context) error {
		p, err := analysis.New(s.pool).Policy(ctx, ref)
		if last := current.Load(); err == nil && (last == nil || last.Version != p.Version) {
			current.Store(&p)
			s.log.Info("applying a policy", "policy", p.String())
		}
		return err
	}
	if err := refresh(ctx); err != nil {
		return nil, err
	}
	s.every(ctx, policyRefresh, refresh)

	var warnedOf *analysis.Policy // a sink has one caller at a time
	return func(o *pipeline.Outcome) kafka.Decision {
		p, r := current.Load(), o.Result
		if (r.Model != p.Model || r.Revision != p.Revision) && warnedOf != p {
			warnedOf = p
			s.log.Warn("the policy was calibrated for another model or revision; see modpipe drift --policy", "policy", p.String(),
				"calibrated_for", analysis.Model{Name: p.Model, Revision: p.Revision}.String(), "scoring", analysis.Model{Name: r.Model, Revision: r.Revision}.String())
		}
		return kafka.Decision{Action: p.Thresholds.Action(r, o.Status == pipeline.Incomplete), Policy: p.Name, PolicyVersion: p.Version}
	}, nil
}
