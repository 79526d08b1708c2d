package sparkplug

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/protobuf/encoding/protowire"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// reporter is what testing.T and rapid.T share.
type reporter interface {
	Helper()
	Fatalf(format string, arguments ...any)
}

// heard and heardMetric are a payload as a host reads it. Numbers are text, and "" is absent.
type heard struct {
	Timestamp, Seq string
	Metrics        []heardMetric
}

type heardMetric struct {
	Name, Timestamp, Type, Value string
	Historical                   bool
	// Properties are "key=Type:value".
	Properties []string
}

// The decoder below takes its numbers from the specification, not from the package's constants.
var typeNames = map[uint64]string{3: "Int32", 4: "Int64", 8: "UInt64", 10: "Double", 11: "Boolean", 12: "String"}

func byNumber(t reporter, message []byte) map[protowire.Number][]field {
	fields, err := fieldsOf(message)
	if err != nil {
		t.Fatalf("% X: %v", message, err)
	}
	found := map[protowire.Number][]field{}
	for _, f := range fields {
		found[f.number] = append(found[f.number], f)
	}
	return found
}

func digits(fields []field) string {
	if len(fields) == 0 {
		return ""
	}
	return strconv.FormatUint(fields[0].bits, 10)
}

// typed reads the value of a metric or property, whose int_value has the given field number.
func typed(t reporter, fields map[protowire.Number][]field, datatype []field, first protowire.Number) (name, value string) {
	if len(datatype) != 1 || typeNames[datatype[0].bits] == "" {
		t.Fatalf("payloads-metric-datatype-req, payloads-metric-propertyvalue-type-req: the type is %v", datatype)
	}
	name = typeNames[datatype[0].bits]
	f := fields[first+map[string]protowire.Number{"Int64": 1, "UInt64": 1, "Double": 3, "Boolean": 4, "String": 5}[name]]
	switch {
	case len(f) == 0:
		return name, "null"
	case name == "Int64":
		return name, strconv.FormatInt(int64(f[0].bits), 10)
	case name == "Double":
		return name, point.Float(math.Float64frombits(f[0].bits)).String()
	case name == "Boolean":
		return name, strconv.FormatBool(f[0].bits != 0)
	case name == "String":
		return name, "'" + string(f[0].bytes) + "'"
	default:
		return name, digits(f)
	}
}

func decode(t reporter, payload []byte) heard {
	top := byNumber(t, payload)
	h := heard{Timestamp: digits(top[1]), Seq: digits(top[3])}
	for _, encoded := range top[2] {
		f := byNumber(t, encoded.bytes)
		if len(f[1]) != 1 || len(f[2]) != 0 {
			t.Fatalf("payloads-name-requirement: a metric has names %v and aliases %v", f[1], f[2])
		}
		m := heardMetric{Name: string(f[1][0].bytes), Timestamp: digits(f[3]), Historical: digits(f[5]) == "1"}
		m.Type, m.Value = typed(t, f, f[4], 10)
		if (m.Value == "null") != (digits(f[7]) == "1") {
			t.Fatalf("operational-behavior-data-publish-dbirth-values: %s has value %s and is_null %q", m.Name, m.Value, digits(f[7]))
		}
		for _, set := range f[9] {
			properties := byNumber(t, set.bytes)
			if len(properties[1]) != len(properties[2]) {
				t.Fatalf("payloads-propertyset-keys-array-size: %v", properties)
			}
			for i, key := range properties[1] {
				p := byNumber(t, properties[2][i].bytes)
				name, value := typed(t, p, p[1], 3)
				m.Properties = append(m.Properties, fmt.Sprintf("%s=%s:%s", key.bytes, name, value))
			}
		}
		h.Metrics = append(h.Metrics, m)
	}
	return h
}

// host drives a node as the MQTT session does, and holds every message to the
// specification's normative statements, which its failures name by their tck-id.
type host struct {
	t    reporter
	node format.Format
	site *format.Site
	logs *observer.ObservedLogs

	connections uint64
	opening     format.Opening
	bdSeq       string
	seq         int
	// types holds the metrics of the node ("") and of each living device.
	types map[string]map[string]string
	// announcing is true while only births may come.
	announcing bool
	// lastDeath is when a host last marked each device stale, and "" the node.
	lastDeath map[string]int64
	maxSize   int
	payloads  [][]byte
}

