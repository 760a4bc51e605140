package kafka

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/consumer"
	"github.com/segmentio/kafka-go/protocol/heartbeat"
	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/leavegroup"
	"github.com/segmentio/kafka-go/protocol/syncgroup"
)

// balancers are in order of preference. Round robin spreads several small topics evenly; range would give them all
// to one worker.
var balancers = []kafkago.GroupBalancer{kafkago.RoundRobinGroupBalancer{}, kafkago.RangeGroupBalancer{}}

// layoutVersion is that of subscriptions and assignments. Every client can read it, and later ones only add to it.
const layoutVersion = 0

// membership is a place in a consumer group. It is tied to no connection, so it outlasts a SASL session and a move
// of the coordinator.
type membership struct {
	cluster *Cluster
	group   string
	topics  []string
	// timeout is both the session's and a rebalance's.
	timeout time.Duration
	id      string
}

// generation is one assignment of partitions to a member.
type generation struct {
	group, member string
	id            int32
	partitions    []topicPartition
}

// isExpelled reports whether the group has gone on without this member.
func isExpelled(err error) bool {
	return errors.Is(err, kafkago.UnknownMemberId) || errors.Is(err, kafkago.IllegalGeneration) ||
		errors.Is(err, kafkago.GroupIdNotFound)
}

// join takes part in one rebalance. If this member leads it, it shares out the partitions that known has.
func (m *membership) join(ctx context.Context, known map[string]Topic) (gen generation, err error) {
	defer func() {
		if isExpelled(err) && !errors.Is(err, kafkago.IllegalGeneration) {
			m.id = ""
		}
	}()
	subscription, err := protocol.Marshal(layoutVersion, consumer.Subscription{Topics: m.topics})
	if err != nil {
		return gen, err
	}
	millis := int32(m.timeout.Milliseconds())
	req := &joingroup.Request{
		GroupID: m.group, MemberID: m.id, ProtocolType: "consumer", SessionTimeoutMS: millis,
		RebalanceTimeoutMS: millis,
	}
	for _, b := range balancers {
		req.Protocols = append(req.Protocols, joingroup.RequestProtocol{Name: b.ProtocolName(), Metadata: subscription})
	}
	joined, err := callGroup(ctx, m.cluster, m.group, m.timeout+dialTimeout, req,
		func(r *joingroup.Response) int16 { return r.ErrorCode })
	if err == nil || errors.Is(err, kafkago.MemberIDRequired) && joined != nil {
		m.id = joined.MemberID
	}
	if err != nil {
		return gen, err
	}

	share := &syncgroup.Request{GroupID: m.group, MemberID: m.id, GenerationID: joined.GenerationID}
	if joined.LeaderID == m.id {
		if share.Assignments, err = m.assign(ctx, joined, known); err != nil {
			return gen, err
		}
	}
	synced, err := callGroup(ctx, m.cluster, m.group, m.timeout+dialTimeout, share,
		func(r *syncgroup.Response) int16 { return r.ErrorCode })
	if err != nil {
		return gen, err
	}
	var mine consumer.Assignment
	if len(synced.Assignments) > 0 {
		if err := protocol.Unmarshal(synced.Assignments, layoutVersion, &mine); err != nil {
			return gen, fmt.Errorf("read the assignment: %w", err)
		}
	}
	gen = generation{group: m.group, member: m.id, id: joined.GenerationID}
	for _, t := range mine.AssignedPartitions {
		for _, id := range t.Partitions {
			gen.partitions = append(gen.partitions, topicPartition{topic: t.Topic, id: int(id)})
		}
	}
	return gen, nil
}

func (m *membership) assign(
	ctx context.Context, joined *joingroup.Response, known map[string]Topic,
) ([]syncgroup.RequestAssignment, error) {
	var members []kafkago.GroupMember
	wanted := map[string]Topic{}
	for _, member := range joined.Members {
		var subscription consumer.Subscription
		if err := protocol.Unmarshal(member.Metadata, layoutVersion, &subscription); err != nil {
			return nil, fmt.Errorf("read the subscription of the member %q: %w", member.MemberID, err)
		}
		members = append(members, kafkago.GroupMember{ID: member.MemberID, Topics: subscription.Topics})
		for _, name := range subscription.Topics {
			wanted[name] = known[name]
		}
	}
	for name, topic := range wanted {
		if topic.Leaders != nil {
			continue
		}
		found, err := m.cluster.describe(ctx, []string{name}) // Only other members read this topic.
		if err != nil && !errors.Is(err, ErrNoTopic) {
			return nil, err
		}
		wanted[name] = found[name]
	}
	var partitions []kafkago.Partition
	for _, p := range allPartitions(wanted) {
		partitions = append(partitions, kafkago.Partition{Topic: p.topic, ID: p.id})
	}
	for _, b := range balancers {
		if b.ProtocolName() == joined.ProtocolName {
			return encodeAssignments(b.AssignGroups(members, partitions))
		}
	}
	return nil, kafkago.InconsistentGroupProtocol
}

func encodeAssignments(shares kafkago.GroupMemberAssignments) ([]syncgroup.RequestAssignment, error) {
	var encoded []syncgroup.RequestAssignment
	for member, topics := range shares {
		var assignment consumer.Assignment
		for topic, ids := range topics {
			assigned := consumer.TopicPartition{Topic: topic}
			for _, id := range ids {
				assigned.Partitions = append(assigned.Partitions, int32(id))
			}
			assignment.AssignedPartitions = append(assignment.AssignedPartitions, assigned)
		}
		data, err := protocol.Marshal(layoutVersion, assignment)
		if err != nil {
			return nil, err
		}
		encoded = append(encoded, syncgroup.RequestAssignment{MemberID: member, Assignment: data})
	}
	return encoded, nil
}

// keepAlive sends heartbeats until stop is called, also while a session drains after ctx has ended. It calls end when
// the group rebalances, or when no heartbeat has got through for as long as a session lasts.
func (m *membership) keepAlive(ctx context.Context, gen generation, end context.CancelCauseFunc) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var beating sync.WaitGroup
	beating.Go(func() {
		req := &heartbeat.Request{GroupID: gen.group, MemberID: gen.member, GenerationID: gen.id}
		heardAt := time.Now()
		for sleep(ctx, min(time.Second, m.timeout/4)) {
			_, err := callGroup(ctx, m.cluster, m.group, min(dialTimeout, m.timeout), req, heartbeatCode)
			switch {
			case err == nil:
				heardAt = time.Now()
			case errors.Is(err, kafkago.RebalanceInProgress), isExpelled(err), time.Since(heardAt) > m.timeout:
				end(err)
			}
		}
	})
	return func() {
		cancel()
		beating.Wait()
	}
}

func heartbeatCode(r *heartbeat.Response) int16 { return r.ErrorCode }

// leave hands the partitions on at once. It also works after ctx has ended.
func (m *membership) leave(ctx context.Context) {
	if m.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dialTimeout)
	defer cancel()
	// If this fails, the group notices when the session times out.
	_, _ = callGroup(ctx, m.cluster, m.group, dialTimeout, &leavegroup.Request{GroupID: m.group, MemberID: m.id},
		func(r *leavegroup.Response) int16 { return r.ErrorCode })
}
