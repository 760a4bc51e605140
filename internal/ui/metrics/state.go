package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

// stateCollector reads the worker's own counts at each scrape.
type stateCollector func() State

// Describe sends nothing, since the partitions, and so the series, change.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (c stateCollector) Collect(out chan<- prometheus.Metric) {
	s := c()
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("modpipe_"+name, help, nil, labels), kind, value)
	}
	counter := func(name, help string, value int64) {
		emit(prometheus.CounterValue, name, help, float64(value), nil)
	}
	gauge := func(name, help string, value float64) { emit(prometheus.GaugeValue, name, help, value, nil) }

	e := s.Engine
	outcomes := map[string]int64{
		"scored": e.Scored, "incomplete": e.Incomplete, "blank": e.Blank, "deleted": e.Deleted, "dead": e.Dead,
	}
	for outcome, n := range outcomes {
		emit(prometheus.CounterValue, "posts_total", "Records by how they ended.",
			float64(n), prometheus.Labels{"outcome": outcome})
	}
	counter("flagged_total", "Posts that the model flagged.", e.Flagged)
	counter("cache_hits_total", "Texts answered by the cache or by an equal one in flight.", e.CacheHits)
	counter("cache_misses_total", "Texts that had to be sent.", e.CacheMisses)
	gauge("held_posts", "Posts in memory.", float64(e.Held))

	counter("quota_tokens_total", "Estimated tokens sent.", e.Tokens)
	for limit, n := range map[string]int{"tpm": s.Limits.TPM, "rpm": s.Limits.RPM, "rpd": s.Limits.RPD} {
		emit(prometheus.GaugeValue, "quota_limit", "The account's configured limits; 0 is unlimited.",
			float64(n), prometheus.Labels{"limit": limit})
	}
	gauge("quota_share", "This worker's part of the limits.", s.Share)
	gauge("quota_scale", "The part of the limits that 429s have shown to be real.", s.Scale)

	for _, lag := range s.Kafka.Lag {
		emit(prometheus.GaugeValue, "consumer_lag", "Offsets not yet finished, on this worker's partitions.",
			float64(lag.Records),
			prometheus.Labels{"topic": lag.Topic, "partition": strconv.Itoa(lag.Partition)})
	}
	for _, p := range s.Kafka.Stalled {
		emit(prometheus.GaugeValue, "partition_stalled", "1 for each of this worker's partitions that cannot be read.",
			1, prometheus.Labels{"topic": p.Topic, "partition": strconv.Itoa(p.ID)})
	}
	counter("offsets_lost_total", "Offsets that retention removed before they were read.", s.Kafka.Lost)
	counter("rebalances_total", "Assignments of partitions.", s.Kafka.Generations)
	counter("model_changes_total", "Revisions opened since this worker started.", s.ModelChanges)
	ready := 1.0
	if s.trouble() != nil {
		ready = 0
	}
	gauge("ready", "1 if /readyz says so.", ready)
}
