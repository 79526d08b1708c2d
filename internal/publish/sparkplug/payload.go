package sparkplug

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"gatewayd/internal/point"
)

// The field numbers of Sparkplug B's protobuf schema.
const (
	payloadTimestamp protowire.Number = 1
	payloadMetric    protowire.Number = 2
	payloadSeq       protowire.Number = 3

	metricName       protowire.Number = 1
	metricTimestamp  protowire.Number = 3
	metricDatatype   protowire.Number = 4
	metricHistorical protowire.Number = 5
	metricNull       protowire.Number = 7
	metricProperties protowire.Number = 9
	metricValues     protowire.Number = 10

	setKey   protowire.Number = 1
	setValue protowire.Number = 2

	propertyType   protowire.Number = 1
	propertyValues protowire.Number = 3
)

// A metric and a property list their value fields in the same order, from metricValues and propertyValues.
const (
	intValue protowire.Number = iota
	longValue
	floatValue
	doubleValue
	booleanValue
	stringValue
	// valueFields counts a metric's, with those for bytes, data sets, templates and extensions.
	valueFields = 10
)

type datatype uint64

const (
	typeUnstated datatype = iota
	typeInt8
	typeInt16
	typeInt32
	typeInt64
	typeUint8
	typeUint16
	typeUint32
	typeUint64
	typeFloat
	typeDouble
	typeBoolean
	typeString
	_ // DateTime
	typeText
)

// datatypeOf uses only the 64-bit types for numbers. Eclipse's own libraries
// disagree on how the narrower ones are encoded, and a Float would add noise.
func datatypeOf(p *point.Point) datatype {
	switch {
	case p.Kind == point.Bit || p.Kind == point.Trigger:
		return typeBoolean
	case p.Kind == point.Text:
		return typeString
	case p.Form == point.FormInt:
		return typeInt64
	case p.Form == point.FormUint:
		return typeUint64
	default:
		return typeDouble
	}
}

type property struct {
	key      string
	datatype datatype
	value    point.Value
}

type metric struct {
	name       string
	time       time.Time
	datatype   datatype
	value      point.Value
	historical bool
	properties []property
}

func metricOf(s point.Sample) metric {
	return metric{name: s.Point.Name, time: s.Time, datatype: datatypeOf(s.Point), value: s.Value}
}

// The only quality codes that Sparkplug has.
const (
	qualityBad   = 0
	qualityGood  = 192
	qualityStale = 500
)

func quality(code int64, reason string) []property {
	return []property{{"Quality", typeInt32, point.Int(code)}, {"reason", typeString, point.String(reason)}}
}

func qualityOf(reason point.Reason) []property {
	switch {
	case reason == point.None:
		return quality(qualityGood, "")
	case reason.Bad():
		return quality(qualityBad, reason.String())
	default:
		return quality(qualityStale, reason.String())
	}
}

// describe returns a point's properties for a birth, by the names that Ignition gives a tag's.
func describe(p *point.Point) []property {
	readOnly := point.Int(1)
	if p.Writable {
		readOnly = point.Int(0)
	}
	properties := []property{{"readOnly", typeBoolean, readOnly}}
	addText := func(key, text string) {
		if text != "" {
			properties = append(properties, property{key: key, datatype: typeString, value: point.String(text)})
		}
	}
	addLimit := func(key string, configured, possible point.Value) {
		if configured.IsNull() && p.Step != 0 { // the ends of a float's range say nothing
			configured = possible
		}
		if !configured.IsNull() {
			properties = append(properties, property{key: key, datatype: typeDouble, value: configured})
		}
	}
	addText("engUnit", p.Unit)
	addLimit("engLow", p.Min, p.Lowest)
	addLimit("engHigh", p.Max, p.Highest)
	addText("documentation", p.Label)
	addText("states", statesJSON(p.States))
	addText("tags", tagsJSON(p.Tags))
	if p.Alarm {
		properties = append(properties, property{key: "alarm", datatype: typeBoolean, value: point.Int(1)})
	}
	return properties
}

func tagsJSON(tags map[string]string) string {
	if len(tags) == 0 {
		return ""
	}
	var members []string
	for _, name := range slices.Sorted(maps.Keys(tags)) {
		members = append(members, string(point.AppendJSONString(append(point.AppendJSONString(nil, name), ':'), tags[name])))
	}
	return "{" + strings.Join(members, ",") + "}"
}

func statesJSON(states []point.State) string {
	if len(states) == 0 {
		return ""
	}
	members := make([]string, len(states))
	for i, state := range states {
		members[i] = string(point.AppendJSONString([]byte(`"`+strconv.FormatInt(state.Value, 10)+`":`), state.Name))
	}
	return "{" + strings.Join(members, ",") + "}"
}

// encode makes a payload, all but its seq.
func encode(now time.Time, metrics []metric) []byte {
	const usualSize = 40
	payload := appendTime(make([]byte, 0, usualSize*(1+len(metrics))), payloadTimestamp, now)
	var scratch []byte
	for i := range metrics {
		scratch = metrics[i].append(scratch[:0])
		payload = appendBytes(payload, payloadMetric, scratch)
	}
	return payload
}

// append always gives the datatype: without it, Eclipse's JavaScript decoder takes every value for null.
func (m *metric) append(to []byte) []byte {
	to = appendString(to, metricName, m.name)
	to = appendTime(to, metricTimestamp, m.time)
	to = appendVarint(to, metricDatatype, uint64(m.datatype))
	if m.historical {
		to = appendVarint(to, metricHistorical, 1)
	}
	if len(m.properties) > 0 {
		var set []byte
		for _, p := range m.properties {
			value := appendValue(appendVarint(nil, propertyType, uint64(p.datatype)), propertyValues, p.datatype, p.value)
			set = appendBytes(appendString(set, setKey, p.key), setValue, value)
		}
		to = appendBytes(to, metricProperties, set)
	}
	if m.value.IsNull() {
		return appendVarint(to, metricNull, 1)
	}
	return appendValue(to, metricValues, m.datatype, m.value)
}

func appendValue(to []byte, first protowire.Number, t datatype, v point.Value) []byte {
	switch t {
	case typeInt32:
		return appendVarint(to, first+intValue, uint64(uint32(v.Int())))
	case typeInt64, typeUint64:
		return appendVarint(to, first+longValue, v.Uint())
	case typeBoolean:
		return appendVarint(to, first+booleanValue, protowire.EncodeBool(v.Float() != 0))
	case typeString:
		return appendString(to, first+stringValue, v.Text())
	default:
		return protowire.AppendFixed64(protowire.AppendTag(to, first+doubleValue, protowire.Fixed64Type), math.Float64bits(v.Float()))
	}
}

func appendVarint(to []byte, field protowire.Number, n uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(to, field, protowire.VarintType), n)
}

func appendTime(to []byte, field protowire.Number, t time.Time) []byte {
	return appendVarint(to, field, uint64(max(0, t.UnixMilli())))
}

func appendBytes(to []byte, field protowire.Number, b []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(to, field, protowire.BytesType), b)
}

// appendString fixes what is not UTF-8, for which a strict decoder would refuse the whole message.
func appendString(to []byte, field protowire.Number, s string) []byte {
	return protowire.AppendString(protowire.AppendTag(to, field, protowire.BytesType), strings.ToValidUTF8(s, "\uFFFD"))
}