func newHost(t reporter, mqtt config.MQTT, devices ...*point.Device) *host {
	core, logs := observer.New(zap.InfoLevel)
	mqtt.Sparkplug.Group = "plant"
	h := &host{t: t, logs: logs, node: New(format.Env{ID: "edge", MQTT: mqtt, Log: zap.New(core)})}
	var tracked []*format.Device
	for _, device := range devices {
		tracked = append(tracked, format.NewDevice(device))
	}
	h.site = format.NewSite(tracked...)
	h.connect()
	return h
}

func (h *host) require(holds bool, statement string, m format.Message) {
	h.t.Helper()
	if !holds {
		h.t.Fatalf("%s is broken by %s (QoS %d, retain %t) %+v", statement, m.Topic, m.QoS, m.Retain, decode(h.t, m.Payload))
	}
}

func (h *host) connect() {
	h.opening = h.node.Open(h.connections)
	h.types = map[string]map[string]string{}
	h.bdSeq = strconv.FormatUint(h.connections%256, 10)
	h.connections++
	h.lastDeath = map[string]int64{"": time.Now().UnixMilli()}
	h.checkDeath(h.opening.Will)
}

func (h *host) checkDeath(m format.Message) {
	p := decode(h.t, m.Payload)
	h.require(m.Topic == "spBv1.0/plant/NDEATH/edge", "topics-ndeath-topic", m)
	h.require(m.QoS == 1, "payloads-ndeath-will-message-qos", m)
	h.require(!m.Retain, "payloads-ndeath-will-message-retain", m)
	h.require(p.Seq == "", "payloads-ndeath-seq", m)
	h.require(len(p.Metrics) == 1 && p.Metrics[0].Name == "bdSeq", "topics-ndeath-payload", m)
	h.require(p.Metrics[0].Type == "Int64" && p.Metrics[0].Value == h.bdSeq, "message-flow-edge-node-birth-publish-will-message-payload-bdSeq", m)
	h.payloads = append(h.payloads, m.Payload)
}

func (h *host) check(m format.Message, since time.Time) (summary string) {
	levels := append(strings.Split(m.Topic, "/"), "")
	verb := levels[2]
	device := levels[4]
	p := decode(h.t, m.Payload)
	if verb == "NDEATH" {
		h.checkDeath(m)
		return verb
	}
	h.payloads = append(h.payloads, m.Payload)
	kind := "topics-" + strings.ToLower(verb)
	h.require(levels[0] == "spBv1.0" && levels[1] == "plant" && levels[3] == "edge" && len(levels) <= 6, kind+"-topic", m)
	h.require((device != "") == (verb[0] == 'D'), "topic-structure-namespace-device-id-associated-message-types", m)
	h.require(m.QoS == 0 && !m.Retain, kind+"-mqtt", m)
	sent, _ := strconv.ParseInt(p.Timestamp, 10, 64)
	h.require(sent >= since.UnixMilli() && sent <= time.Now().UnixMilli(), kind+"-timestamp", m)

	if verb == "NBIRTH" {
		h.seq = 0
		h.types = map[string]map[string]string{}
		has := func(name, datatype, value string) bool {
			return slices.ContainsFunc(p.Metrics, func(m heardMetric) bool { return m.Name == name && m.Type == datatype && m.Value == value })
		}
		h.require(has("bdSeq", "Int64", h.bdSeq), "payloads-nbirth-bdseq-repeat", m)
		h.require(has("Node Control/Rebirth", "Boolean", "false"), "payloads-nbirth-rebirth-req", m)
	}
	h.require(verb == "NBIRTH" || h.types[""] != nil, "principles-birth-certificates-order", m)
	h.require(p.Seq == strconv.Itoa(h.seq), "payloads-sequence-num-incrementing", m)
	h.seq = (h.seq + 1) % 256
	h.require(!h.announcing || strings.HasSuffix(verb, "BIRTH"), "payloads-ndata-order, payloads-ddata-order", m)

	if strings.HasSuffix(verb, "BIRTH") {
		h.types[device] = map[string]string{}
		for _, metric := range p.Metrics {
			h.types[device][metric.Name] = metric.Type
		}
		h.require(device == "" || len(h.types[device]) == len(h.site.Device(device).Points), "topics-dbirth-metric-reqs", m)
	}
	h.require(h.types[device] != nil, "message-flow-device-birth-publish-nbirth-wait (a birth comes first)", m)
	summary = strings.TrimSpace(verb + " " + device)
	var newest int64
	for _, metric := range p.Metrics {
		at, err := strconv.ParseInt(metric.Timestamp, 10, 64)
		h.require(err == nil, "payloads-name-birth-data-requirement", m)
		h.require(h.types[device][metric.Name] == metric.Type, "operational-behavior-data-publish-dbirth", m)
		h.require(metric.Historical || at >= newest, "operational-behavior-data-publish-dbirth-order", m)
		h.require(!strings.HasSuffix(verb, "BIRTH") || at >= max(h.lastDeath[""], h.lastDeath[device]), "a birth is dated after the death", m)
		newest = at
		if verb != "NBIRTH" {
			summary += " " + h.summarize(metric, m)
		}
	}
	if verb == "DDEATH" {
		delete(h.types, device)
		h.lastDeath[device] = sent
	}
	return summary
}

