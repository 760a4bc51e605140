package record

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/modpipe/modpipe/pipeline"
)

// Decode fills m from its Key and Payload, as Fill does. A nil Payload is a tombstone, and so is a JSON null if ids
// come from the key. With plainText the Payload is the text. A post without an id gets the one that fallbackID returns.
func (f Fields) Decode(m *pipeline.Message, plainText bool, fallbackID func() string) (timeErr error) {
	m.Deleted = m.Payload == nil
	switch {
	case m.Deleted || plainText:
		if f.Keyed() {
			m.ID, m.Problem = f.ReadID(nil, m.Key)
		}
		m.Text = string(m.Payload)
		if isUnavailable(m.Text) {
			m.Text = ""
			m.Partial = true
		}
		if f.HTML {
			m.Text = FromHTML(m.Text)
		}
		if m.Problem == nil {
			m.Problem = Framed(m.Payload)
		}
	case len(bytes.TrimSpace(m.Payload)) > 0:
		var row Row
		row, m.Problem = Parse(m.Payload)
		switch {
		case f.Keyed() && spellsTombstone(m.Payload, row):
			m.Deleted = true
			m.ID, m.Problem = f.ReadID(nil, m.Key)
		case m.Problem == nil:
			timeErr = f.Fill(m, row)
		case f.Keyed():
			m.ID, _ = f.ReadID(nil, m.Key) // With the id, erasing the post finds this dead letter.
		}
	}
	if m.ID == "" && HasContent(m) {
		m.ID = fallbackID()
	}
	return timeErr
}

// IDAt names a Kafka record that has no id. The lane keeps a recreated topic from overwriting the posts of the old one.
func IDAt(position string, lane int64) string {
	return fmt.Sprintf("%s@%08x", position, uint64(lane)>>32)
}

// HasContent reports whether m was read and has something to score.
func HasContent(m *pipeline.Message) bool {
	return m.Problem == nil && (len(m.Images) > 0 || strings.TrimSpace(m.Text) != "")
}
