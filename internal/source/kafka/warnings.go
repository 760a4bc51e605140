package kafka

import (
	"strings"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// checkFlags warns, once each, of the signs that the field flags do not fit the topic's first records.
func (c *Consumer) checkFlags(m *pipeline.Message, value []byte) {
	const firstRecords = 100
	fields := c.cfg.Fields
	if c.decoded.Add(1) <= firstRecords && !fields.HTML && record.LooksLikeHTML(m.Text) && !c.warnedHTML.Swap(true) {
		c.log.Warn("a text looks like HTML, and is scored as it is; --html would score what a reader sees",
			"position", m.Position)
	}
	if len(fields.Where) > 0 && c.decoded.Load() == firstRecords && !c.checkedFields.Load() {
		c.log.Warn("none of the first records meets --where; check its spelling and case", "where", fields.Where)
	}
	if fields.Keyed() && strings.HasPrefix(m.ID, m.Position+"@") && !c.warnedKey.Swap(true) {
		key, _ := record.Parse(m.Key) // A key that is not JSON has no fields.
		c.log.Warn("a record's key lacks the id, so the post is named by its position, and no edit or delete will "+
			"find it; check --id-field", "position", m.Position, "field", fields.ID, "key_has", key.Paths())
	}
	if !c.cfg.PlainText && record.HasContent(m) && !c.checkedFields.Swap(true) {
		row, _ := record.Parse(value) // It has just been read.
		if absent := fields.Lacking(row); len(absent) > 0 {
			c.log.Warn("the first record lacks fields that the flags name; check their spelling",
				"lacks", absent, "has", row.Paths())
		}
	}
}

// checkRemoval warns where the source has removed posts that stay stored: once of deletes, and of each TRUNCATE.
func (c *Consumer) checkRemoval(m *pipeline.Message, value []byte) {
	if m.ID != "" {
		return
	}
	removal := record.RowDeleted
	if !m.Deleted {
		removal = record.RemovalIn(value)
	}
	// With ids from the key, a delete that --where rules out is still followed by its tombstone.
	missed := removal == record.RowDeleted && (m.Deleted || !c.cfg.Fields.Keyed())
	if missed && !c.warnedDelete.Swap(true) {
		c.log.Warn("a delete names no post, so the post stays stored; deletes erase posts only if --id-field "+
			"finds the id in the key, as @key.id does", "position", m.Position, "field", c.cfg.Fields.ID)
	}
	if removal == record.TableTruncated {
		c.log.Warn("the source table was truncated, but its posts stay stored; remove them with modpipe erase or prune",
			"position", m.Position, "source", m.Source)
	}
}
