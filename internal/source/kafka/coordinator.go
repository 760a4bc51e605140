package kafka

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/findcoordinator"
)

// coordinator returns the address of the group's coordinator. It asks only a broker that has just proved up to date.
func (c *Cluster) coordinator(ctx context.Context, group string) (string, error) {
	if address := c.view.coordinator(group); address != "" {
		return address, nil
	}
	if _, err := c.describe(ctx, nil); err != nil {
		return "", err
	}
	return c.findCoordinator(ctx, group)
}

// findCoordinator looks the coordinator up anew. A successful Describe must have come before.
func (c *Cluster) findCoordinator(ctx context.Context, group string) (string, error) {
	req := &findcoordinator.Request{Key: group}
	resp, err := call[*findcoordinator.Response](ctx, c, c.anyBroker(), dialTimeout, req)
	if err != nil {
		return "", err
	}
	if err := groupError(group, resp.ErrorCode); err != nil {
		return "", err
	}
	address := hostPort(resp.Host, resp.Port)
	c.view.setCoordinator(group, address)
	return address, nil
}

// anyBroker picks at random, so that a retry does not meet the same fault.
func (c *Cluster) anyBroker() string {
	addresses := c.view.upToDate()
	if len(addresses) == 0 {
		addresses = c.brokers
	}
	return addresses[rand.IntN(len(addresses))]
}

// callGroup sends a request to the group's coordinator, and fails with the error code that code finds in the reply.
// After a failure, the coordinator is looked up again.
func callGroup[Reply protocol.Message](
	ctx context.Context, c *Cluster, group string, timeout time.Duration, req protocol.Message, code func(Reply) int16,
) (reply Reply, err error) {
	address, err := c.coordinator(ctx, group)
	if err != nil {
		return reply, err
	}
	reply, err = call[Reply](ctx, c, address, timeout, req)
	if err == nil {
		err = groupError(group, code(reply))
	}
	ordinary := errors.Is(err, kafkago.RebalanceInProgress) || errors.Is(err, kafkago.MemberIDRequired)
	if err != nil && !ordinary && ctx.Err() == nil {
		c.view.setCoordinator(group, "")
	}
	return reply, err
}

func groupError(group string, code int16) error {
	if kafkago.Error(code) == kafkago.GroupAuthorizationFailed {
		return groupDenied(group)
	}
	return codeError(code)
}

func (v *view) coordinator(group string) string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.coordinators[group]
}

func (v *view) setCoordinator(group, address string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.coordinators[group] = address
}
