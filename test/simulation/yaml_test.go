package simulation

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"gatewayd/internal/site"
)

// parse has the gateway read the file, as `check` does.
func (c *config) parse(stateDir string) (*site.Site, error) {
	if c.parsed != nil && c.parsed.Config.StateDir == stateDir {
		return c.parsed, nil
	}
	var err error
	c.parsed, err = site.Parse("gatewayd.yaml", []byte(c.yaml(stateDir)))
	if err == nil {
		// After a kill, a copy stands for the state folder. That must not make the same file look like another.
		c.parsed.Sources[0].Hash = fmt.Sprintf("%x", sha256.Sum256([]byte(c.yaml(""))))
	}
	return c.parsed, err
}

// address is never opened: the gateway's Dial is replaced.
func (p port) address(line int) string {
	names := [2]string{"/dev/simulated/tty%d", "/dev/simulated/by-id/adapter%d"}
	if p.socket {
		names = [2]string{"tcp://127.0.0.1:502%d", "tcp://localhost:502%d"}
	}
	if p.alias {
		return fmt.Sprintf(names[1], line)
	}
	return fmt.Sprintf(names[0], line)
}

// mapping builds a YAML mapping on one line.
type mapping []string

func (m *mapping) add(format string, args ...any) { *m = append(*m, fmt.Sprintf(format, args...)) }

func (m *mapping) addIf(wanted bool, format string, args ...any) {
	if wanted {
		m.add(format, args...)
	}
}

func (m mapping) String() string { return "{" + strings.Join(m, ", ") + "}" }

const brokerPort, wrongBrokerPort = "1883", "1884"

func (c *config) yaml(stateDir string) string {
	var mqtt mapping
	mqtt.addIf(!c.session.wrongBroker, `url: "tcp://127.0.0.1:%s"`, brokerPort)
	mqtt.addIf(c.session.wrongBroker, `url: "tcp://127.0.0.1:%s"`, wrongBrokerPort)
	mqtt.add("format: %s, qos: %d, keepalive: %v, require_expires: %v", c.session.format, c.session.qos, c.keepalive, c.requireExpires)
	mqtt.addIf(c.maxRate > 0, "max_rate: %d", c.maxRate)
	text := fmt.Sprintf("id: box\nstate_dir: %q\nread_only: %v\nfailsafe_after: %v\nmqtt: %v\nbuses:\n", stateDir, c.readOnly, c.failsafeAfter, mqtt)
	for i, p := range c.ports {
		if p.removed {
			continue
		}
		var bus mapping
		bus.add("name: %s, port: %q, protocol: %s, timeout: %v", p.name, p.address(i), p.protocol, p.timeout)
		bus.add("late_limit: %v, offline_after: %v", lateLimit, offlineAfter)
		bus.addIf(p.protocol != "tcp", "baud: %d", usualBaud)
		bus.addIf(p.gap > 0, "gap: %v", p.gap)
		bus.addIf(p.noEcho && p.protocol != "tcp", "echo: false")
		var devices []string
		for _, d := range c.devices {
			if d.line == i {
				devices = append(devices, d.yaml())
			}
		}
		if c.metered && i == meterStation.line {
			devices = append(devices, meterYAML())
		}
		bus.add("devices: [%s]", strings.Join(devices, ","))
		text += fmt.Sprintf("- %v\n", bus)
	}
	return text
}

func (d *device) yaml() string {
	var points, blocks []string
	for i, p := range d.points {
		points = append(points, "\n      "+p.yaml(d, i))
		if p.allow == needsComputedOff {
			points = append(points, fmt.Sprintf(`{name: free%d, expr: "not %s", report: never}`, i, d.points[p.other].name))
		}
	}
	points = append(points, fmt.Sprintf(`{name: %s, expr: "2 * %s"}`, computedName, d.points[0].name))
	for _, b := range d.blocks {
		blocks = append(blocks, fmt.Sprintf("{table: %s, address: %d, count: %d, write: true}", b.table, b.address, b.count))
	}
	var m mapping
	m.add(`name: %s, label: "%d", driver: modbus, slave: %d, interval: %v, max_skip: 0`, d.name, d.revision, d.slave, d.outputInterval())
	m.addIf(d.baud != usualBaud, "baud: %d", d.baud)
	m.addIf(len(blocks) > 0, "blocks: [%s]", strings.Join(blocks, ", "))
	m.add("points: [%s]", strings.Join(points, ","))
	return "\n    " + m.String()
}

// outputInterval is long on a full bus. A read of another shape would put a slave back in step by luck.
func (d *device) outputInterval() time.Duration {
	if d.interval == 0 {
		return time.Minute
	}
	return 2 * second
}

func (p *point) yaml(d *device, index int) string {
	var m mapping
	isRegister := p.table != coil
	m.add("name: %s, table: %s", p.name, p.table)
	if p.address == asideAddress && p.readable() {
		m.add("address: %d, write_address: %d", asideShownAt, p.address)
	} else {
		m.add("address: %d", p.address)
	}
	m.addIf(p.scale != 1, "scale: %v", p.scale)
	m.addIf(p.kind == wideMeasurement, "type: uint32")
	m.addIf(p.kind == number && p.mask != wholeWord, "mask: %#x", p.mask)
	m.addIf(p.kind == flagBit && isRegister, "bit: %d", p.shift())
	m.addIf(p.kind == boolWord, "type: bool")
	m.addIf(p.kind == trigger, "type: trigger")
	m.addIf(p.kind == trigger && isRegister, "value: %d", p.word)
	m.addIf(!p.writable() && d.interval == 0, "interval: continuous")
	m.addIf(!p.writable() && d.interval > 0, "interval: %v", d.interval)
	m.addIf(p.writable(), "writable: true")
	m.addIf(p.unreadable, "readable: false")
	m.addIf(p.unverified, "verify: false")
	m.addIf(p.ifChanged, "write_if_changed: true")
	m.addIf(p.safe.set, "failsafe: %v", p.valueOf(p.safe.count))
	m.addIf(p.onConnect.set, "on_connect: %v", p.valueOf(p.onConnect.count))
	m.addIf(p.commandTimeout > 0, "command_timeout: %v", p.commandTimeout)
	m.addIf(p.refresh > 0, "refresh: %v", p.refresh)
	m.addIf(p.pulse > 0, "pulse: %v", p.pulse)
	m.addIf(len(p.before) > 0, "before: %s", d.stepsYAML(p.before))
	m.addIf(len(p.after) > 0, "after: %s", d.stepsYAML(p.after))
	m.addIf(p.allow != noInterlock, "allow: %q", p.condition(d, index))
	return m.String()
}

func (p *point) valueOf(count uint16) float64 { return float64(count) * p.scale }

func (d *device) stepsYAML(steps []step) string {
	var entries []string
	for _, s := range steps {
		p := d.points[s.point]
		entries = append(entries, fmt.Sprintf("{%s: %v}", p.name, p.valueOf(s.count)))
	}
	return "[" + strings.Join(entries, ", ") + "]"
}

func (p *point) condition(d *device, index int) string {
	level := fmt.Sprintf("%s > %v", d.points[0].name, d.points[0].valueOf(levelThreshold))
	switch p.allow {
	case largeNeedsLevel:
		return fmt.Sprintf("value < %v or %s", p.valueOf(largeCount), level)
	case needsOtherOff:
		return "not " + d.points[p.other].name
	case needsComputedOff:
		return fmt.Sprint("free", index)
	default:
		return level
	}
}
