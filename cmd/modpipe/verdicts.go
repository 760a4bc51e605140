package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/modpipe/modpipe/internal/kafka"
)

// verdictOptions are the flags of the commands that can publish verdicts.
type verdictOptions struct {
	topic       string
	flaggedOnly bool
}

func (o *verdictOptions) bind(flags *pflag.FlagSet) {
	flags.StringVar(&o.topic, "output-topic", "", "`NAME` of a topic that gets a JSON verdict for each post")
	flags.BoolVar(&o.flaggedOnly, "output-flagged-only", false, "publish no verdict for posts that are clean and allowed")
}

// addVerdicts makes the sink publish what it has stored. It follows join.
func (s *scoring) addVerdicts(ctx context.Context, cluster *kafka.Cluster, o verdictOptions) error {
	if o.topic == "" {
		return nil
	}
	producer, err := s.openProducer(ctx, cluster, o.topic)
	s.config.Sink = kafka.VerdictSink{Store: s.config.Sink, Producer: producer, FlaggedOnly: o.flaggedOnly}
	return err
}
