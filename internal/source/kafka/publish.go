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

// publishedPost is an archive's post in the form that workers read by default.
type publishedPost struct {
	ID        string    `json:"id"`
	Text      string    `json:"text"`
	Images    []string  `json:"image_url,omitempty"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}

// postFields are the members of a publishedPost.
var postFields = []string{"id", "text", "image_url", "created_at"}

// postRecord encodes an archive's post, or returns why no broker would take it.
func postRecord(m *pipeline.Message, source string) (Record, *pipeline.Problem) {
	images := m.Images
	if m.Partial {
		// The placeholder tells the worker that the record is partial, as it told the backfill.
		images = append(slices.Clip(images), record.Unavailable)
	}
	post := publishedPost{ID: m.ID, Text: m.Text, Images: images, CreatedAt: m.CreatedAt}
	value, _ := json.Marshal(post) // Only a year past 9999 could fail, and none is parsed.
	if len(m.Metadata) > len("{}") {
		value = withKeptFields(value, m.Metadata)
	}
	if len(m.ID)+len(value) > maxRecordBytes-1000 {
		return Record{}, &pipeline.Problem{
			Reason: "record_too_large",
			Detail: "the post is larger than a Kafka record may be: backfill it without --to-topic",
		}
	}
	return Record{Key: []byte(m.ID), Value: value, archive: true, source: source}, nil
}

// withKeptFields joins two JSON objects. The kept fields go first, since of two members with one name the last counts.
// Where the post lacks a member, such as its image, a null keeps a field of a like name from being read in its place.
func withKeptFields(post, metadata []byte) []byte {
	own, _ := record.Parse(post)
	kept, _ := record.Parse(metadata)
	joined := slices.Concat(metadata[:len(metadata)-1], []byte(","))
	for _, name := range postFields {
		_, isOwn := own.Get(name)
		if _, isKept := kept.Get(name); isKept && !isOwn {
			joined = append(joined, `"`+name+`":null,`...)
		}
	}
	return append(joined, post[1:]...)
}

// keptFields returns the metadata of a published post: all but the last member with each name in postFields.
func keptFields(value []byte) []byte {
	row, _ := record.Parse(value) // It has just been read.
	for _, name := range postFields {
		for i, field := range slices.Backward(row) {
			if field.Name == name {
				row = slices.Delete(row, i, i+1)
				break
			}
		}
	}
	return row.Metadata()
}
