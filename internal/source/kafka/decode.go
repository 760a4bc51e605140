package kafka

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

func (c *Consumer) decode(p *partition, rec rawRecord) *pipeline.Message {
	m := &pipeline.Message{
		Source:   cmp.Or(rec.source, c.cfg.Source, p.topic),
		Position: p.topic + "/" + strconv.Itoa(p.id) + "/" + strconv.FormatInt(rec.offset, 10),
		Key:      rec.key, Payload: rec.value,
		Version: pipeline.Version{Archive: rec.archive, Lane: p.lane + p.rewinds, Seq: rec.offset, Time: rec.time},
	}
	if rec.time.Unix() > 0 && !rec.archive {
		m.CreatedAt = rec.time
	}
	positionID := func() string { return record.IDAt(m.Position, p.lane) }
	fields := c.cfg.Fields
	if rec.archive {
		fields = archiveFields(rec.value)
	}
	if err := fields.Decode(m, c.cfg.PlainText && !rec.archive, positionID); err != nil && !c.warnedTime.Swap(true) {
		c.log.Warn("a record's time cannot be read; such records get their Kafka timestamp", "position", m.Position,
			"field", fields.Time, "error", err)
	}
	if !rec.archive {
		c.checkFlags(m)
	}
	return m
}

// checkFlags warns, once each, of the signs that the field flags do not fit the topic's first records.
func (c *Consumer) checkFlags(m *pipeline.Message) {
	const firstRecords = 100
	fields := c.cfg.Fields
	if c.decoded.Add(1) <= firstRecords && !fields.HTML && record.LooksLikeHTML(m.Text) && !c.warnedHTML.Swap(true) {
		c.log.Warn("a text looks like HTML, and is scored as it is; --html would score what a reader sees",
			"position", m.Position)
	}
	if len(fields.Where) > 0 && c.decoded.Load() == firstRecords && !c.checkedFields.Load() {
		c.log.Warn("none of the first records meets --where; check its spelling and case", "where", fields.Where)
	}
	if !c.cfg.PlainText && record.HasContent(m) && !c.checkedFields.Swap(true) {
		row, _ := record.Parse(m.Payload) // It has just been read.
		if absent := fields.Lacking(row); len(absent) > 0 {
			c.log.Warn("the first record lacks fields that the flags name; check their spelling",
				"lacks", absent, "has", row.Paths())
		}
	}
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
