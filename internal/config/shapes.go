package config

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/config/topic"
)

// topicKeys reads `mqtt.topics`.
var topicKeys = func() keys[mqttDraft] {
	table := keys[mqttDraft]{}
	for kind := range (topic.Patterns{}) {
		table[topic.Kind(kind).String()] = func(m *mqttDraft, v value) { m.readPattern(topic.Kind(kind), v) }
	}
	return table
}()

func (m *mqttDraft) readPattern(kind topic.Kind, v value) {
	text := v.word()
	if text == "" {
		return
	}
	pattern, err := topic.ParsePattern(text)
	switch {
	case err != nil:
		v.refuse("%s", ExplainPattern(err))
	case kind == topic.Status && pattern.Has(topic.Bus, topic.Device, topic.Point):
		v.refuse("it is the gateway's own, so it takes only <id> and the gateway's tags; a device's is device_status")
	case (kind == topic.Meta || kind == topic.DeviceStatus) && pattern.Has(topic.Point):
		v.refuse("there is one for each device, so remove <point>")
	default:
		m.Topics[kind] = pattern
		m.keepLine(v)
	}
}

// ExplainPattern adds the nearest name to the error of an unknown placeholder.
func ExplainPattern(err error) string {
	if unknown, ok := errors.AsType[topic.UnknownError](err); ok {
		return err.Error() + "; " + Suggest(unknown.Name, unknown.Choices)
	}
	return err.Error()
}

func (m *mqttDraft) keepLine(v value) {
	if m.Lines == nil {
		m.Lines = map[string]Position{}
	}
	m.Lines[v.key] = v.at()
}

// A payload is sent with every sample, and a few aliases can stand for a huge one.
const maxPayloadNodes, maxPayloadDepth = 500, 16

// payloadReader reads `mqtt.payload`. Unlike the configuration's own, its keys keep their letter case.
type payloadReader struct{ nodes int }

func (m *mqttDraft) readPayload(v value) {
	before := v.r.problems.Count()
	if v.node.Kind == yaml.ScalarNode && strings.ContainsAny(v.node.Value, "{[") {
		v.failf("payload is a text, which would be sent as one JSON string; write it as a tree, without the quotes around it, as in `payload: {v: <value>}`")
		return
	}
	tree := new(payloadReader).node(v, 0)
	if v.r.problems.Count() == before {
		m.Payload = topic.Compile(tree)
		m.keepLine(v)
	}
}

func (p *payloadReader) node(v value, depth int) topic.Node {
	p.nodes++
	switch {
	case p.nodes > maxPayloadNodes || depth > maxPayloadDepth:
		v.r.giveUp(v.line, "payload has more than %d parts or %d levels; make it smaller", maxPayloadNodes, maxPayloadDepth)
		return topic.Node{}
	case v.node.Kind == yaml.MappingNode:
		return p.object(v, depth)
	case v.node.Kind == yaml.SequenceNode:
		array := topic.Node{Shape: topic.Array}
		for _, item := range v.items(v.key) {
			if !v.r.exhausted {
				array.Items = append(array.Items, p.node(item, depth+1))
			}
		}
		return array
	default:
		return v.payloadScalar()
	}
}

func (p *payloadReader) object(v value, depth int) topic.Node {
	object := topic.Node{Shape: topic.Object}
	lines := map[string]int{}
	for i := 0; i+1 < len(v.node.Content) && !v.r.exhausted; i += 2 {
		line := v.node.Content[i].Line
		key := value{r: v.r, key: "a key of payload", line: line, node: v.r.visit(v.node.Content[i])}
		if first, repeated := lines[key.node.Value]; repeated {
			key.failf("the key %s is also on line %d; keep one", quoteKey(key.node.Value), first)
		} else if key.node.ShortTag() == "!!merge" {
			key.failf("payload takes no <<; write its keys out")
		}
		lines[key.node.Value] = line
		item := p.node(value{r: v.r, key: v.key, line: line, node: v.r.visit(v.node.Content[i+1])}, depth+1)
		item.Key = key.payloadText(false)
		object.Items = append(object.Items, item)
	}
	return object
}

func (v value) payloadScalar() topic.Node {
	switch text := v.node.Value; v.node.ShortTag() {
	case "!!null":
		return topic.Node{JSON: "null"}
	case "!!bool":
		truth, _ := parseBoolean(text)
		return topic.Node{JSON: strconv.FormatBool(truth)}
	case "!!int", "!!float":
		if _, err := strconv.ParseFloat(text, 64); err != nil || !json.Valid([]byte(text)) {
			v.refuse("JSON has no such number; write it in plain decimal digits, or in quotes for a text")
		}
		return topic.Node{JSON: text}
	default:
		return topic.Node{Shape: topic.String, Text: v.payloadText(true)}
	}
}

func (v value) payloadText(isValue bool) topic.Text {
	text, err := topic.ParseText(v.text().Value, topic.Faults)
	if err != nil {
		v.refuse("%s", ExplainPattern(err))
	} else if text.Has(topic.Values, topic.Faults) && (!isValue || len(text) > 1) {
		v.refuse("<values> and <faults> are objects, so each must stand alone as a value")
	}
	return text
}

// checkShapes refuses the patterns and the payload that the format cannot fill.
func (m *mqttDraft) checkShapes(r *reader, at Place) {
	ofOnePoint := []topic.Field{topic.Point, topic.Value, topic.State, topic.Unit, topic.Quality, topic.Reason}
	switch payload := at.Key("payload"); {
	case m.Payload == nil:
	case m.Format != FormatJSON && m.Format != FormatDevice:
		r.errorf(payload, "payload needs format: json or device, not %s", m.Format)
	case m.Format == FormatJSON && m.Payload.Has(topic.Values, topic.Faults):
		r.errorf(payload, "<values> and <faults> hold a whole poll; set format: device, or use <value> and <reason>")
	case m.Format == FormatDevice && m.Payload.Has(ofOnePoint...):
		r.errorf(payload, "under format: device a message holds a whole poll, so there is no <point>, <value>, <state>, <unit>, <quality> or <reason>; use <values> and <faults>, or set format: json")
	case !m.Payload.Has(topic.Value, topic.State, topic.Values):
		r.errorf(payload, "payload holds no reading; add <value>, or under format: device <values>")
	case !m.Payload.Has(topic.TS, topic.UnixMS, topic.Unix):
		r.problems.Warnf(payload, "payload holds no time, so a sample that is replayed after an outage looks new; add <ts>, <unix_ms> or <unix>")
	}
	if m.Format == FormatSparkplug && at.Has("topics") {
		r.errorf(at.Key("topics"), "Sparkplug fixes its own topics; remove topics, or choose another format")
	}
	for _, kind := range []topic.Kind{topic.Data, topic.History} {
		if m.Format == FormatDevice && m.Topics[kind].Has(topic.Point) {
			r.errorf(m.Lines[kind.String()], "under format: device a message holds a whole poll; remove <point> from %v, or set format: json", kind)
		}
	}
}

// TopicsOf returns the topics of the gateway with this id.
func (m MQTT) TopicsOf(id string) topic.Topics {
	return topic.Topics{ID: id, Base: m.Prefix + "/" + id, Patterns: m.Topics, ByDevice: m.Format == FormatDevice}
}
