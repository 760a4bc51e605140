package kafka

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/modpipe/modpipe/internal/source/registry"
)

// warnInterval is how often a lasting fault is logged.
const warnInterval = 15 * time.Second

var errJoining = errors.New("joining the consumer group")

// Status is a consumer's state, for health checks and metrics.
type Status struct {
	// Lag covers the assigned partitions whose end is known.
	Lag []Lag
	// Stalled lists the assigned partitions that cannot be read.
	Stalled []Partition
	// Lost counts the offsets that retention removed before they were read.
	Lost        int64
	Generations int64
	// Trouble says why some or all partitions cannot be read, or is nil.
	Trouble error
}

// Partition names a partition.
type Partition struct {
	Topic string
	ID    int
}

// Status is safe to call at any time.
func (c *Consumer) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := c.status
	for _, p := range slices.SortedFunc(maps.Keys(c.stalled), topicPartition.compare) {
		status.Stalled = append(status.Stalled, Partition{Topic: p.topic, ID: p.id})
		if status.Trouble == nil {
			status.Trouble = c.stalled[p]
		}
	}
	return status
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
	c.warn(err)
}

// setStalled records why a partition cannot be read, or with nil that it can.
func (c *Consumer) setStalled(p topicPartition, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		delete(c.stalled, p)
		return
	}
	c.stalled[p] = err
	if errors.Is(err, errNoLeader) {
		c.log.Warn("a partition cannot be read; reading the others meanwhile", "error", err)
	} else {
		c.warn(err)
	}
}

// warn needs c.mu held.
func (c *Consumer) warn(err error) {
	if time.Since(c.warnedAt) < warnInterval {
		return
	}
	c.warnedAt = time.Now()
	message := "Kafka is not available; retrying"
	if errors.Is(err, ErrDenied) {
		message = "the Kafka user lacks a right; retrying"
	}
	if errors.Is(err, registry.ErrUnavailable) {
		message = "records wait for the Schema Registry; retrying"
	}
	c.log.Warn(message, "error", err)
}
