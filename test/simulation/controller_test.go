package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// command is a message on a set topic, or another master's write. The history has each that reached a process.
type command struct {
	id     string
	device string
	values []assignment
	// toDevice chooses the topic of the whole device.
	toDevice bool
	expires  time.Time
	retained bool
	// sharesID means that its results cannot be told from those of other commands.
	sharesID bool
	master   *masterWrite

	run      *run
	received instant
}

type assignment struct {
	point string
	value float64
}

// path is what follows set/ and result/ in the command's topics.
func (c *command) path() string {
	if c.toDevice {
		return c.device
	}
	return c.device + "/" + c.values[0].point
}

func (c *command) message() (topic string, payload []byte) {
	var fields, values mapping
	for _, a := range c.values {
		values.add("%q: %v", a.point, a.value)
	}
	fields.addIf(c.toDevice, `"values": %v`, values)
	fields.addIf(!c.toDevice, `"value": %v`, c.values[0].value)
	fields.addIf(!c.expires.IsZero(), `"expires": %q`, c.expires.UTC().Format(time.RFC3339Nano))
	fields.add(`"id": %q`, c.id)
	return base + "set/" + c.path(), []byte(fields.String())
}

// controller publishes commands, by the names in the newest file. The gateway may still have older ones.
type controller struct {
	world     *world
	dice      dice
	count     int
	lastPress command
	// pressedAt keeps presses so far apart that each write of a trigger has one possible cause.
	pressedAt instant
}

func (c *controller) run() {
	for !c.world.over {
		c.send()
		c.world.sleep(c.dice.between(0, pick(c.dice, 20*ms, second, 2*second)))
	}
}

func (c *controller) compose() command {
	return c.composeFor(&c.world.file.devices[c.dice.IntN(len(c.world.file.devices))])
}

func (c *controller) composeFor(dev *device) command {
	w := c.world
	d := c.dice
	c.count++
	cmd := command{id: fmt.Sprint("c", c.count), device: dev.name, toDevice: d.oneIn(4)}
	var named []*point
	for len(named) == 0 || cmd.toDevice && d.oneIn(2) {
		p := dev.drawPoint(d, (*point).writable)
		if slices.ContainsFunc(named, func(other *point) bool { return other.address == p.address && other.mask&p.mask != 0 }) {
			continue
		}
		named = append(named, p)
		cmd.values = append(cmd.values, assignment{point: p.name, value: p.drawValue(d)})
	}
	if d.oneIn(3) || w.file.requireExpires && !d.oneIn(8) {
		cmd.expires = w.clock.at(w.now()).Add(d.between(0, pick(d, 100*ms, 3*second)))
	}
	return cmd
}

// drawValue gives stops their share, and some numbers that must be rounded up.
func (p *point) drawValue(d dice) float64 {
	count := p.drawCount(d)
	if p.safe.set && d.oneIn(5) {
		count = p.safe.count
	}
	if p.kind == number && count > 0 && d.oneIn(4) {
		return p.valueOf(count) - p.scale/4
	}
	return p.valueOf(count)
}

func (c *controller) send() {
	switch {
	case c.world.now() > c.pressedAt+7*second:
		c.press()
	case c.dice.oneIn(6):
		c.writeAsMaster()
	default:
		c.world.broker.deliver(c.compose())
	}
}

// press sends a trigger or a pulse: a new one, the last one again, or another one under the last id.
func (c *controller) press() {
	cmd := c.compose()
	cmd.toDevice = true
	cmd.sharesID = true
	if last := c.lastPress; c.world.file.device(last.device) != nil && !c.dice.oneIn(3) {
		cmd.id = last.id
		cmd.device = last.device
	}
	c.pressedAt = c.world.now()
	dev := c.world.file.device(cmd.device)
	if dev == nil {
		return
	}
	if p := dev.drawPoint(c.dice, func(p *point) bool { return p.kind == trigger || p.pulse > 0 }); p != nil {
		cmd.values = []assignment{{point: p.name, value: 1}}
		c.lastPress = cmd
		c.world.broker.deliver(cmd)
	}
}

// longID is more than the length of any id but those of sendLongID.
const longID = 100

func (c *controller) sendLongID() {
	cmd := c.compose()
	cmd.id += strings.Repeat("x", c.world.broker.packetLimit)
	c.world.broker.deliver(cmd)
}

// sendOld leaves a retained command on the broker, and sends an expired one as a bridge would.
func (c *controller) sendOld() {
	retained := c.compose()
	expired := c.compose()
	retained.retained = true
	retained.sharesID = true
	retained.expires = time.Time{}
	c.world.broker.retained = &retained
	expired.expires = c.world.clock.at(c.world.now()).Add(-second)
	c.world.broker.deliver(expired)
}
