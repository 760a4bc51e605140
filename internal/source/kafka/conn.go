package kafka

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/saslauthenticate"
	"github.com/segmentio/kafka-go/protocol/saslhandshake"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The bounds on a reply keep another kind of server's answer from being taken for a huge size.
const (
	maxReplyBytes      = 64 << 20
	maxFetchReplyBytes = 1 << 30
)

var errNotKafka = errors.New("the answer is not Kafka's")

// groupVersions are the last versions before static membership, which the consumer does not use. kafka-go reads
// the replies to later heartbeats and leaves with their fields swapped, so that every error would pass for success.
var groupVersions = map[protocol.ApiKey]int16{
	protocol.JoinGroup: 4, protocol.SyncGroup: 2, protocol.Heartbeat: 0, protocol.LeaveGroup: 0,
}

// conn is an authenticated connection to one broker. It carries one request at a time.
type conn struct {
	*protocol.Conn
	// offered holds the broker's highest version of each request, and versions those that kafka-go sends.
	offered, versions map[protocol.ApiKey]int16
	// renewAt lies shortly before the end of the SASL session. It is zero if the session does not end.
	renewAt time.Time
	usedAt  time.Time
}

// connect opens a connection, agrees on versions and signs on.
func (c *Cluster) connect(ctx context.Context, address string) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	socket, err := c.dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	cn := &conn{Conn: protocol.NewConn(socket, clientID)}
	err = cn.during(ctx, func(cn *conn) error {
		if err := cn.negotiate(); err != nil || c.sasl == nil {
			return err
		}
		return cn.authenticate(ctx, c.sasl, address)
	})
	if err != nil {
		return nil, err
	}
	return cn, nil
}

// during runs talk, and interrupts it when ctx ends. After an error the connection is closed.
func (cn *conn) during(ctx context.Context, talk func(*conn) error) error {
	stop := context.AfterFunc(ctx, cn.drop)
	err := talk(cn)
	if !stop() {
		return fmt.Errorf("no answer from %s: %w", cn.RemoteAddr(), ctx.Err())
	}
	if err != nil {
		cn.drop()
	}
	return err
}

func (cn *conn) drop() {
	_ = cn.Close() // A request counts only once it is answered, so closing loses nothing.
}

func (cn *conn) negotiate() error {
	resp := &kmsg.ApiVersionsResponse{}
	if err := cn.exchangeRaw(&kmsg.ApiVersionsRequest{}, resp); err != nil {
		return err
	}
	cn.offered = map[protocol.ApiKey]int16{}
	cn.versions = map[protocol.ApiKey]int16{}
	for _, api := range resp.ApiKeys {
		key := protocol.ApiKey(api.ApiKey)
		cn.offered[key] = api.MaxVersion
		cn.versions[key] = key.SelectVersion(api.MinVersion, api.MaxVersion)
	}
	for key, highest := range groupVersions {
		cn.versions[key] = min(cn.versions[key], highest)
	}
	cn.SetVersions(cn.versions)
	return codeError(resp.ErrorCode)
}

func (cn *conn) authenticate(ctx context.Context, mechanism sasl.Mechanism, address string) error {
	began := time.Now()
	handshake, err := exchange[*saslhandshake.Response](cn, &saslhandshake.Request{Mechanism: mechanism.Name()})
	if err != nil {
		return err
	}
	if err := codeError(handshake.ErrorCode); err != nil {
		return err
	}
	host, portText, _ := net.SplitHostPort(address) // The address has just been dialled.
	port, _ := strconv.Atoi(portText)
	ctx = sasl.WithMetadata(ctx, &sasl.Metadata{Host: host, Port: port})
	state, message, err := mechanism.Start(ctx)
	for done := false; err == nil && !done; {
		var resp *saslauthenticate.Response
		resp, err = exchange[*saslauthenticate.Response](cn, &saslauthenticate.Request{AuthBytes: message})
		switch {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return kafkago.SASLAuthenticationFailed // Some brokers refuse by hanging up.
		case err != nil:
			return err
		case resp.ErrorCode != 0:
			return codeError(resp.ErrorCode)
		case resp.SessionLifetimeMs > 0:
			cn.renewAt = began.Add(time.Duration(resp.SessionLifetimeMs) * time.Millisecond / 5 * 4)
		}
		done, message, err = state.Next(ctx, resp.AuthBytes)
	}
	return err
}

// exchange sends one of kafka-go's requests and returns the reply.
func exchange[Reply protocol.Message](cn *conn, req protocol.Message) (reply Reply, err error) {
	message, err := cn.RoundTrip(req)
	if err != nil {
		return reply, err
	}
	reply, ok := message.(Reply)
	if !ok {
		return reply, errNotKafka
	}
	return reply, nil
}

// exchangeRaw sends a request that kafka-go cannot encode, in at most the version that req has, and fills resp.
func (cn *conn) exchangeRaw(req kmsg.Request, resp kmsg.Response) error {
	version := min(req.GetVersion(), cn.offered[protocol.ApiKey(req.Key())])
	req.SetVersion(version)
	resp.SetVersion(version)
	formatter := kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))
	if _, err := cn.Write(formatter.AppendRequest(nil, req, 0)); err != nil {
		return err
	}
	frame, err := cn.readFrame(maxReplyBytes)
	if err != nil {
		return err
	}
	body := frame[frameHeader:]
	if req.IsFlexible() {
		body = body[1:] // The header ends with an empty list of tags.
	}
	return resp.ReadFrom(body)
}

// frameHeader is the length of a reply's size and correlation id.
const frameHeader = 8

// readFrame returns a whole reply, which is longer than its header.
func (cn *conn) readFrame(limit int64) ([]byte, error) {
	head, err := cn.Peek(4)
	if err != nil {
		return nil, err
	}
	size := int64(len(head)) + int64(binary.BigEndian.Uint32(head))
	if size <= frameHeader || size > limit {
		return nil, errNotKafka
	}
	frame := make([]byte, size)
	_, err = io.ReadFull(cn, frame)
	return frame, err
}

// codeError returns the error that a reply's code stands for, or nil.
func codeError(code int16) error {
	if code == 0 {
		return nil
	}
	return kafkago.Error(code)
}
