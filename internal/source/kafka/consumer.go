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
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/pipeline"
)

// ConsumerConfig describes a Consumer.
type ConsumerConfig struct {
	Group  string
	Topics []string
	Start  Start
	// TrustOffsets keeps offsets that were committed for a topic with another id, as after a move between clusters.
	TrustOffsets bool
	// Source replaces the topic's name as the posts' source.
	Source string
	Fields record.Fields
	// PlainText takes each value as the text.
	PlainText bool
	// Registry reads framed keys and values. It may be nil.
	Registry *registry.Client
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
	// flagsHash identifies the flags that decide whether a record can be read.
	flagsHash string
	// topics is the latest metadata. Only Run and its current session use it.
	topics map[string]Topic
	// replaced holds the ids of the topics that were deleted under this consumer.
	replaced                              map[string]bool
	warnedTime, warnedHTML, checkedFields atomic.Bool
	warnedKey, warnedDelete               atomic.Bool
	decoded                               atomic.Int64

	mu     sync.Mutex
	status Status
	// stalled says why each assigned partition that cannot be read is so.
	stalled  map[topicPartition]error
	warnedAt time.Time
}

// Consumer returns a consumer that has not joined its group yet.
func (c *Cluster) Consumer(cfg ConsumerConfig) *Consumer {
	flags := crc32.ChecksumIEEE(fmt.Append(nil, cfg.PlainText, cfg.Fields.ID, cfg.Fields.Text, cfg.Fields.Image))
	return &Consumer{flagsHash: fmt.Sprintf("%08x", flags), cluster: c, cfg: cfg, log: cfg.Logger,
		replaced: map[string]bool{}, stalled: map[topicPartition]error{},
		status: Status{Trouble: errJoining},
		guard:  guard{limit: cfg.MaxUndecodable, topics: map[string]*suspicion{}}}
}

// Run calls process once for each assignment of partitions, with a context that ends when they are
// revoked, and commits what it has acknowledged. Run returns nil when ctx ends. It returns an error if the
// topics cannot be found at the start, or if process fails for a reason of its own.
func (c *Consumer) Run(ctx context.Context, process func(context.Context, pipeline.Source) error) (err error) {
	if c.topics, err = c.cluster.Describe(ctx, c.cfg.Topics); err != nil {
		return err
	}
	for {
		if err := c.stayInGroup(ctx, process); err != nil || ctx.Err() != nil {
			return err
		}
		// A deleted topic is waited for outside the group.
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

// stayInGroup runs one session after another, until ctx ends or a topic is gone.
func (c *Consumer) stayInGroup(ctx context.Context, process func(context.Context, pipeline.Source) error) error {
	m := &membership{cluster: c.cluster, group: c.cfg.Group, topics: c.cfg.Topics, timeout: c.cfg.SessionTimeout}
	defer m.leave(ctx)

	for {
		gen, err := m.join(ctx, c.topics)
		starting := c.Status().Generations == 0
		switch {
		case ctx.Err() != nil:
			return nil
		case starting && errors.Is(err, ErrDenied):
			return err
		case errors.Is(err, kafkago.InvalidSessionTimeout):
			return errors.New("the broker refuses the session timeout: " +
				"set --session-timeout within its group.min.session.timeout.ms and group.max.session.timeout.ms")
		case starting && errors.Is(err, kafkago.InconsistentGroupProtocol):
			return fmt.Errorf("another kind of consumer uses the group %q: choose another --group", c.cfg.Group)
		case errors.Is(err, kafkago.RebalanceInProgress), errors.Is(err, kafkago.MemberIDRequired), isExpelled(err):
			continue
		case starting && errors.Is(err, kafkago.GroupCoordinatorNotAvailable),
			errors.Is(err, kafkago.NotCoordinatorForGroup), errors.Is(err, kafkago.GroupLoadInProgress):
			sleep(ctx, 250*time.Millisecond)
			continue
		case err != nil:
			c.troubled(fmt.Errorf("join the group %q: %w", c.cfg.Group, err))
			sleep(ctx, time.Second)
			continue
		}
		sessionCtx, end := context.WithCancelCause(ctx)
		stopBeating := m.keepAlive(ctx, gen, end)
		err = c.runSession(sessionCtx, end, gen, process)
		stopBeating()
		end(nil)
		if err != nil || ctx.Err() != nil || errors.Is(context.Cause(sessionCtx), ErrNoTopic) {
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
			c.replaced[old.ID] = true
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
