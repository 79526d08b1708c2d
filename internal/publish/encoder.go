package publish

import (
	"cmp"
	"slices"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// Payloads are written one after another into chunks of memory, so that many share one allocation.
const chunkSize, roomForSample = 16 << 10, 128

// encoder writes the payloads of samples.
type encoder struct {
	id     string
	kind   config.Format
	routes *topic.Routes
	// payload is nil for the format's own.
	payload *topic.Payload
	// showsQuality is true if consumers can tell an uncertain sample by that payload.
	showsQuality bool
	// chunk is empty, and its capacity is what is left.
	chunk []byte
}

func newEncoder(env format.Env) encoder {
	e := encoder{id: env.ID, kind: env.MQTT.Format, routes: env.Routes, payload: env.MQTT.Payload}
	for _, field := range []topic.Field{topic.Quality, topic.Reason, topic.Faults} {
		if e.payload.Has(field) {
			// Home Assistant's templates find only what stands alone.
			_, alone := e.payload.Path(field, topic.Subject{})
			e.showsQuality = e.showsQuality || alone || !env.MQTT.HomeAssistant
		}
	}
	return e
}

// live returns the payload of one new sample.
func (e *encoder) live(d *point.Device, sample []point.Sample) []byte {
	s := &sample[0]
	switch {
	case e.kind != config.FormatPlain:
		return e.json(d, s.Point, sample)
	case s.Reason.Bad() || isUncertainTotal(s.Reason, s.Point):
		return nil
	default:
		return e.keep(s.Value.Append(e.room(roomForSample)))
	}
}

// json returns the payload of a point's one sample or, with a nil point, of a poll.
func (e *encoder) json(d *point.Device, p *point.Point, samples []point.Sample) []byte {
	to := e.room(roomForSample + 24*len(samples))
	switch {
	case e.payload != nil:
		return e.keep(e.payload.Append(to, topic.Subject{
			ID:     e.id,
			Device: d,
			Point:  p,
		}, e.withoutUncertainTotals(d, samples)))
	case p == nil:
		return e.keep(appendPoll(to, samples))
	default:
		return e.keep(samples[0].AppendJSON(to))
	}
}

func (e *encoder) room(size int) []byte {
	if cap(e.chunk) < size {
		e.chunk = make([]byte, 0, max(size, chunkSize))
	}
	return e.chunk
}

func (e *encoder) keep(payload []byte) []byte {
	e.chunk = payload[len(payload):]
	return slices.Clip(payload)
}

// isUncertainTotal reports whether a sample must count as bad where its quality cannot go with it.
// One wrong reading of a total spoils a consumer's sums for good.
func isUncertainTotal(reason point.Reason, p *point.Point) bool {
	return reason != point.None && !reason.Bad() && p.IsTotal()
}

// withoutUncertainTotals takes their values away, if the payload has no place for a quality.
func (e *encoder) withoutUncertainTotals(d *point.Device, samples []point.Sample) []point.Sample {
	hidden := func(s point.Sample) bool {
		return s.Reason != point.None && isUncertainTotal(s.Reason, cmp.Or(e.routes.Point(d, s.Point.Name), s.Point))
	}
	if e.showsQuality || !slices.ContainsFunc(samples, hidden) {
		return samples
	}
	samples = slices.Clone(samples)
	for i := range samples {
		if hidden(samples[i]) {
			samples[i].Value = point.Value{}
		}
	}
	return samples
}

// appendPoll writes the usual payload of `format: device`.
func appendPoll(to []byte, samples []point.Sample) []byte {
	to = point.AppendJSONTime(append(to, `{"ts":`...), point.Poll{Samples: samples}.Time())
	to = topic.AppendValues(append(to, `,"values":`...), samples)
	if slices.ContainsFunc(samples, func(s point.Sample) bool { return s.Reason != point.None }) {
		to = topic.AppendFaults(append(to, `,"faults":`...), samples)
	}
	return append(to, '}')
}
