// Package retry scores dead letters again. Run takes a Config that selects them.
package retry

import (
	"bytes"
	"context"
	"io"
	"strings"

	"github.com/modpipe/modpipe/internal/db"
	"github.com/modpipe/modpipe/internal/job"
	"github.com/modpipe/modpipe/internal/scorer"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/pipeline"
)

// Config describes a retry.
type Config struct {
	Session *scorer.Session
	Filter  db.DeadFilter
	// Fields, PlainText and Registry, which may be nil, apply to the records that could not be read the first time.
	Fields    record.Fields
	PlainText bool
	Registry  *registry.Client
	// Cluster is needed only if Verdicts has a topic.
	Verdicts scorer.Verdicts
	Cluster  *kafka.Cluster
}

// Run scores the dead letters. Each keeps its version, so it cannot overwrite a later edit, and the store removes
// it once it has ended otherwise.
func Run(ctx context.Context, cfg Config) (job.Summary, error) {
	if err := cfg.Registry.Check(ctx); err != nil {
		return job.Summary{}, err
	}
	if err := cfg.Session.Join(ctx, scorer.Bulk); err != nil {
		return job.Summary{}, err
	}
	if err := cfg.Session.PublishVerdicts(ctx, cfg.Cluster, cfg.Verdicts); err != nil {
		return job.Summary{}, err
	}
	engine, err := cfg.Session.BulkEngine(ctx, "dead-letters retry")
	if err != nil {
		return job.Summary{}, err
	}
	err = engine.Run(ctx, &source{Config: cfg})
	return job.SummaryOf(engine.Stats()), err
}

// source is a pipeline.Source over dead letters.
type source struct {
	Config
	last *db.DeadRow
}

func (s *source) Read(ctx context.Context) ([]*pipeline.Message, error) {
	page, err := db.ReadDeadPage(ctx, s.Session.Pool, s.Filter, s.last)
	if err != nil {
		return nil, err
	}
	if len(page) == 0 {
		return nil, io.EOF
	}
	s.last = page[len(page)-1]
	messages := make([]*pipeline.Message, len(page))
	for i, row := range page {
		if messages[i], err = s.message(ctx, row); err != nil {
			return nil, err
		}
	}
	return messages, nil
}

// message fails only if the Schema Registry is not available.
func (s *source) message(ctx context.Context, d *db.DeadRow) (*pipeline.Message, error) {
	m := &pipeline.Message{Source: d.Source, Position: d.Position, Key: d.Key, Payload: d.Payload,
		Version: pipeline.Version{Archive: d.Archive, Lane: d.Lane, Seq: d.Seq, Time: d.VersionAt}}
	if d.CreatedAt != nil {
		m.CreatedAt = *d.CreatedAt
	}
	framed := !d.Archive && (d.Reason == record.FramedReason || d.Reason == registry.Reason)
	// A table's row means nothing without its header: the file has to be mended and backfilled again.
	tableRow := d.Archive && !bytes.HasPrefix(bytes.TrimSpace(d.Payload), []byte("{"))
	switch {
	case d.Text != nil:
		m.Text, m.Images, m.Metadata = *d.Text, d.Images, d.Metadata
		m.Partial = d.Partial
		record.DropUnavailable(m)
	case tableRow, framed && s.Registry == nil, !framed && d.Payload == nil:
		m.Problem = &pipeline.Problem{Reason: d.Reason, Detail: d.Detail}
	default:
		// An unreadable time leaves the one that the record had.
		positionID := func() string { return record.IDAt(d.Position, d.Lane) }
		if _, err := s.Registry.Decode(ctx, m, s.Fields, s.PlainText && !d.Archive, positionID); err != nil {
			return nil, err
		}
		// Without a registry, the bytes of a framed key were taken for the id.
		if d.ID != nil && strings.HasPrefix(*d.ID, `\x00`) && s.Registry != nil && registry.IsFramed(d.Key) {
			return m, nil
		}
	}
	// An id that was read the first time stays, whatever the flags are now: erasures go by it.
	if d.ID != nil {
		m.ID = *d.ID
	}
	return m, nil
}
