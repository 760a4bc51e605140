package kafka

import (
	"cmp"
	"context"
	"strconv"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/pipeline"
)

// decode fails only if the Schema Registry is not available.
func (c *Consumer) decode(ctx context.Context, p *partition, rec rawRecord) (*pipeline.Message, error) {
	m, reading, err := c.cfg.read(ctx, p.topicPartition, p.lane, rec)
	if err != nil {
		return nil, err
	}
	m.Version.Lane += p.rewinds
	if reading.TimeErr != nil && !c.warnedTime.Swap(true) {
		c.log.Warn("a record's time cannot be read; such records get their Kafka timestamp", "position", m.Position,
			"field", c.cfg.Fields.Time, "error", reading.TimeErr)
	}
	if !rec.archive {
		c.checkFlags(m, reading.Value)
		c.checkRemoval(m, reading.Value)
	}
	return m, nil
}

// read turns a record into a message.
func (cfg *ConsumerConfig) read(
	ctx context.Context, p topicPartition, lane int64, rec rawRecord,
) (*pipeline.Message, registry.Reading, error) {
	m := &pipeline.Message{
		Source:   cmp.Or(rec.source, cfg.Source, p.topic),
		Position: p.topic + "/" + strconv.Itoa(p.id) + "/" + strconv.FormatInt(rec.offset, 10),
		Key:      rec.key, Payload: cfg.Registry.WithFrame(rec.valueFrame, rec.value), Trace: rec.trace,
		Version: pipeline.Version{Archive: rec.archive, Lane: lane, Seq: rec.offset, Time: rec.time},
	}
	if rec.time.Unix() > 0 && !rec.archive {
		m.CreatedAt = rec.time
	}
	fields := cfg.Fields
	if rec.archive {
		fields = record.Defaults() // PublishPosts wrote it, so this worker's field flags do not apply.
	}
	m.Key = cfg.Registry.WithFrame(rec.keyFrame, rec.key)
	switch {
	case cfg.Registry != nil:
	case len(m.Payload) > len(rec.value):
		m.Problem = record.NeedsRegistry("value")
	case len(m.Key) > len(rec.key) && fields.Keyed():
		m.Problem = record.NeedsRegistry("key")
	}
	if m.Problem != nil {
		return m, registry.Reading{}, nil
	}
	positionID := func() string { return record.IDAt(m.Position, lane) }
	reading, err := cfg.Registry.Decode(ctx, m, fields, cfg.PlainText && !rec.archive, positionID)
	if rec.archive && err == nil && m.Problem == nil {
		m.Metadata = keptFields(reading.Value)
	}
	return m, reading, err
}
