// Package metrics serves a worker's Prometheus metrics and health checks. Metrics wraps a scorer and a sink
// to measure them, and its Handler reads the rest from a State at each scrape.
package metrics

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/modpipe/modpipe/internal/scorer/quota"
	"github.com/modpipe/modpipe/internal/source/kafka"
	"github.com/modpipe/modpipe/pipeline"
)

// Metrics measures what passes through a scorer and a sink.
type Metrics struct {
	registry                      *prometheus.Registry
	requests                      *prometheus.CounterVec
	latency, batchSize, postToRow prometheus.Histogram
}

// New returns metrics with a registry of their own.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector())
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(registry)
	histogram := func(name, help string, buckets []float64) prometheus.Histogram {
		return auto.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
	}
	return &Metrics{
		registry: registry,
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "modpipe_api_requests_total",
			Help: `Requests by HTTP status; "error" had no reply, and "unusable" a 200 that could not be used.`,
		}, []string{"status"}),
		latency: histogram("modpipe_api_request_seconds", "Time of one request.",
			prometheus.ExponentialBuckets(0.005, 2, 14)),
		batchSize: histogram("modpipe_batch_size", "Inputs in one request.",
			prometheus.ExponentialBuckets(1, 2, 9)),
		postToRow: histogram("modpipe_post_to_row_seconds", "Time from a record's Kafka timestamp to its durable row.",
			prometheus.ExponentialBuckets(0.005, 3, 16)),
	}
}

// Scorer measures next.
func (m *Metrics) Scorer(next pipeline.Scorer) pipeline.Scorer { return scorer{Metrics: m, next: next} }

// Sink measures next.
func (m *Metrics) Sink(next pipeline.Sink) pipeline.Sink { return sink{Metrics: m, next: next} }

type scorer struct {
	*Metrics
	next pipeline.Scorer
}

func (s scorer) Score(ctx context.Context, inputs []pipeline.Input) ([]pipeline.Result, error) {
	start := time.Now()
	results, err := s.next.Score(ctx, inputs)
	status := "error"
	switch e, ok := errors.AsType[*pipeline.Error](err); {
	case err == nil && len(results) == len(inputs):
		status = "200"
	case err == nil, ok && e.Status == http.StatusOK:
		status = "unusable"
	case ok && e.Status != 0:
		status = strconv.Itoa(e.Status)
	}
	s.requests.WithLabelValues(status).Inc()
	s.latency.Observe(time.Since(start).Seconds())
	s.batchSize.Observe(float64(len(inputs)))
	return results, err
}

type sink struct {
	*Metrics
	next pipeline.Sink
}

func (s sink) Write(ctx context.Context, outcomes []*pipeline.Outcome) error {
	if err := s.next.Write(ctx, outcomes); err != nil {
		return err
	}
	now := time.Now()
	for _, o := range outcomes {
		if t := o.Message.Version.Time; o.Result != nil && t.Unix() > 0 {
			s.postToRow.Observe(max(now.Sub(t), 0).Seconds())
		}
	}
	return nil
}

// State is a worker at one moment.
type State struct {
	Engine pipeline.Stats
	Kafka  kafka.Status
	Limits quota.Limits
	// Share is this worker's part of the Limits, and Scale the part of them that 429s have shown to be real.
	Share, Scale float64
	ModelChanges int64
	// Trouble is a reason, beside those in Engine and Kafka, why the worker is not ready.
	Trouble error
}

func (s State) trouble() error { return cmp.Or(s.Engine.Trouble, s.Trouble, s.Kafka.Trouble) }

// Handler serves /metrics, /healthz and /readyz. Call it once.
func (m *Metrics) Handler(state func() State) http.Handler {
	m.registry.MustRegister(stateCollector(state))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	// A restart mends none of the faults that a worker waits out, so it is healthy while it answers.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := state().trouble(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	return mux
}
