// Package format is the contract between the MQTT session, which delivers, and
// a family of topics and payloads, which only encodes and decodes.
//
// One connection goes: Open; the subscriptions; once ready, Announce and then
// AnnounceDevice for each device; then Live, Replay, DeviceStatus and Result in
// any order; and Leave if it ends on purpose. Receive may come at any time
// after Open.
package format

import (
	"iter"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
)

// Env is what a format is built from. A change to any of it builds a new format.
type Env struct {
	ID      string
	Version string
	MQTT    config.MQTT
	Log     *zap.Logger
	// Routes follows the devices. It may be used wherever no two methods run at once.
	Routes *topic.Routes
}

// Format turns the gateway's events into messages, and messages into commands.
//
// No two of its methods run at once, but for Traits and Retained, and none may
// block. What a method adds to out is sent in that order, and ahead of all that
// later calls add, or else the connection ends: so a format may number its
// messages as it makes them.
type Format interface {
	// Traits never changes.
	Traits() Traits

	// Open is called before each CONNECT, and forgets the connection before it.
	// The count starts at 0, and goes up by one with each call.
	Open(count uint64) Opening

	// Receive is given each message that the subscriptions bring.
	Receive(site *Site, in Message) Reaction

	// Announce begins an announcement, as the first thing on a ready connection
	// and whenever a Reaction asks. Only results can come between it and the
	// AnnounceDevice of each device.
	Announce(out *Out, site *Site)

	// AnnounceDevice describes a device, whatever its health. It is also called
	// for a device that a reload has added or changed.
	AnnounceDevice(out *Out, device *Device)

	// Withdraw is called for each device that a reload has removed or changed,
	// with its old description, before any new one is announced. It need not
	// clear retained topics: see Retained.
	Withdraw(out *Out, device *point.Device)

	// DeviceStatus is called when an announced device's Health has changed.
	DeviceStatus(out *Out, device *Device)

	// Live encodes new samples of an announced device, which Device.Latest
	// already holds. They count as delivered once all that it adds is confirmed.
	Live(out *Out, device *Device, samples []point.Sample)

	// Replay encodes samples that were not confirmed when they were new. They may
	// be from an earlier configuration, so the poll has copies of the descriptions,
	// with only the device's Name and each point's Name, Kind, Type, Form, Unit
	// and the States that occur. Match them to the site by name.
	Replay(out *Out, site *Site, poll point.Poll)

	// Result encodes the answer to a command, or adds nothing.
	Result(out *Out, result point.Result)

	// Leave says what the will would have said, before a DISCONNECT. It is
	// called whether or not the connection ever became ready.
	Leave(out *Out)

	// Retained lists the topics on which the format keeps messages for these
	// devices. A topic that leaves the list is sent an empty message, after a restart too.
	// It must not touch state that the other methods change.
	Retained(devices []*point.Device) iter.Seq[string]
}

// Grouping says which samples share a message.
type Grouping uint8

// The groupings.
const (
	// EachSample gives every sample that is to be reported a message.
	EachSample Grouping = iota
	// ReportedSamples makes one message of those samples of a poll that are to be reported.
	ReportedSamples
	// WholePoll makes one message of all of a poll's samples, if any is to be reported.
	WholePoll
)

// Traits tells the session how to treat a format.
type Traits struct {
	// Grouping decides what Live and Replay are given; they never look at Sample.Report.
	Grouping Grouping
	// AnnouncesValues says that AnnounceDevice sends the latest samples itself.
	// Otherwise they go through Live again after every announcement.
	AnnouncesValues bool
	// RepeatsEveryPoint matters under WholePoll, where only the last poll is sent
	// again, lest an older follow it on one topic. With it, so is what earlier polls
	// hold of other points, oldest first.
	RepeatsEveryPoint bool
	// CountsConnections keeps Open's count in the state folder, so that it goes on
	// after a restart. A crash soon after many connections may set it back.
	CountsConnections bool
	// AnnouncesAtReload has a reload that touches any device followed, after the
	// calls of Withdraw, by a whole announcement.
	AnnouncesAtReload bool
	// RepeatAfter, unless 0, has each announcement, of a reloaded device too,
	// followed by one more, whole, at least this long after its end.
	RepeatAfter time.Duration
	// BatchesReplay gives Replay some hundreds of a device's samples at a time,
	// oldest first, in which a point may occur more than once.
	BatchesReplay bool
}

// Opening is how a connection starts.
type Opening struct {
	Will          Message
	Subscriptions []Subscription
	// Wait holds everything back until a Reaction says Ready. Meanwhile samples
	// are spooled, and commands are ignored and count as not heard.
	Wait bool
}

// Subscription is one topic filter.
type Subscription struct {
	Filter string
	QoS    byte
	// Commands marks a filter without which commands count as not heard.
	Commands bool
}

// Reaction is what a received message calls for. The zero value is nothing.
type Reaction struct {
	// Commands are carried out in order.
	Commands []point.Command
	// Refusals are answered as rejected.
	Refusals []Refusal
	// Ready ends the wait of Opening.Wait.
	Ready bool
	// Announce asks for a new announcement on this connection, if it is ready.
	Announce bool
	// Reconnect, unless nil, is the reason to Leave and connect anew, to
	// the next broker if there are several.
	Reconnect error
}

// Refusal is a command that is malformed or was retained, as far as it could be read.
type Refusal struct {
	Command point.Command
	Err     error
}

// Message is one MQTT message. Under `retain: never` the session clears Retain.
type Message = mqtt.Message

// The payloads of the status topics.
const (
	PayloadOnline  = "online"
	PayloadOffline = "offline"
)
