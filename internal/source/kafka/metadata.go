package kafka

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// ErrNoTopic is wrapped by Describe for a topic that does not exist.
var ErrNoTopic = errors.New("does not exist")

// Topic is what a broker says about a topic.
type Topic struct {
	// ID changes when the topic is deleted and made again. It is empty before Kafka 2.8.
	ID string
	// Leaders holds each partition's broker, or -1.
	Leaders []int32
}

// metadataConn sends metadata requests of its own. kafka-go's are too old to carry topic ids, and
// either come from a cache or create a topic that is missing.
type metadataConn struct {
	net.Conn
	version int16
}

// Describe asks a broker about the topics. It never creates one.
func (c *Cluster) Describe(ctx context.Context, names []string) (map[string]Topic, error) {
	resp, err := c.fetchMetadata(ctx, names)
	if err != nil {
		return nil, fmt.Errorf("cannot reach Kafka at %s (%w): %s", strings.Join(c.brokers, ","), err, c.advice(err))
	}
	topics := map[string]Topic{}
	for _, t := range resp.Topics {
		if t.Topic == nil {
			continue
		}
		switch code := kafkago.Error(t.ErrorCode); code {
		case 0:
		case kafkago.UnknownTopicOrPartition, kafkago.InvalidTopic:
			return nil, fmt.Errorf("the topic %q %w: check its spelling, or create it first", *t.Topic, ErrNoTopic)
		case kafkago.TopicAuthorizationFailed:
			return nil, fmt.Errorf("the topic %q is closed to this Kafka user: grant it Describe, and Read or Write",
				*t.Topic)
		default:
			return nil, fmt.Errorf("describe the topic %q: %w", *t.Topic, code)
		}
		topic := Topic{Leaders: make([]int32, len(t.Partitions))}
		if t.TopicID != [16]byte{} {
			topic.ID = hex.EncodeToString(t.TopicID[:4])
		}
		for _, p := range t.Partitions {
			if 0 <= p.Partition && int(p.Partition) < len(topic.Leaders) {
				topic.Leaders[p.Partition] = p.Leader
			}
		}
		topics[*t.Topic] = topic
	}
	return topics, nil
}

func (c *Cluster) advice(err error) string {
	op, isOp := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, kafkago.SASLAuthenticationFailed), errors.Is(err, kafkago.UnsupportedSASLMechanism):
		return "check --kafka-sasl, --kafka-username and MODPIPE_KAFKA_PASSWORD"
	case isOp && op.Op == "dial":
		return "check --brokers, and that the broker is running"
	case c.tls != nil:
		return "check that the listener uses TLS, and check --kafka-ca, --kafka-cert, --kafka-key and --kafka-sasl"
	default:
		return "check --brokers, and whether the listener needs --kafka-tls or --kafka-sasl"
	}
}

func (c *Cluster) fetchMetadata(ctx context.Context, names []string) (resp *kmsg.MetadataResponse, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.metadata != nil {
		if resp, err = c.metadata.roundTrip(ctx, names); err == nil {
			return resp, nil
		}
		c.dropMetadataConn()
	}
	for _, broker := range c.brokers {
		if c.metadata, err = c.dialMetadata(ctx, broker); err != nil {
			continue
		}
		if resp, err = c.metadata.roundTrip(ctx, names); err == nil {
			return resp, nil
		}
		c.dropMetadataConn()
	}
	return nil, err
}

func (c *Cluster) dropMetadataConn() {
	if c.metadata != nil {
		_ = c.metadata.Close() // It only ever read metadata.
		c.metadata = nil
	}
}

// dialMetadata lets kafka-go authenticate a connection, then takes it over.
func (c *Cluster) dialMetadata(ctx context.Context, broker string) (*metadataConn, error) {
	m := &metadataConn{}
	dialer := c.dialer()
	dialer.DialFunc = func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		if m.Conn, err = c.dial(ctx, network, address); err == nil {
			err = m.SetDeadline(time.Now().Add(dialTimeout))
		}
		return m.Conn, err
	}
	conn, err := dialer.DialContext(ctx, "tcp", broker)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(dialTimeout)) // It only records the time.
	versions, err := conn.ApiVersions()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	for _, v := range versions {
		if v.ApiKey == int16(kmsg.Metadata) {
			m.version = min(v.MaxVersion, 12)
		}
	}
	return m, nil
}

func (m *metadataConn) roundTrip(ctx context.Context, names []string) (*kmsg.MetadataResponse, error) {
	req := &kmsg.MetadataRequest{Version: m.version, Topics: []kmsg.MetadataRequestTopic{}}
	for _, name := range names {
		req.Topics = append(req.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	if err := m.SetDeadline(time.Now().Add(dialTimeout)); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = m.SetDeadline(time.Now()) })()
	formatter := kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))
	if _, err := m.Write(formatter.AppendRequest(nil, req, 0)); err != nil {
		return nil, err
	}
	header := uint32(4) // The header holds the correlation id.
	if req.IsFlexible() {
		header++ // It also holds an empty list of tags.
	}
	var size uint32
	if err := binary.Read(m, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size < header || size > 64<<20 {
		return nil, errors.New("the answer is not Kafka's")
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(m, body); err != nil {
		return nil, err
	}
	resp := &kmsg.MetadataResponse{Version: m.version}
	return resp, resp.ReadFrom(body[header:])
}
