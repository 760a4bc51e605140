package kafka

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/pipeline"
)

// publishAttempts is enough tries to outlast a change of a partition's leader.
const publishAttempts = 20

// PublishPosts writes a source's posts to the topic, unscored, and acknowledges each as Scored once
// the brokers have it. Rows that cannot be published go to deadLetters. Workers store the posts
// under source, or under their own if it is "".
func (p *Producer) PublishPosts(
	ctx context.Context, src pipeline.Source, source string, deadLetters pipeline.Sink,
) error {
	for {
		messages, readErr := src.Read(ctx)
		var records []Record
		var dead []*pipeline.Outcome
		outcomes := make([]pipeline.Outcome, len(messages))
		for i, m := range messages {
			o := &outcomes[i]
			*o = pipeline.Outcome{Message: m, Status: pipeline.Blank}
			if record.HasContent(m) {
				o.Status = pipeline.Scored
			}
			// A blank row with an id is published too: it may be an edit.
			if m.Problem == nil && m.ID != "" {
				var r Record
				r, m.Problem = postRecord(m, source)
				if m.Problem == nil {
					records = append(records, r)
				}
			}
			if m.Problem != nil {
				o.Status = pipeline.Dead
				o.Problem = m.Problem
				dead = append(dead, o)
			}
		}
		err := p.Publish(ctx, records)
		for attempt := 1; err != nil && attempt < publishAttempts && sleep(ctx, time.Second); attempt++ {
			err = p.Publish(ctx, records)
		}
		if err == nil && len(dead) > 0 {
			err = deadLetters.Write(ctx, dead)
		}
		if err != nil {
			return err
		}
		for i, m := range messages {
			m.Ack(&outcomes[i])
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

// postFields are the members of a published post that are no metadata.
var postFields = []string{"id", "text", "image_url", "created_at"}

// postRecord encodes an archive's post in the form that workers read by default, or returns why no broker would
// take it.
func postRecord(m *pipeline.Message, source string) (Record, *pipeline.Problem) {
	images := m.Images
	if m.Partial {
		// The placeholder tells the worker that the record is partial, as it told the backfill.
		images = append(slices.Clip(images), record.Unavailable)
	}
	value, _ := json.Marshal(struct { // Only a year past 9999 could fail, and none is parsed.
		ID        string    `json:"id"`
		Text      string    `json:"text"`
		Images    []string  `json:"image_url,omitempty"`
		CreatedAt time.Time `json:"created_at,omitzero"`
	}{m.ID, m.Text, images, m.CreatedAt})
	if len(m.Metadata) > len("{}") {
		// Kept fields go first: should one have a post field's name, the last of the two counts.
		value = slices.Concat(m.Metadata[:len(m.Metadata)-1], []byte(","), value[1:])
	}
	if len(m.ID)+len(value) > maxRecordBytes-1000 {
		return Record{}, &pipeline.Problem{
			Reason: "record_too_large",
			Detail: "the post is larger than a Kafka record may be: backfill it without --to-topic",
		}
	}
	return Record{Key: []byte(m.ID), Value: value, archive: true, source: source}, nil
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
