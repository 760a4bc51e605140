package registry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidwall/gjson"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// The record headers in which a serializer may put the frame, in place of the front of the key or the value.
const (
	KeyHeader   = "__key_schema_id"
	ValueHeader = "__value_schema_id"
)

// Reason marks the dead letters whose schema is missing, or cannot decode them.
const Reason = "schema_error"

// IsFramed reports whether a key or a value starts with a schema's id.
func IsFramed(data []byte) bool {
	_, _, framed := unframe(data)
	return framed
}

// WithFrame puts a header's frame in front of its key or value, so that a dead letter holds all that a retry needs.
// Without a registry, JSON is left as it is, since it can be read without its schema.
func (c *Client) WithFrame(header, data []byte) []byte {
	if !IsFramed(header) || data == nil || c == nil && gjson.ValidBytes(data) {
		return data
	}
	return slices.Concat(header, data)
}

// Reading says how a record was read.
type Reading struct {
	// Value is the value without its framing.
	Value []byte
	// Format and Schema name the value's format and its schema's id. They are empty if it had no frame.
	Format, Schema string
	// TimeErr is what record.Fields.Decode returned.
	TimeErr error
}

// Decode fills m as fields.Decode does, from a Key and a Payload that may be framed. They keep their bytes. What its
// schema cannot decode sets m.Problem. An error wraps ErrUnavailable, and leaves m as it was.
func (c *Client) Decode(ctx context.Context, m *pipeline.Message, fields record.Fields, plainText bool,
	fallbackID func() string) (Reading, error) {
	if c == nil {
		return Reading{Value: m.Payload, TimeErr: fields.Decode(m, plainText, fallbackID)}, nil
	}
	key := Reading{Value: m.Key}
	var keyErr error
	if fields.Keyed() { // Any other key is not needed, and may be binary in a way of its own.
		key, keyErr = c.read(ctx, "key", m.Key)
	}
	value, valueErr := c.read(ctx, "value", m.Payload)
	for _, err := range []error{keyErr, valueErr} {
		if errors.Is(err, ErrUnavailable) {
			return Reading{}, err
		}
	}
	if err := cmp.Or(keyErr, valueErr); err != nil {
		m.Problem = &pipeline.Problem{Reason: Reason, Detail: err.Error()}
		if fields.Keyed() && keyErr == nil {
			m.ID, _ = fields.ReadID(nil, key.Value) // With the id, erasing the post finds this dead letter.
		}
		return value, nil
	}
	rawKey, rawPayload := m.Key, m.Payload
	m.Key, m.Payload = key.Value, value.Value
	value.TimeErr = fields.Decode(m, plainText, fallbackID)
	m.Key, m.Payload = rawKey, rawPayload
	return value, nil
}

// read returns data as it is, unless it is framed. part is "key" or "value".
func (c *Client) read(ctx context.Context, part string, data []byte) (Reading, error) {
	id, body, framed := unframe(data)
	if !framed {
		return Reading{Value: data}, nil
	}
	s, err := c.schema(ctx, id)
	if err == nil {
		body, err = s.toJSON(body)
	}
	if err != nil {
		return Reading{}, fmt.Errorf("the %s needs schema %s, but %w", part, id, err)
	}
	return Reading{Value: bare(body), Format: s.format, Schema: id.String()}, nil
}

// bare returns a string's content, as a producer without a schema would have written it. It never returns nil,
// which would be a tombstone.
func bare(json []byte) []byte {
	switch {
	case len(json) == 0 || string(json) == "null":
		return []byte{}
	case json[0] == '"' && gjson.ValidBytes(json):
		return append([]byte{}, gjson.ParseBytes(json).Str...)
	default:
		return json
	}
}
