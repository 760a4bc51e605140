package kafka

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/modpipe/modpipe/internal/record"
	"github.com/modpipe/modpipe/pipeline"
)

func (c *Consumer) decode(p *partition, rec rawRecord) *pipeline.Message {
	m := &pipeline.Message{
		Source:   cmp.Or(c.cfg.Source, p.topic),
		Position: p.topic + "/" + strconv.Itoa(p.id) + "/" + strconv.FormatInt(rec.offset, 10),
		Key:      rec.key, Payload: rec.value,
		Version: pipeline.Version{Archive: rec.archive, Lane: p.lane, Seq: rec.offset, Time: rec.time},
	}
	if rec.time.Unix() > 0 && !rec.archive {
		m.CreatedAt = rec.time
	}
	// The topic's id keeps a recreated topic from overwriting the posts of the old one.
	positionID := func() string { return strings.TrimSuffix(m.Position+"@"+p.topicID, "@") }
	fields := c.cfg.Fields
	if rec.archive {
		fields = archiveFields(rec.value)
	}
	if err := fields.Decode(m, c.cfg.PlainText && !rec.archive, positionID); err != nil && !c.warnedTime.Swap(true) {
		c.log.Warn("a record's time cannot be read; such records get their Kafka timestamp", "position", m.Position, "field", fields.Time, "error", err)
	}
	return m
}

// archiveFields reads what PublishPosts wrote, whatever this worker's field flags are.
func archiveFields(value []byte) record.Fields {
	fields := record.Defaults()
	row, _ := record.Parse(value) // Decode reports the problem
	for _, f := range row {
		if !slices.Contains(postFields, f.Name) {
			fields.Keep = append(fields.Keep, f.Name)
		}
	}
	return fields
}
