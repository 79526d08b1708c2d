package site

import (
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

const tcpOnSerial = "protocol tcp needs a tcp:// or udp:// port; on a serial port use rtu, ascii or aob"

func (c *compiler) checkPort(given *config.Bus, line bus.Line) {
	socket := given.Port.Socket()
	if !socket && line.Protocol == bus.TCP {
		c.problems.Errorf(given.At.Key("protocol"), tcpOnSerial)
	}
	if socket && given.Port.RS485.Enabled {
		c.problems.Errorf(given.At.Key("rs485"), "rs485 is for a serial port; remove it, as a converter controls the direction itself")
	}
	if socket && line.Protocol == bus.TCP && given.Port.Echo == bus.EchoOn {
		c.problems.Errorf(given.At.Key("echo"), "Modbus TCP has no echo; remove the key, or set protocol: rtu for a transparent converter")
	}
	c.warnOfBaud(given.At, given.Link)
}

var usualBauds = []int{
	50, 75, 110, 150, 300, 600, 1200, 1800, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 56000, 57600, 76800,
	115200, 128000, 187500, 230400, 250000, 256000, 460800, 500000, 921600, 1000000,
}

func (c *compiler) warnOfBaud(at config.Place, link config.Link) {
	if link.Baud.Set && !slices.Contains(usualBauds, link.Baud.Value) {
		c.problems.Warnf(at.Key("baud"), "%d is an unusual baud rate; most devices use 9600, 19200, 38400 or 115200", link.Baud.Value)
	}
}

// checkLink holds the device's line against what its port and its driver can do.
func (d *deviceDraft) checkLink(on *config.Bus, busLine bus.Line) {
	protocol := d.Line.Protocol
	// The line to fix is the one that gave the key, on whichever level that was.
	at := func(key string) config.Position {
		if !d.given.At.Has(key) && !d.kind.profile.At.Has(key) && on.At.Has(key) {
			return on.At.Key(key)
		}
		return d.at(key)
	}
	wrongAOB := protocol == bus.AOB && !d.Model.AOB
	sendsText := protocol == bus.ASCII || protocol == bus.AOB
	switch socket := on.Port.Socket(); {
	case !socket && protocol == bus.TCP:
		d.problems.Errorf(at("protocol"), tcpOnSerial)
	case socket && (protocol == bus.TCP) != (busLine.Protocol == bus.TCP):
		d.problems.Errorf(at("protocol"), "%s speaks %s and its bus %s, but Modbus TCP cannot share a socket with another protocol; set protocol on the bus",
			d.Info.Name, protocol, busLine.Protocol)
	case protocol == bus.ASCII && d.Model.Module():
		d.problems.Errorf(d.at("protocol"), "the %s does not speak ascii; give it protocol: rtu", d.kind.name)
	case wrongAOB && (d.Model.Module() || slices.ContainsFunc(d.Points, d.beyondAOB)):
		d.problems.Errorf(d.at("protocol"), "aob is the aic-dio32r's protocol, which only reads holding registers and writes one at a time; give %s another", d.Info.Name)
	case !socket && !sendsText && d.Line.DataBits != 8:
		d.problems.Errorf(at("data_bits"), "%s needs data_bits: 8; 7 is for ascii", protocol)
	}
	if d.Line.LateLimit < d.Line.Timeout {
		d.problems.Errorf(at("late_limit"), "late_limit (%v) counts from the request, so it cannot be less than timeout (%v)", d.Line.LateLimit, d.Line.Timeout)
	}
	if d.Line.NoCRC && (!d.Model.NoCRC || protocol != bus.RTU) {
		d.problems.Errorf(d.at("crc"), "only a cdaq1561 or cdaq1562 under rtu can run without CRC; remove crc")
	}
	own := d.given.Link
	otherBaud := own.Baud.Or(d.Line.Baud) != d.Line.Baud
	otherCharacter := own.DataBits.Or(d.Line.DataBits) != d.Line.DataBits ||
		own.Parity.Or(d.Line.Parity) != d.Line.Parity ||
		own.StopBits.Or(d.Line.StopBits) != d.Line.StopBits
	if on.Port.Socket() && (otherBaud || otherCharacter) {
		d.problems.Errorf(d.given.At.Key("baud", "data_bits", "parity", "stop_bits"),
			"behind a socket the converter sets the line for all devices; give baud, data_bits, parity and stop_bits on the bus")
	}
	if wake := d.Line.WakeAfter; wake > 0 && wake <= d.Line.Timeout {
		d.problems.Warnf(at("wake_after"), "%s dozes again (after %v) while the frame that woke it times out (%v); shorten timeout", d.Info.Name, wake, d.Line.Timeout)
	}
	d.warnOfBaud(d.given.At, d.given.Link)
	if d.Model.Cdaq {
		d.warnOfCdaqLine(on, at)
	}
}

// warnOfCdaqLine points out what a module cannot be set to. It may run all the same, as a converter may stand in between.
func (d *deviceDraft) warnOfCdaqLine(on *config.Bus, at func(key string) config.Position) {
	const lastAddress = 247
	const manual = "by its manual the %s (%s) "
	name := d.Info.Name
	model := d.kind.name
	line := d.Line
	// An unusual speed has its warning already.
	if slices.Contains(usualBauds, line.Baud) && !slices.Contains(drivers.CdaqBauds, line.Baud) {
		d.problems.Warnf(at("baud"), manual+"cannot run at %d baud; use 4800, 9600, 19200, 38400, 57600 or 115200", model, name, line.Baud)
	}
	if line.Parity != bus.NoParity {
		d.problems.Warnf(at("parity"), manual+"has no parity; give it parity: none", model, name)
	}
	// The modules that can run without CRC are those that can be set to two stop bits.
	if line.StopBits != 1 && !d.Model.NoCRC {
		d.problems.Warnf(at("stop_bits"), manual+"has one stop bit; give it stop_bits: 1", model, name)
	}
	if line.DataBits != 8 && on.Port.Socket() {
		d.problems.Warnf(at("data_bits"), manual+"has 8 data bits; set the converter and data_bits to that", model, name)
	}
	givenZero := d.Slave == 0 && d.settings.Slave.Set
	if d.Slave > lastAddress || givenZero && line.Protocol == bus.TCP {
		d.problems.Warnf(d.at("slave"), manual+"has an address from 1 to 247, not %d; `gatewayd scan` finds it", model, name, d.Slave)
	}
}

func (d *deviceDraft) beyondAOB(p *drivers.Point) bool {
	if p.Info.Readable && p.Table != bus.Holding {
		return true
	}
	return p.Info.Writable && (p.Codec.Words() > 1 || d.WriteFunction == drivers.WriteMultiple)
}

func (d *deviceDraft) checkSlave(on *config.Bus) {
	const broadcast = "under %s, slave 0 is the broadcast address, and every slave on the line obeys a write to it; "
	switch protocol := d.Line.Protocol; {
	case !d.settings.Slave.Set:
		if !d.given.At.Has("slave") && !d.kind.profile.At.Has("slave") {
			d.problems.Errorf(d.given.At.Position, "a device needs the key slave, its address from 1 to 255")
		}
	case d.Slave != 0 || protocol == bus.TCP || protocol == bus.AOB:
	case !d.Model.StationZero:
		d.problems.Errorf(d.at("slave"), broadcast+"use 1 to 255", protocol)
	case len(on.Devices)+on.Disabled > 1:
		d.problems.Errorf(d.at("slave"), broadcast+"an aic-dio32r may have it only alone on its bus, where a disabled device counts too", protocol)
	}
}

// warnOfTwins points out two entries for one slave, which is a slip unless they split its points.
func (c *compiler) warnOfTwins(port bus.Port, drafts []*deviceDraft) {
	first := map[bus.Station]*point.Device{}
	for _, d := range drafts {
		key := d.Station(port)
		if twin := first[key]; twin != nil {
			c.problems.Warnf(d.at("slave"), "%s and %s are both slave %d, so they are one device on the wire", twin.Name, d.Info.Name, d.Slave)
		} else {
			first[key] = d.Info
		}
	}
}
