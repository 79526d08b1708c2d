package sparkplug

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"gatewayd/internal/point"
)

// field is one field of a protobuf message. A number of any wire type is in bits.
type field struct {
	number protowire.Number
	wire   protowire.Type
	bits   uint64
	bytes  []byte
}

var (
	errNotSparkplug = errors.New("the command is not a Sparkplug B payload")
	errNoMetric     = errors.New("the command has no metric to write")
)

func fieldsOf(message []byte) ([]field, error) {
	var fields []field
	for len(message) > 0 {
		number, wire, size := protowire.ConsumeTag(message)
		if size < 0 {
			return nil, errNotSparkplug
		}
		f := field{number: number, wire: wire}
		message = message[size:]
		switch wire {
		case protowire.VarintType:
			f.bits, size = protowire.ConsumeVarint(message)
		case protowire.Fixed32Type:
			var bits uint32
			bits, size = protowire.ConsumeFixed32(message)
			f.bits = uint64(bits)
		case protowire.Fixed64Type:
			f.bits, size = protowire.ConsumeFixed64(message)
		case protowire.BytesType:
			f.bytes, size = protowire.ConsumeBytes(message)
		default:
			size = -1
		}
		if size < 0 {
			return nil, errNotSparkplug
		}
		fields = append(fields, f)
		message = message[size:]
	}
	return fields, nil
}

// write is one metric of an NCMD or DCMD.
type write struct {
	name             string
	datatype         datatype
	null, historical bool
	// value has the number 0 if the metric has none.
	value field
}

// wireTypes gives the wire type of each field that a write is read from.
var wireTypes = map[protowire.Number]protowire.Type{
	metricName:                  protowire.BytesType,
	metricDatatype:              protowire.VarintType,
	metricHistorical:            protowire.VarintType,
	metricNull:                  protowire.VarintType,
	metricValues + intValue:     protowire.VarintType,
	metricValues + longValue:    protowire.VarintType,
	metricValues + floatValue:   protowire.Fixed32Type,
	metricValues + doubleValue:  protowire.Fixed64Type,
	metricValues + booleanValue: protowire.VarintType,
	metricValues + stringValue:  protowire.BytesType,
}

func decodeWrites(payload []byte) ([]write, error) {
	if len(payload) > point.MaxCommandSize {
		return nil, fmt.Errorf("the command has %d bytes; the limit is %d KB", len(payload), point.MaxCommandSize>>10)
	}
	fields, err := fieldsOf(payload)
	if err != nil {
		return nil, err
	}
	var writes []write
	for _, f := range fields {
		if f.number != payloadMetric {
			continue
		}
		w, err := decodeWrite(f)
		if err != nil {
			return nil, err
		}
		writes = append(writes, w)
	}
	return writes, nil
}

func decodeWrite(metric field) (w write, err error) {
	fields, err := fieldsOf(metric.bytes)
	if err != nil || metric.wire != protowire.BytesType {
		return w, errNotSparkplug
	}
	for _, f := range fields {
		if wire, known := wireTypes[f.number]; known && (wire != f.wire || !utf8.Valid(f.bytes)) {
			return w, errNotSparkplug
		}
		switch {
		case f.number == metricName:
			w.name = string(f.bytes)
		case f.number == metricDatatype:
			w.datatype = datatype(f.bits)
		case f.number == metricHistorical:
			w.historical = f.bits != 0
		case f.number == metricNull:
			w.null = f.bits != 0
		case f.number >= metricValues && f.number < metricValues+valueFields:
			w.value = f
		}
	}
	return w, nil
}

func (w write) asksRebirth() bool {
	isTrue := !w.null && w.value.number == metricValues+booleanValue && w.value.bits != 0
	return w.name == rebirthMetric && isTrue
}

