package publish

import (
	"maps"
	"slices"
	"strconv"

	"gatewayd/internal/point"
)

// object writes a JSON object's members in order. It begins as a text that ends in "{".
type object []byte

func (o object) key(name string) []byte {
	if o[len(o)-1] != '{' {
		o = append(o, ',')
	}
	return append(point.AppendJSONString(o, name), ':')
}

// text adds a member, unless the text is empty.
func (o object) text(name, text string) object {
	if text == "" {
		return o
	}
	return point.AppendJSONString(o.key(name), text)
}

// number adds a member, unless the value is null.
func (o object) number(name string, value point.Value) object {
	if value.IsNull() {
		return o
	}
	return value.AppendJSON(o.key(name))
}

func (o object) flag(name string, set bool) object { return strconv.AppendBool(o.key(name), set) }

func (o object) open(name string) object { return append(o.key(name), '{') }

func (o object) close() object { return append(o, '}') }

func (o object) tags(tags map[string]string) object {
	if len(tags) == 0 {
		return o
	}
	o = o.open("tags")
	for _, name := range slices.Sorted(maps.Keys(tags)) {
		o = o.text(name, tags[name])
	}
	return o.close()
}

// metaPayload describes a device and its points.
func metaPayload(device *point.Device) []byte {
	const usualPointBytes = 96
	o := append(make(object, 0, usualPointBytes*(len(device.Points)+1)), '{')
	o = o.text("driver", device.Driver).text("model", device.Model).text("label", device.Label).text("bus", device.Bus)
	o = o.tags(device.Tags).open("points")
	for _, p := range device.Points {
		o = o.open(p.Name).text("type", p.Type).text("kind", p.Kind.String()).text("label", p.Label).text("unit", p.Unit)
		low := p.Min
		high := p.Max
		if p.Writable {
			low = p.Lowest
			high = p.Highest
		}
		o = o.number("min", low).number("max", high)
		if len(p.States) > 0 {
			o = o.open("states")
			for _, state := range p.States {
				o = o.text(strconv.FormatInt(state.Value, 10), state.Name)
			}
			o = o.close()
		}
		if !maps.Equal(p.Tags, device.Tags) {
			o = o.tags(p.Tags)
		}
		if p.Alarm {
			o = o.flag("alarm", true)
		}
		o = o.flag("readable", p.Readable).flag("writable", p.Writable).close()
	}
	return o.close().close()
}
