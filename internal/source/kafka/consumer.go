package kafka

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// ConsumerConfig describes a Consumer.
type ConsumerConfig struct {
	Group  string
	Topics []string
	Start  Start
	// Source replaces the topic's name as the posts' source.
	Source string
	Fields record.Fields
	// PlainText takes each value as the text.
	PlainText bool
	// MaxUndecodable is how many unreadable records a topic may start with; 0 is any number.
	MaxUndecodable int
	// SessionTimeout is how long the partitions of a dead worker wait for another.
	SessionTimeout time.Duration
	Logger         *slog.Logger
}

// Consumer is one member of a consumer group.
type Consumer struct {
	cluster *Cluster
	cfg     ConsumerConfig
	log     *slog.Logger
	guard   guard
	// readable identifies the flags that decide whether a record can be read.
	readable string
	// topics is the latest metadata. Only Run and its current session use it.
	topics                                map[string]Topic
	warnedTime, warnedHTML, checkedFields atomic.Bool
	decoded                               atomic.Int64

	mu       sync.Mutex
	status   Status
	warnedAt time.Time
}

// Status is a consumer's state, for health checks and metrics.
type Status struct {
	// Lag covers the assigned partitions.
	Lag []Lag
	// Lost counts the offsets that retention removed before they were read.
	Lost        int64
	Generations int64
	// Trouble says why nothing can be read, or is nil.
	Trouble error
}

var errJoining = errors.New("joining the consumer group")

// Consumer returns a consumer that has not joined its group yet.
func (c *Cluster) Consumer(cfg ConsumerConfig) *Consumer {
	flags := crc32.ChecksumIEEE(fmt.Append(nil, cfg.PlainText, cfg.Fields.ID, cfg.Fields.Text, cfg.Fields.Image))
	return &Consumer{readable: fmt.Sprintf("%08x", flags), cluster: c, cfg: cfg, log: cfg.Logger,
		status: Status{Trouble: errJoining},
		guard:  guard{limit: cfg.MaxUndecodable, topics: map[string]*suspicion{}}}
}

// Status is safe to call at any time.
func (c *Consumer) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.status
}

func (c *Consumer) update(change func(*Status)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.status)
}

// troubled records a fault that is being waited out, and logs it now and then.
func (c *Consumer) troubled(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.status.Trouble = err
	if time.Since(c.warnedAt) > 15*time.Second {
		c.warnedAt = time.Now()
		c.log.Warn("Kafka is not available; retrying", "error", err)
	}
}

// Run calls process once for each assignment of partitions, with a context that ends when they are
// revoked, and commits what it has acknowledged. Run returns nil when ctx ends. It returns an error if the
// topics cannot be found at the start, or if process fails for a reason of its own.
func (c *Consumer) Run(ctx context.Context, process func(context.Context, pipeline.Source) error) (err error) {
	if c.topics, err = c.cluster.Describe(ctx, c.cfg.Topics); err != nil {
		return err
	}
	for {
		if err := c.member(ctx, process); err != nil || ctx.Err() != nil {
			return err
		}
		// This waits outside the group, since joining it would create a deleted topic again.
		for {
			if !sleep(ctx, time.Second) {
				return nil
			}
			topics, err := c.cluster.Describe(ctx, c.cfg.Topics)
			if err == nil {
				c.adopt(topics)
				break
			}
			c.troubled(err)
		}
	}
}

// member stays in the group until ctx ends or a topic is gone.
func (c *Consumer) member(ctx context.Context, process func(context.Context, pipeline.Source) error) error {
	group, err := kafkago.NewConsumerGroup(kafkago.ConsumerGroupConfig{
		ID: c.cfg.Group, Brokers: c.cluster.brokers, Topics: c.cfg.Topics, Dialer: c.cluster.dialer(),
		// Round robin spreads several small topics evenly; range would give them all to one worker.
		GroupBalancers:    []kafkago.GroupBalancer{kafkago.RoundRobinGroupBalancer{}, kafkago.RangeGroupBalancer{}},
		SessionTimeout:    c.cfg.SessionTimeout,
		HeartbeatInterval: min(time.Second, c.cfg.SessionTimeout/4),
		// Heartbeats stop while a member drains, so waiting longer than its session could not keep it.
		RebalanceTimeout: c.cfg.SessionTimeout,
		JoinGroupBackoff: time.Second,
	})
	if err != nil {
		return fmt.Errorf("join the group: %w", err)
	}
	defer group.Close()

	for {
		gen, err := group.Next(ctx)
		starting := c.Status().Generations == 0
		switch {
		case ctx.Err() != nil:
			return nil
		case starting && errors.Is(err, kafkago.GroupAuthorizationFailed):
			return fmt.Errorf("the group %q is closed to this Kafka user: grant it Read, or choose another --group",
				c.cfg.Group)
		case errors.Is(err, kafkago.InvalidSessionTimeout):
			return errors.New("the broker refuses the session timeout: " +
				"set --session-timeout within its group.min.session.timeout.ms and group.max.session.timeout.ms")
		case starting && errors.Is(err, kafkago.InconsistentGroupProtocol):
			return fmt.Errorf("another kind of consumer uses the group %q: choose another --group", c.cfg.Group)
		case errors.Is(err, kafkago.RebalanceInProgress),
			starting && errors.Is(err, kafkago.GroupCoordinatorNotAvailable),
			errors.Is(err, kafkago.NotCoordinatorForGroup), errors.Is(err, kafkago.GroupLoadInProgress):
			continue
		case err != nil:
			c.troubled(fmt.Errorf("join the group %q: %w", c.cfg.Group, err))
			continue
		}
		ended := make(chan error, 1)
		gen.Start(func(genCtx context.Context) {
			sessionCtx, cancel := context.WithCancelCause(ctx)
			defer cancel(nil)
			defer context.AfterFunc(genCtx, func() { cancel(nil) })()
			err := c.runSession(sessionCtx, cancel, gen, process)
			if err == nil && errors.Is(context.Cause(sessionCtx), ErrNoTopic) {
				err = ErrNoTopic
			}
			ended <- err
			if err != nil || ctx.Err() != nil {
				<-genCtx.Done() // Returning before the group is closed would make it join again.
			}
		})
		if err := <-ended; errors.Is(err, ErrNoTopic) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// adopt takes new metadata and reports whether it calls for a new assignment.
func (c *Consumer) adopt(topics map[string]Topic) (changed bool) {
	for name, topic := range topics {
		if old := c.topics[name]; old.ID != topic.ID {
			c.log.Warn("the topic was deleted and made again; reading the new one from its oldest record",
				"topic", name)
			c.cfg.Start = Oldest
		}
	}
	changed = !maps.EqualFunc(c.topics, topics, func(a, b Topic) bool {
		return a.ID == b.ID && len(a.Leaders) == len(b.Leaders)
	})
	c.topics = topics
	return changed
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
