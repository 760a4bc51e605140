package kafka

import (
	"bytes"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/modpipe/modpipe/internal/source/registry"
	"github.com/modpipe/modpipe/pipeline"
)

const (
	traceParentHeader = "traceparent"
	traceStateHeader  = "tracestate"
	// maxTraceBytes is twice what the standard asks to pass on. A verdict that no broker takes would block its
	// partition.
	maxTraceBytes = 1024
)

// noteHeader keeps the headers that name an archive, a schema or a trace. Of two with one name, the last counts.
func (r *rawRecord) noteHeader(h kafkago.Header) {
	switch {
	case h.Key == archiveHeader && len(h.Value) <= maxSourceBytes:
		r.archive = true
		r.source = string(h.Value)
	case h.Key == registry.KeyHeader:
		r.keyFrame = bytes.Clone(h.Value)
	case h.Key == registry.ValueHeader:
		r.valueFrame = bytes.Clone(h.Value)
	case h.Key == traceParentHeader && len(h.Value) <= maxTraceBytes:
		r.trace.Parent = string(h.Value)
	case h.Key == traceStateHeader && len(h.Value) <= maxTraceBytes:
		r.trace.State = string(h.Value)
	}
}

func traceHeaders(trace pipeline.Trace) (headers []kafkago.Header) {
	if trace.Parent != "" {
		headers = append(headers, kafkago.Header{Key: traceParentHeader, Value: []byte(trace.Parent)})
	}
	if trace.State != "" {
		headers = append(headers, kafkago.Header{Key: traceStateHeader, Value: []byte(trace.State)})
	}
	return headers
}
