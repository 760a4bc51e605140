package kafka

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/modpipe/modpipe/internal/source/signon"
)

const (
	// brokersAsked is how many brokers each look at the metadata compares. One that is cut off from the
	// controllers keeps answering with what it last knew, and only the others can show that.
	brokersAsked = 3
	// stragglerWait is how long the other brokers get once one has answered.
	stragglerWait = time.Second
	// topicGrace is how long a new topic may take to become known to the brokers.
	topicGrace = 5 * time.Second
)

// ErrNoTopic is wrapped by Describe for a topic that does not exist.
var ErrNoTopic = errors.New("does not exist")

// Topic is what the brokers say about a topic.
type Topic struct {
	// ID changes when the topic is deleted and made again. It is empty before Kafka 2.8.
	ID string
	// Leaders holds each partition's leader.
	Leaders []Leader
}

// Leader is the broker that serves a partition.
type Leader struct {
	// address is "" while the partition has no leader.
	address string
	// epoch rises with each election. It is noEpoch before Kafka 2.1.
	epoch int32
}

func leaderOf(topics map[string]Topic, p topicPartition) Leader {
	if all := topics[p.topic].Leaders; p.id < len(all) {
		return all[p.id]
	}
	return Leader{epoch: noEpoch}
}

// CheckLeaders names a partition that has no leader, if there is one.
func CheckLeaders(topics map[string]Topic) error {
	for _, p := range allPartitions(topics) {
		if leaderOf(topics, p).address == "" {
			return noLeader(p)
		}
	}
	return nil
}

// Describe asks the brokers about the topics, and never goes back behind an election that it has seen. It creates
// no topic, but waits a moment for one that may just have been created.
func (c *Cluster) Describe(ctx context.Context, names []string) (map[string]Topic, error) {
	deadline := time.Now().Add(topicGrace)
	for {
		topics, err := c.describe(ctx, names)
		young := errors.Is(err, ErrNoTopic) || errors.Is(err, kafkago.LeaderNotAvailable)
		if !young || c.view.hasSeen(names) || time.Now().After(deadline) {
			return topics, err
		}
		if !sleep(ctx, 250*time.Millisecond) {
			return nil, ctx.Err()
		}
	}
}

func (c *Cluster) describe(ctx context.Context, names []string) (map[string]Topic, error) {
	answers, err := c.survey(ctx, c.view.candidates(), names)
	if len(answers) == 0 {
		answers, err = c.survey(ctx, c.view.withKnown(c.brokers), names)
		c.view.learnBrokers(answers)
		// The given addresses may all lead to one broker, so the brokers are asked under their own.
		if direct, _ := c.survey(ctx, c.view.candidates(), names); len(direct) > 0 {
			answers = direct
		}
	}
	if len(answers) == 0 && errors.Is(err, signon.ErrNoToken) {
		return nil, fmt.Errorf("cannot sign on to Kafka: %w", err)
	}
	if len(answers) == 0 {
		return nil, fmt.Errorf("cannot reach Kafka at %s (%w): %s", strings.Join(c.brokers, ","), err, c.advice(err))
	}
	return c.view.merge(answers, names)
}

// survey asks the brokers at once. It returns the answers that came in time, and the most telling failure.
func (c *Cluster) survey(ctx context.Context, addresses, names []string) (answers []answer, err error) {
	type result struct {
		answer
		err error
	}
	asking, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan result)
	for _, address := range addresses {
		go func() {
			resp, err := c.askMetadata(asking, address, names)
			results <- result{answer: answer{address: address, MetadataResponse: resp}, err: err}
		}()
	}
	var impatience *time.Timer
	for range addresses {
		r := <-results
		if r.err == nil {
			answers = append(answers, r.answer)
			if impatience == nil {
				impatience = time.AfterFunc(stragglerWait, cancel)
			}
			continue
		}
		if ctx.Err() == nil {
			c.view.avoid(r.address)
		}
		if err == nil || isDialError(err) {
			err = r.err
		}
	}
	if impatience != nil {
		impatience.Stop()
	}
	return answers, err
}

// askMetadata does without kafka-go's request, which is too old to carry topic ids.
func (c *Cluster) askMetadata(ctx context.Context, address string, names []string) (*kmsg.MetadataResponse, error) {
	req := &kmsg.MetadataRequest{Version: 12, Topics: []kmsg.MetadataRequestTopic{}}
	for _, name := range names {
		req.Topics = append(req.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	resp := &kmsg.MetadataResponse{}
	return resp, c.use(ctx, address, dialTimeout, func(cn *conn) error { return cn.exchangeRaw(req, resp) })
}

func isDialError(err error) bool {
	op, isOp := errors.AsType[*net.OpError](err)
	return isOp && op.Op == "dial"
}

func (c *Cluster) advice(err error) string {
	switch {
	case errors.Is(err, kafkago.SASLAuthenticationFailed), errors.Is(err, kafkago.UnsupportedSASLMechanism):
		return c.signOnAdvice()
	case isDialError(err):
		return "check --brokers, and that the broker is running"
	case c.tls != nil:
		return "check that the listener uses TLS, and check --kafka-ca, --kafka-cert, --kafka-key and --kafka-sasl"
	default:
		return "check --brokers, and whether the listener needs --kafka-tls or --kafka-sasl"
	}
}
