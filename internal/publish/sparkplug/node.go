// Package sparkplug makes the gateway a Sparkplug B 3.0 edge node, with a
// Sparkplug device for each of its devices and a metric for each point.
//
// Metrics go by name alone. An alias that a host kept from before a reload could
// stand for another point, and a command by it would move the wrong output.
package sparkplug

import (
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

const (
	namespace = "spBv1.0"

	bdSeqMetric   = "bdSeq"
	rebirthMetric = "Node Control/Rebirth"
	// resultMetric stands in for the `result` topics: Sparkplug has no answer to a command.
	resultMetric = "Last Command"
)

type node struct {
	env format.Env
	// Both numbers wrap at 256, as the specification asks.
	bdSeq, seq uint8
	host       primaryHost
	// waiting is true from the first connection without the primary host until one has it.
	waiting bool
	// born holds the devices that hosts take for alive. It is nil until a connection's first NBIRTH.
	born map[string]doubts
	// firstBirth is the time of that NBIRTH: the will of the connection before has gone by then.
	firstBirth time.Time
	// died holds the time of each device's last DDEATH since.
	died map[string]time.Time
	// tooLarge holds the devices whose DBIRTH the broker cannot take.
	tooLarge map[string]bool
	// unborn is true if that goes for the NBIRTH, without which hosts take no device's.
	unborn bool
	// unannounced counts the devices still to come after an NBIRTH. No data may go before them.
	unannounced int
	// results wait for the births; lastResult is the newest that has gone.
	results    []metric
	lastResult metric
}

// New returns the format.
func New(env format.Env) format.Format { return &node{env: env} }

func (*node) Traits() format.Traits {
	return format.Traits{
		Grouping:          format.ReportedSamples,
		AnnouncesValues:   true,
		CountsConnections: true,
		// The set of metrics may change only with an NBIRTH.
		AnnouncesAtReload: true,
		BatchesReplay:     true,
	}
}

func (*node) Retained([]*point.Device) iter.Seq[string] { return slices.Values([]string(nil)) }

// topic returns that of a device, or with no device the node's.
func (n *node) topic(verb, device string) string {
	topic := namespace + "/" + n.env.MQTT.Sparkplug.Group + "/" + verb + "/" + n.env.ID
	if device != "" {
		topic += "/" + device
	}
	return topic
}

// message has the next sequence number.
func (n *node) message(verb, device string, metrics []metric) format.Message {
	return format.Message{Topic: n.topic(verb, device), Payload: appendVarint(encode(time.Now(), metrics), payloadSeq, uint64(n.seq))}
}

// send reports whether the message fits. One that does not uses up no sequence number.
func (n *node) send(out *format.Out, m format.Message) bool {
	fits := out.Add(m)
	if fits {
		n.seq++
	}
	return fits
}

// sendData takes as many messages as the broker's limit needs.
func (n *node) sendData(out *format.Out, verb, device string, metrics []metric) {
	format.AddSplit(out, metrics, func(part []metric) format.Message { return n.message(verb, device, part) }, func() { n.seq++ })
}

func (n *node) Open(count uint64) format.Opening {
	n.bdSeq = uint8(count)
	n.born = nil
	n.forgetHost()
	opening := format.Opening{
		Will: n.death(),
		Subscriptions: []format.Subscription{
			{Filter: n.topic("NCMD", ""), QoS: 1},
			{Filter: n.topic("DCMD", "+"), QoS: 1, Commands: true},
		},
		Wait: n.env.MQTT.Sparkplug.PrimaryHost != "",
	}
	if opening.Wait {
		n.noteWaiting(true)
		opening.Subscriptions = append(opening.Subscriptions, format.Subscription{Filter: n.stateTopic(), QoS: 1})
	}
	return opening
}

func (n *node) sessionMetric(now time.Time) metric {
	return metric{name: bdSeqMetric, time: now, datatype: typeInt64, value: point.Int(int64(n.bdSeq))}
}

func (n *node) death() format.Message {
	now := time.Now()
	return format.Message{Topic: n.topic("NDEATH", ""), Payload: encode(now, []metric{n.sessionMetric(now)}), QoS: 1}
}

func (n *node) Leave(out *format.Out) {
	if n.born != nil {
		out.Add(n.death())
	}
}

func (n *node) Announce(out *format.Out, site *format.Site) {
	now := time.Now()
	if n.born == nil {
		n.firstBirth = now
		n.died = map[string]time.Time{}
	}
	n.seq = 0
	n.born = map[string]doubts{}
	n.tooLarge = map[string]bool{}
	n.unannounced = len(site.Devices)
	birth := func(result string, at time.Time) format.Message {
		return n.message("NBIRTH", "", chronological([]metric{
			n.sessionMetric(now),
			{name: rebirthMetric, time: now, datatype: typeBoolean, value: point.Int(0)},
			{
				name:       resultMetric,
				time:       at,
				datatype:   typeString,
				value:      point.String(result),
				properties: []property{{"readOnly", typeBoolean, point.Int(1)}},
			},
		}))
	}
	m := birth(n.lastResult.value.String(), later(n.lastResult.time, n.firstBirth))
	if n.lastResult.name == "" || out.ShouldSplit(m) { // a long result must never cost the birth
		m = birth("", now)
	}
	n.unborn = !n.send(out, m)
}

func later(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

func chronological(metrics []metric) []metric {
	slices.SortStableFunc(metrics, func(a, b metric) int { return a.time.Round(0).Compare(b.time.Round(0)) })
	return metrics
}

func (n *node) Result(out *format.Out, result point.Result) {
	text := point.AppendJSONString([]byte(`{"device":`), point.Clip(result.Device))
	if result.Point != "" {
		text = point.AppendJSONString(append(text, `,"point":`...), point.Clip(result.Point))
	}
	text = append(append(text, ','), result.AppendJSON(nil)[1:]...)
	n.results = append(n.results, metric{
		name:     resultMetric,
		time:     result.Time,
		datatype: typeString,
		value:    point.String(string(text)),
	})
	n.sendResults(out)
}

func (n *node) sendResults(out *format.Out) {
	if n.unannounced == 0 && len(n.results) > 0 {
		withheld := out.Withheld
		n.sendData(out, "NDATA", "", chronological(n.results))
		// No spool keeps a result.
		out.Lost += out.Withheld - withheld
		n.lastResult = n.results[len(n.results)-1]
		n.results = nil
	}
}

var errRetained = errors.New("the command was retained by the broker, and may be old; publish it without the retain flag")

func (n *node) Receive(site *format.Site, in format.Message) format.Reaction {
	name, toDevice := strings.CutPrefix(in.Topic, n.topic("DCMD", "")+"/")
	switch {
	case in.Topic == n.stateTopic():
		return n.receiveState(in.Payload)
	case len(in.Payload) == 0: // a retained command is being cleared
		return format.Reaction{}
	case toDevice:
		return receiveCommand(site, name, in)
	case in.Topic == n.topic("NCMD", "") && !in.Retain:
		writes, _ := decodeWrites(in.Payload)
		return format.Reaction{Announce: slices.ContainsFunc(writes, write.asksRebirth)}
	default:
		return format.Reaction{}
	}
}

func receiveCommand(site *format.Site, name string, in format.Message) format.Reaction {
	command := point.Command{Device: name, Source: "mqtt"}
	err := errors.New("there is no device " + point.Quote(name))
	if device := site.Device(name); device != nil {
		command, err = decodeCommand(device.Device, in.Payload)
	}
	if in.Retain {
		command.Values = nil
		err = errRetained
	}
	if err != nil {
		return format.Reaction{Refusals: []format.Refusal{{Command: command, Err: err}}}
	}
	return format.Reaction{Commands: []point.Command{command}}
}
