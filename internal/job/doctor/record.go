package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/internal/source/record"
	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/internal/ui/words"
	"github.com/modpipe/modpipe/pipeline"
)

// checkRegistry returns no check if there is no registry.
func checkRegistry(ctx context.Context, cfg Config) (*registry.Client, []Check) {
	schemas, err := cfg.OpenRegistry()
	if err == nil && schemas == nil {
		return nil, nil
	}
	if err == nil {
		err = schemas.Check(ctx)
	}
	return schemas, []Check{checked("registry", "the Schema Registry answers", err)}
}

// checkRecord says how the topic's latest record is read, without its text. One record that does not fit the field
// flags proves little, so only trouble with its schema fails the check.
func checkRecord(
	ctx context.Context, cluster *kafka.Cluster, topic string, cfg Config, schemas *registry.Client,
) Check {
	const name = "record"
	m, reading, err := cluster.ReadLatest(ctx, topic,
		kafka.ConsumerConfig{Fields: cfg.Fields, PlainText: cfg.PlainText, Registry: schemas})
	switch {
	case err != nil:
		return checked(name, "", err)
	case m == nil:
		return skipped(name, topic+" has no recent record to read")
	case m.Problem == nil:
		return checked(name, describe(m, reading, cfg.PlainText), nil)
	}
	detail := m.Position + " would be a dead letter: " + m.Problem.Detail
	if m.Problem.Reason == registry.Reason {
		return checked(name, "", errors.New(detail))
	}
	return skipped(name, detail)
}

func describe(m *pipeline.Message, reading registry.Reading, plainText bool) string {
	format := "JSON"
	switch {
	case reading.Format != "":
		format = reading.Format + " with schema " + reading.Schema
	case plainText:
		format = "text"
	}
	id := fmt.Sprintf("id %.80q", m.ID)
	if m.ID == "" || strings.HasPrefix(m.ID, m.Position+"@") {
		id = "no id"
	}
	parts := []string{id, words.Of(utf8.RuneCountInString(m.Text), "character") + " of text",
		words.Of(len(m.Images), "image")}
	if reading.TimeErr != nil {
		parts = append(parts, "a time that cannot be read")
	} else if !m.CreatedAt.IsZero() {
		parts = append(parts, "time "+m.CreatedAt.UTC().Format(time.RFC3339))
	}
	detail := m.Position + " is " + format + ": " + strings.Join(parts, ", ")
	if row, problem := record.Parse(reading.Value); problem == nil && !plainText {
		detail += "; its fields are " + row.Paths()
	}
	return detail
}
