package command

import (
	"iter"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/poller"
)

// port outlasts a change of its name, and a time in which the configuration lacks it.
type port struct {
	address string
	// poller is nil while no bus has the port.
	poller *poller.Poller
	// stations has all that were ever known here, and turns those that can be written, in the order of their turns.
	stations map[bus.Station]*station
	turns    []*station
	// firstKind is the kind of work that is offered the next turn first. AfterStop lets a repeat or a read-back go between two stops.
	firstKind int
	afterStop bool
	// stopAt is when an urgent stop last had a turn, and requestAt when another request did.
	stopAt, requestAt time.Time
}

// station is one slave on a port, whatever devices the configuration makes of it.
type station struct {
	dispatcher *Dispatcher
	port       *port
	id         bus.Station
	record     record
	lastRead   lastRead

	// These follow from the site in force. Guarded has the points with `allow`, and pulsed those with `pulse`.
	members         []*member
	safeValues      ruleList[safeValue]
	safeValuesAt    map[drivers.Register][]safeValue
	startValues     ruleList[startValue]
	guarded, pulsed []output
	// askAt is when those rules must next be asked. It is zero after anything that could change their answers.
	askAt time.Time

	// waiting is in the order of sending. Begun have passed the gate, and have no result yet.
	waiting []*request
	begun   []*write
}

// member is a device in force on a station.
type member struct {
	station *station
	device  *drivers.Device
	poller  *poller.Poller
	// unconfigured marks a device that is known only from the file of a pulse.
	unconfigured   bool
	online, paused bool
	// cameAt and leftAt are when it last came online and went offline.
	cameAt, leftAt time.Time
	// moving is true while a reading may still come from the port that it had before a reload, and arrivedAt is when that ended.
	moving    bool
	arrivedAt time.Time
	// closed is why it takes no more.
	closed error
}

// output is a writable point of a member.
type output struct {
	*member
	point *drivers.Point
	place drivers.Place
}

func (m *member) output(p *drivers.Point) output {
	return output{member: m, point: p, place: p.Place()}
}

// portAt finds a port by any of its names, or makes it. It takes none that one of the pollers has.
func (d *Dispatcher) portAt(address string, taken []*poller.Poller) *port {
	identity := config.PortIdentity(address)
	for _, p := range d.ports {
		if !slices.Contains(taken, p.poller) && config.PortIdentity(p.address) == identity {
			return p
		}
	}
	p := &port{address: address, stations: map[bus.Station]*station{}}
	d.ports = append(d.ports, p)
	return p
}

// portOf returns nil for a poller that the site in force does not have.
func (d *Dispatcher) portOf(of *poller.Poller) *port {
	if i := slices.IndexFunc(d.ports, func(p *port) bool { return p.poller == of }); i >= 0 {
		return d.ports[i]
	}
	return nil
}

func (d *Dispatcher) stationOf(on *port, device *drivers.Device) *station {
	id := device.Station(bus.Port{Address: on.address})
	st := on.stations[id]
	if st == nil {
		st = &station{dispatcher: d, port: on, id: id}
		on.stations[id] = st
	}
	writable := slices.ContainsFunc(device.Points, func(p *drivers.Point) bool { return p.Info.Writable })
	if writable && !slices.Contains(on.turns, st) {
		on.turns = append(on.turns, st)
	}
	return st
}

// stations yields those that can be written, or once could.
func (d *Dispatcher) stations() iter.Seq[*station] {
	return func(yield func(*station) bool) {
		for _, p := range d.ports {
			for _, st := range p.turns {
				if !yield(st) {
					return
				}
			}
		}
	}
}

// wake asks for a turn, in which the rules look again.
func (st *station) wake() {
	st.askAt = time.Time{}
	if st.port.poller != nil {
		st.port.poller.NewCommand()
	}
}

func (st *station) idle() bool {
	return len(st.waiting)+len(st.begun)+len(st.record.repeats)+len(st.record.pulses) == 0
}

// barred says why nothing may be sent, or nil.
func (m *member) barred() error {
	switch {
	case m.paused:
		return poller.ErrPaused
	case m.closed != nil:
		return m.closed
	case m.station.dispatcher.site.Config.ReadOnly:
		return bus.ErrReadOnly
	default:
		return nil
	}
}

func (m *member) offline() bool { return m.poller.Offline(m.device) }

// slave is not known around a reload, when the poller may not have the device any more, or not yet.
func (m *member) slave(turn poller.Turn) (slave poller.Slave, known bool) {
	if m.unconfigured {
		return turn.Unconfigured(m.device), true
	}
	return turn.Slave(m.device)
}

func (m *member) setOnline(online bool, now time.Time) {
	st := m.station
	m.online = online
	if online {
		m.cameAt = now
	} else {
		m.leftAt = now
		st.lastRead = nil
	}
	for _, p := range m.device.Points {
		if p.Failsafe.Set {
			st.record.notePresence(watched(byFailsafe, p.Place()), online, now)
		}
		if !p.Rule().OnConnect.IsNull() {
			st.record.notePresence(watched(byOnConnect, p.Place()), online, now)
		}
	}
	if slices.Contains(st.port.turns, st) {
		st.wake()
	}
}
