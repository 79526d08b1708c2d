// Package homeassistant describes points to Home Assistant's MQTT discovery, as
// entities that read the gateway's own topics and publish to its own `set` topics.
//
// Each entity has a message of its own. Clearing one topic then removes one
// entity, and no message grows with the size of a device.
package homeassistant

import (
	"iter"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// statusTopic is where Home Assistant says `online` once it is ready to be told everything again.
const statusTopic = "homeassistant/status"

type announcer struct {
	format.Format
	env    format.Env
	topics topic.Topics
	// checked holds the devices whose doubtful classes have been logged.
	checked map[string]*point.Device
}

// Wrap adds discovery to the json, device or plain format.
func Wrap(inner format.Format, env format.Env) format.Format {
	return &announcer{Format: inner, env: env, topics: env.MQTT.TopicsOf(env.ID), checked: map[string]*point.Device{}}
}

// byDevice reports whether one topic carries all of a device's points.
func (a *announcer) byDevice() bool { return a.env.MQTT.Format == config.FormatDevice }

// subscribeTime is ample for Home Assistant to subscribe to the topics of a new entity.
const subscribeTime = 3 * time.Second

// Traits has everything said twice if the broker does not keep it, since
// Home Assistant misses what comes right behind an announcement.
func (a *announcer) Traits() format.Traits {
	traits := a.Format.Traits()
	if a.env.MQTT.Retain != config.RetainAll {
		traits.RepeatAfter = subscribeTime
	}
	return traits
}

func (a *announcer) Open(count uint64) format.Opening {
	opening := a.Format.Open(count)
	opening.Subscriptions = append(slices.Clip(opening.Subscriptions), format.Subscription{Filter: statusTopic, QoS: 1})
	return opening
}

func (a *announcer) Receive(site *format.Site, in format.Message) format.Reaction {
	if in.Topic != statusTopic {
		return a.Format.Receive(site, in)
	}
	// A retained birth comes with the connection, which has just announced everything.
	return format.Reaction{Announce: !in.Retain && string(in.Payload) == format.PayloadOnline}
}

func (a *announcer) AnnounceDevice(out *format.Out, device *format.Device) {
	polled := slices.ContainsFunc(device.Points, func(p *point.Point) bool { return p.Readable })
	for _, p := range device.Points {
		c, err := classify(p)
		if err != nil && a.checked[device.Name] != device.Device {
			a.env.Log.Warn("check the classes of a point for Home Assistant", zap.String("device", device.Name), zap.String("point", p.Name), zap.Error(err))
		}
		out.Add(format.Message{
			Topic:   a.topic(device.Device, p),
			Payload: a.payload(device.Device, polled, p, c),
			QoS:     a.env.MQTT.QoS,
			Retain:  true,
		})
	}
	a.checked[device.Name] = device.Device
	a.Format.AnnounceDevice(out, device)
}

func (a *announcer) Retained(devices []*point.Device) iter.Seq[string] {
	inner := a.Format.Retained(devices)
	return func(yield func(string) bool) {
		for topic := range inner {
			if !yield(topic) {
				return
			}
		}
		for _, device := range devices {
			for _, p := range device.Points {
				if !yield(a.topic(device, p)) {
					return
				}
			}
		}
	}
}