// decodeCommand makes one command of all of a DCMD's metrics, so that all are
// checked before any is written. On an error it has no Values, but can be answered.
func decodeCommand(device *point.Device, payload []byte) (point.Command, error) {
	command := point.Command{Device: device.Name, Source: "mqtt"}
	writes, err := decodeWrites(payload)
	if err != nil {
		return command, err
	}
	points := pointsByName(device)
	writes = withoutBdSeq(writes, points)
	if len(writes) == 0 {
		return command, errNoMetric
	}
	if len(writes) == 1 {
		command.Point = writes[0].name
	}
	var values []point.Assignment
	for _, w := range writes {
		switch {
		case w.name == "":
			return command, errors.New("a metric has no name; this node gives out no aliases")
		case points[w.name] == nil:
			return command, fmt.Errorf("there is no point %s on device %s", point.Quote(w.name), point.Quote(device.Name))
		case slices.ContainsFunc(values, func(a point.Assignment) bool { return a.Point == w.name }):
			return command, fmt.Errorf("%s is given twice", point.Quote(w.name))
		}
		text, err := w.text(points[w.name])
		if err != nil {
			return command, fmt.Errorf("metric %s %w", point.Quote(w.name), err)
		}
		values = append(values, point.Assignment{Point: w.name, Value: text})
	}
	command.Values = values
	return command, nil
}

// withoutBdSeq leaves out the session number that some hosts add to a command, unless a point has that name.
func withoutBdSeq(writes []write, points map[string]*point.Point) []write {
	if points[bdSeqMetric] != nil {
		return writes
	}
	return slices.DeleteFunc(writes, func(w write) bool { return w.name == bdSeqMetric })
}

// carriers lists the value fields in which hosts send each datatype.
var carriers = map[datatype][]protowire.Number{
	typeUnstated: {intValue, longValue, floatValue, doubleValue, booleanValue, stringValue},
	typeInt8:     {intValue},
	typeInt16:    {intValue},
	typeInt32:    {intValue},
	typeInt64:    {longValue},
	typeUint8:    {intValue},
	typeUint16:   {intValue},
	typeUint32:   {intValue, longValue},
	typeUint64:   {longValue},
	typeFloat:    {floatValue},
	typeDouble:   {doubleValue},
	typeBoolean:  {booleanValue},
	typeString:   {stringValue},
	typeText:     {stringValue},
}

// text spells the value as a command on a `set` topic would, to go through the same checks.
func (w write) text(p *point.Point) (string, error) {
	carrier := w.value.number - metricValues
	switch {
	case w.null || w.value.number == 0:
		return "", errors.New("has no value")
	case w.historical:
		return "", errors.New("is historical")
	case !slices.Contains(carriers[w.datatype], carrier):
		return "", errors.New("is not a number, a Boolean or a String, in the field that its datatype calls for")
	case carrier == stringValue:
		return string(w.value.bytes), nil
	case p.Kind == point.Text:
		return "", errors.New("takes a String")
	case carrier == booleanValue && p.Kind == point.Number:
		return "", errors.New("takes a number, not a Boolean")
	}
	text, err := w.number(carrier, p)
	// A state may be named like another's number, and a name would win.
	if slices.ContainsFunc(p.States, func(s point.State) bool { return strings.TrimSpace(s.Name) == text }) {
		text += "e0"
	}
	return text, err
}

func (w write) number(carrier protowire.Number, p *point.Point) (string, error) {
	bits := w.value.bits
	switch {
	case carrier == floatValue:
		return strconv.FormatFloat(float64(math.Float32frombits(uint32(bits))), 'g', -1, 32), nil
	case carrier == doubleValue:
		return point.Float(math.Float64frombits(bits)).String(), nil
	case carrier == booleanValue:
		return strconv.FormatUint(min(bits, 1), 10), nil
	case w.datatype >= typeUint8, w.datatype == typeUnstated && p.Form == point.FormUint:
		return strconv.FormatUint(bits, 10), nil
	case carrier == longValue, w.datatype == typeUnstated && bits <= math.MaxInt32:
		return strconv.FormatInt(int64(bits), 10), nil
	case w.datatype == typeUnstated:
		return "", errors.New("could be negative or not; give its datatype")
	}
	// Hosts send a negative Int8 or Int16 in its own width, or widened to 32 or 64 bits.
	width := 8 << (w.datatype - typeInt8)
	n := int64(bits) << (64 - width) >> (64 - width)
	if bits>>width != 0 && bits != uint64(uint32(n)) && bits != uint64(n) {
		return "", errors.New("does not fit its datatype")
	}
	return strconv.FormatInt(n, 10), nil
}