// summarize writes a metric as name=value, then its quality if it has one, then ~ if it is historical.
func (h *host) summarize(metric heardMetric, m format.Message) string {
	summary := metric.Name + "=" + metric.Value
	for _, property := range metric.Properties {
		if code, ok := strings.CutPrefix(property, "Quality="); ok {
			h.require(slices.Contains([]string{"Int32:0", "Int32:192", "Int32:500"}, code), "payloads-propertyset-quality-value-value", m)
			summary += "(" + code[len("Int32:"):] + ")"
		}
	}
	if metric.Historical {
		summary += "~"
	}
	return summary
}

// do makes one call of the format, checks what it sends, and returns a summary of that.
func (h *host) do(call func(*format.Out)) string {
	out := format.Out{MaxSize: h.maxSize, SplitAbove: h.maxSize}
	since := time.Now()
	call(&out)
	var summaries []string
	for _, m := range out.Messages {
		summaries = append(summaries, h.check(m, since))
		if h.announcing && len(h.types) == 1+h.living() {
			h.announcing = false
		}
	}
	if out.Lost > 0 {
		summaries = append(summaries, fmt.Sprint("lost ", out.Lost))
	}
	return strings.Join(summaries, "; ")
}

func (h *host) living() (count int) {
	for _, device := range h.site.Devices {
		if alive(device) {
			count++
		}
	}
	return count
}

// announce makes a whole announcement, with some results in the middle of it.
func (h *host) announce(results ...point.Result) string {
	h.announcing = true
	return h.do(func(out *format.Out) {
		h.node.Announce(out, h.site)
		for _, result := range results {
			h.node.Result(out, result)
		}
		for _, device := range h.site.Devices {
			h.node.AnnounceDevice(out, device)
		}
	})
}

func (h *host) setHealth(name string, health format.Health) string {
	h.site.Device(name).Health = health
	return h.do(func(out *format.Out) { h.node.DeviceStatus(out, h.site.Device(name)) })
}

func (h *host) live(name string, samples ...point.Sample) string {
	device := h.site.Device(name)
	for _, sample := range samples {
		device.Latest[sample.Point.Index] = sample
	}
	return h.do(func(out *format.Out) { h.node.Live(out, device, samples) })
}

func (h *host) replay(name string, samples ...point.Sample) string {
	return h.do(func(out *format.Out) {
		h.node.Replay(out, h.site, point.Poll{Device: &point.Device{Name: name}, Samples: samples})
	})
}

func (h *host) newest() heard { return decode(h.t, h.payloads[len(h.payloads)-1]) }

func (h *host) receive(topic string, payload []byte) format.Reaction {
	return h.node.Receive(h.site, format.Message{Topic: topic, Payload: payload})
}
