package web

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"gatewayd/internal/point"
	"gatewayd/internal/status"
)

func metricsHandler(backend Backend) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{backend},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	// One gzip writer takes about a megabyte, which is more than a small site's metrics.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 4})
}

// collector turns one snapshot into metrics at each scrape, so that a removed device leaves no series behind.
type collector struct{ backend Backend }

// Describe sends nothing, which tells the registry that the metrics vary.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	g := c.backend.Status()
	m := meter{out: out, descriptions: map[string]*prometheus.Desc{}}
	m.with("id", g.ID).with("version", g.Version).gauge("info", "Always 1; the labels name the gateway and its version.", 1)
	m.flag("healthy", "Whether every bus loop is alive.", c.backend.Healthy() == nil)
	m.flag("read_only", "Whether writes are barred.", g.ReadOnly)
	m.flag("failsafe_active", "Whether the fail-safe clock has run out.", g.Failsafe)
	m.with("hash", g.ConfigHash).gauge("config_info", "Always 1; the label is the hash of the configuration in force.", 1)
	m.flag("config_differs", "Whether the configuration or a profile on disk is not the one in force.", len(g.ChangedFiles) > 0)
	m.flag("reload_failed", "Whether the last reload was refused.", g.ReloadError != "")
	m.gauge("alarms", "Alarms that are 1 or unknown.", float64(len(g.Alarms)))
	m.gauge("out_of_range_points", "Points whose newest reading is outside their limits.", float64(g.OutOfRange.Count))
	m.tally("commands_total", "Commands, by the status of their result.", "status", g.Commands,
		string(point.OK), string(point.Rejected), string(point.Failed), string(point.Unknown))
	m.delivery(g.Broker, g.Spool)
	for _, b := range g.Buses {
		m.with("bus", b.Name).bus(b)
	}
}

func (m meter) delivery(b status.Broker, s status.Spool) {
	m.flag("broker_connected", "Whether there is an MQTT session.", b.Connected)
	m.counter("broker_connects_total", "MQTT sessions begun.", float64(b.Connects))
	m.counter("broker_messages_total", "MQTT messages sent.", float64(b.Messages))
	m.gauge("broker_unconfirmed_samples", "Samples in memory that the broker has yet to confirm.", float64(b.Unconfirmed))
	m.gauge("broker_refused_topics", "Topics whose last message the broker refused, or that was too large for it.", float64(b.RefusedCount))
	m.tally("dropped_total", "Samples and results that were lost, by cause.", "cause", b.Dropped)
	m.gauge("spool_samples", "Samples that wait in the spool.", float64(s.Samples))
	m.gauge("spool_bytes", "The size of the spool.", float64(s.Bytes))
	m.gauge("spool_max_bytes", "The cap on the spool's size; 0 if it is off.", float64(s.MaxBytes))
	m.flag("spool_failing", "Whether the spool has a fault now.", s.Error != "")
	m.counter("spool_stored_samples_total", "Samples written to the spool.", float64(s.Stored))
	m.counter("spool_replayed_samples_total", "Samples replayed from the spool.", float64(s.Replayed))
	m.counter("spool_faults_total", "Failed writes, and damaged files or records.", float64(s.Faults))
}

func (m meter) bus(b status.Bus) {
	m.flag("bus_up", "Whether the port is open.", b.Up)
	m.gauge("bus_load_ratio", "The share of about the last ten seconds that went on exchanges.", b.Load)
	m.counter("bus_busy_seconds_total", "Time spent on exchanges.", b.BusySeconds)
	m.counter("bus_stray_bytes_total", "Bytes that were part of no frame.", float64(b.StrayBytes))
	m.counter("bus_foreign_frames_total", "Valid frames that answered no request of ours.", float64(b.ForeignFrames))
	m.counter("bus_late_replies_total", "Replies that came after their timeout.", float64(b.LateReplies))
	for _, d := range b.Devices {
		m.with("device", d.Name).device(d)
	}
}

func (m meter) device(d status.Device) {
	m.flag("device_up", "Whether the device is online.", d.State == status.Online)
	m.flag("device_paused", "Whether the device is paused for maintenance.", d.State == status.Paused)
	m.gauge("device_bad_points", "Points whose newest sample is bad.", float64(d.BadPoints))
	m.counter("device_requests_total", "Requests made of the device.", float64(d.Requests))
	m.counter("device_skipped_polls_total", "Polls for which the bus had no time.", float64(d.Skipped))
	m.tally("device_errors_total", "Failed requests, by cause.", "cause", d.Errors,
		point.NoReply.String(), point.BadFrame.String(), point.Refused.String(), point.PortDown.String())

	buckets := make(map[float64]uint64, len(status.ReplyBounds))
	for i, bound := range status.ReplyBounds {
		buckets[bound] = d.Replies.Buckets[i]
	}
	description := m.describe("device_reply_seconds", "Time from the start of a request to the end of its reply.")
	m.out <- prometheus.MustNewConstHistogram(description, d.Replies.Count, d.Replies.Sum, buckets, m.values...)
}

// meter emits metrics that carry its labels.
type meter struct {
	out          chan<- prometheus.Metric
	descriptions map[string]*prometheus.Desc
	names        []string
	values       []string
}

func (m meter) with(name, value string) meter {
	count := len(m.names)
	m.names = append(m.names[:count:count], name)
	m.values = append(m.values[:count:count], strings.ToValidUTF8(value, "\uFFFD"))
	return m
}

func (m meter) describe(name, help string) *prometheus.Desc {
	if m.descriptions[name] == nil {
		m.descriptions[name] = prometheus.NewDesc("gatewayd_"+name, help, m.names, nil)
	}
	return m.descriptions[name]
}

func (m meter) gauge(name, help string, value float64) {
	m.out <- prometheus.MustNewConstMetric(m.describe(name, help), prometheus.GaugeValue, value, m.values...)
}

func (m meter) counter(name, help string, value float64) {
	m.out <- prometheus.MustNewConstMetric(m.describe(name, help), prometheus.CounterValue, value, m.values...)
}

func (m meter) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	m.gauge(name, help, value)
}

// tally emits a counter for each key. The expected keys start at 0, so that increase() sees their first event.
func (m meter) tally(name, help, label string, counts map[string]uint64, expected ...string) {
	for _, key := range expected {
		if _, counted := counts[key]; !counted {
			m.with(label, key).counter(name, help, 0)
		}
	}
	for key, count := range counts {
		m.with(label, key).counter(name, help, float64(count))
	}
}
