package publish

import (
	"cmp"
	"errors"
	"iter"
	"slices"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// native is the formats json, device and plain, which differ only in how they write samples.
type native struct {
	routes *topic.Routes
	// topics is the part of routes that never changes.
	topics  topic.Topics
	encoder encoder
	qos     byte
	// retainData says whether samples on data are retained.
	retainData bool
	// homeAssistant needs a value for every point, whenever it starts.
	homeAssistant bool
	// dataTopics has those of the announced devices, by Point.Index, so that a sample costs no allocation.
	dataTopics map[*point.Device][]string
}

func newNative(env format.Env) *native {
	m := env.MQTT
	return &native{
		routes:        env.Routes,
		topics:        env.MQTT.TopicsOf(env.ID),
		encoder:       newEncoder(env),
		qos:           m.QoS,
		retainData:    m.Retain == config.RetainAll,
		homeAssistant: m.HomeAssistant,
		dataTopics:    map[*point.Device][]string{},
	}
}

func (n *native) Traits() format.Traits {
	if n.topics.ByDevice {
		return format.Traits{Grouping: format.WholePoll, RepeatsEveryPoint: n.homeAssistant}
	}
	return format.Traits{Grouping: format.EachSample}
}

func (n *native) message(topic string, payload []byte, retain bool) format.Message {
	return format.Message{Topic: topic, Payload: payload, QoS: n.qos, Retain: retain}
}

// vital is for a sample or a status.
func (n *native) vital(topic string, payload []byte, retain bool) format.Message {
	m := n.message(topic, payload, retain)
	m.Vital = true
	return m
}

func (n *native) status(topic string, online bool) format.Message {
	payload := format.PayloadOffline
	if online {
		payload = format.PayloadOnline
	}
	return n.vital(topic, []byte(payload), true)
}

func (n *native) Open(uint64) format.Opening {
	clear(n.dataTopics)
	opening := format.Opening{Will: n.status(n.topics.Status(), false)}
	for _, filter := range n.routes.Filters() {
		opening.Subscriptions = append(opening.Subscriptions, format.Subscription{
			Filter:   filter,
			QoS:      n.qos,
			Commands: true,
		})
	}
	return opening
}

var errRetained = errors.New("the command was retained by the broker, so it may be of any age; send it without the retain flag, and clear the topic with an empty retained message")

func (n *native) Receive(_ *format.Site, in format.Message) format.Reaction {
	device, name, ok := n.routes.Command(in.Topic)
	if !ok || len(in.Payload) == 0 {
		return format.Reaction{}
	}
	command, err := point.ParseCommand(device, name, in.Payload)
	command.Source = "mqtt"
	if in.Retain {
		err = errRetained
	} else if err == nil {
		err = n.routes.CheckTopic(in.Topic, command)
	}
	if err != nil {
		return format.Reaction{Refusals: []format.Refusal{{Command: command, Err: err}}}
	}
	return format.Reaction{Commands: []point.Command{command}}
}

// Announce promises with `online` that commands are heard, if there could be any.
func (n *native) Announce(out *format.Out, site *format.Site) {
	out.Add(n.status(n.topics.Status(), !site.CommandsRefused || !slices.ContainsFunc(site.Devices, takesCommands)))
}

func takesCommands(device *format.Device) bool {
	writable := func(p *point.Point) bool { return p.Writable }
	return slices.ContainsFunc(device.Points, writable) || slices.ContainsFunc(device.Unreported, writable)
}

func (n *native) AnnounceDevice(out *format.Out, device *format.Device) {
	out.Add(n.message(n.topics.Meta(device.Device), metaPayload(device.Device), true))
	n.DeviceStatus(out, device)
}

func (n *native) Withdraw(_ *format.Out, device *point.Device) { delete(n.dataTopics, device) }

func (n *native) DeviceStatus(out *format.Out, device *format.Device) {
	if device.Health != format.Unknown {
		out.Add(n.status(n.topics.DeviceStatus(device.Device), device.Health == format.Online))
	}
}

func (n *native) Live(out *format.Out, device *format.Device, samples []point.Sample) {
	d := device.Device
	if n.topics.ByDevice {
		n.addPoll(out, n.topics.Data(d, nil), d, samples, n.retainData)
		return
	}
	topics := n.dataTopics[d]
	if topics == nil {
		topics = make([]string, len(d.Points))
		n.dataTopics[d] = topics
	}
	for i := range samples {
		p := samples[i].Point
		if topics[p.Index] == "" {
			topics[p.Index] = n.topics.Data(d, p)
		}
		if !out.Add(n.vital(topics[p.Index], n.encoder.live(d, samples[i:i+1]), n.retainData)) {
			out.Lost++
		}
	}
}

// Replay takes the bus and the tags from the configuration in force, since the spool has none.
func (n *native) Replay(out *format.Out, _ *format.Site, poll point.Poll) {
	d := n.routes.Device(poll.Device.Name)
	if n.topics.ByDevice {
		n.addPoll(out, n.topics.Of(topic.History, d, nil), d, poll.Samples, false)
		return
	}
	for i := range poll.Samples {
		p := poll.Samples[i].Point
		if n.topics.Patterns[topic.History] != nil || n.encoder.payload != nil {
			p = cmp.Or(n.routes.Point(d, p.Name), p)
		}
		if !out.Add(n.vital(n.topics.Of(topic.History, d, p), n.encoder.json(d, p, poll.Samples[i:i+1]), false)) {
			out.Lost++
		}
	}
}

func (n *native) addPoll(out *format.Out, topic string, d *point.Device, samples []point.Sample, retain bool) {
	format.AddSplit(out, samples, func(part []point.Sample) format.Message {
		return n.vital(topic, n.encoder.json(d, nil, part), retain)
	}, nil)
}

func (n *native) Result(out *format.Out, result point.Result) {
	m := n.message(n.routes.Result(result.Device, result.Point), result.AppendJSON(nil), false)
	m.Once = true
	out.Add(m)
}

func (n *native) Leave(out *format.Out) { out.Add(n.status(n.topics.Status(), false)) }

func (n *native) Retained(devices []*point.Device) iter.Seq[string] {
	return func(yield func(string) bool) {
		for use := range n.topics.Published(devices) {
			isEvent := use.Kind == topic.History || use.Kind == topic.Result
			retained := !isEvent && (use.Kind != topic.Data || n.retainData)
			if retained && !yield(n.topics.Of(use.Kind, use.Device, use.Point)) {
				return
			}
		}
	}
}
