package config

import (
	"cmp"
	"time"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

var linkKeys = keys[Link]{
	"protocol":      func(l *Link, v value) { l.Protocol = choice(v, bus.RTU, bus.ASCII, bus.TCP, bus.AOB) },
	"baud":          func(l *Link, v value) { l.Baud = integer(v, 50, 4_000_000) },
	"data_bits":     func(l *Link, v value) { l.DataBits = integer(v, 7, 8) },
	"parity":        func(l *Link, v value) { l.Parity = choice(v, bus.NoParity, bus.EvenParity, bus.OddParity) },
	"stop_bits":     func(l *Link, v value) { l.StopBits = integer(v, 1, 2) },
	"timeout":       func(l *Link, v value) { l.Timeout = v.duration(time.Millisecond) },
	"late_limit":    func(l *Link, v value) { l.LateLimit = v.duration(time.Millisecond) },
	"gap":           func(l *Link, v value) { l.Gap = v.duration(0) },
	"retries":       func(l *Link, v value) { l.Retries = integer(v, 0, 100) },
	"offline_after": func(l *Link, v value) { l.OfflineAfter = v.duration(0) },
	"quirks":        func(l *Link, v value) { l.Quirks = Some(readQuirks(v)) },
	"wake_after":    func(l *Link, v value) { l.WakeAfter = v.duration(0) },
}

func readQuirks(v value) (quirks bus.Quirks) {
	for _, item := range v.oneOrMore() {
		if bit := numbered[int](item, bus.QuirkNames); bit.Set {
			quirks |= 1 << bit.Value
		}
	}
	return quirks
}

var busKeys = with(keys[Bus]{
	"name":          func(b *Bus, v value) { b.Name = v.name() },
	"enabled":       readEarlier[Bus],
	"port":          func(b *Bus, v value) { b.Port.Address = v.port() },
	"rs485":         func(b *Bus, v value) { b.Port.RS485 = readRS485(v) },
	"connect_delay": func(b *Bus, v value) { b.Port.ConnectDelay = v.duration(0).Value },
	"share":         func(b *Bus, v value) { b.Share = readShare(v); b.ShareListen = b.Share.Listen },
	"tags":          func(b *Bus, v value) { b.Tags = readTags(v) },
	"devices":       func(b *Bus, v value) { b.Devices, b.Disabled = readDevices(v) },
	"echo": func(b *Bus, v value) {
		b.Port.Echo = switchOr(v, "auto", [3]bus.Echo{bus.EchoOn, bus.EchoOff, bus.EchoAuto}).Value
	},
}, linkKeys, func(b *Bus) *Link { return &b.Link })

var rs485Keys = keys[bus.RS485]{
	"rts_on_send":  func(s *bus.RS485, v value) { s.RTSOnSend = v.boolean().Value },
	"delay_before": func(s *bus.RS485, v value) { s.DelayBefore = parsed(v, parseRTSDelay).Value },
	"delay_after":  func(s *bus.RS485, v value) { s.DelayAfter = parsed(v, parseRTSDelay).Value },
	"terminate": func(s *bus.RS485, v value) {
		s.SetsTermination = true
		s.Terminate = v.boolean().Value
	},
}

func readRS485(v value) bus.RS485 {
	settings := bus.RS485{Enabled: true, RTSOnSend: true}
	if v.node.Kind != yaml.ScalarNode {
		rs485Keys.read(v, &settings)
	} else if !v.boolean().Value {
		return bus.RS485{}
	}
	return settings
}

func parseRTSDelay(text string) (time.Duration, string) {
	d, fix := parseDuration(text, 0)
	return d, cmp.Or(fix, unless(d%time.Millisecond == 0 && d <= 100*time.Millisecond, "the kernel takes whole milliseconds, up to 100ms"))
}

func readBuses(v value) []Bus {
	var buses []Bus
	r := v.r
	before := v.r.problems.Count()
	taken := names{}
	ports := map[string]int{}
	for _, item := range v.items("a bus") {
		var b Bus
		var enabled bool
		b.At, enabled = busKeys.readItem(item, &b, "name", "port")
		if r.exhausted {
			break
		}
		if !enabled {
			continue
		}
		taken.claim(r, "bus", b.Name, b.At)
		identity := PortIdentity(b.Port.Address)
		if line, shared := ports[identity]; shared && b.Port.Address != "" {
			r.errorf(b.At.Key("port"), "%s is also the port on line %d; put all its devices on one bus, where each can have its own baud and protocol",
				point.Quote(identity), line)
		}
		ports[identity] = b.At.Key("port").Line
		buses = append(buses, b)
	}
	if len(buses) == 0 && r.problems.Count() == before {
		v.failf("there is no bus that is enabled; add one with a name, a port and devices")
	}
	return buses
}
