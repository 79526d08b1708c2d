package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// command is a message on a set topic. The history has each that reached a process.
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
	numbers   int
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

// usualNumber is commanded again and again, for write_if_changed.
const usualNumber = 9000

// number is new each time. Under any of the scales it is a whole number of counts, which no other number and scale give.
func (c *controller) number() float64 {
	c.numbers++
	return float64(10000 + c.numbers%1000*10)
}

func (c *controller) compose() command {
	w := c.world
	d := c.dice
	dev := pick(d, w.file.devices...)
	c.count++
	cmd := command{id: fmt.Sprint("c", c.count), device: dev.name, toDevice: d.oneIn(4)}
	for len(cmd.values) == 0 || cmd.toDevice && d.oneIn(2) {
		p := dev.pick(d, func(p point) bool { return p.writable() && p.kind < trigger })
		a := assignment{p.name, float64(d.IntN(2))}
		if p.kind == setpoint {
			a.value = c.number()
		}
		if p.ifChanged && d.oneIn(2) {
			a.value = usualNumber
		}
		if !slices.ContainsFunc(cmd.values, func(other assignment) bool { return other.point == p.name }) {
			cmd.values = append(cmd.values, a)
		}
	}
	if d.oneIn(3) || w.file.requireExpires && !d.oneIn(8) {
		cmd.expires = w.clock.at(w.now()).Add(d.between(0, pick(d, 100*ms, 3*second)))
	}
	return cmd
}

func (c *controller) send() {
	if c.world.now() > c.pressedAt+7*second {
		c.press()
	} else {
		c.world.broker.deliver(c.compose())
	}
}

// press sends a trigger: a new one, the last one again, or another one under the last id.
func (c *controller) press() {
	cmd := c.compose()
	cmd.toDevice = true
	cmd.sharesID = true
	if last := c.lastPress; c.world.file.device(last.device) != nil && !c.dice.oneIn(3) {
		cmd.id = last.id
		cmd.device = last.device
	}
	if dev := c.world.file.device(cmd.device); dev != nil {
		cmd.values = []assignment{{dev.pick(c.dice, func(p point) bool { return p.kind == trigger }).name, 1}}
		c.lastPress = cmd
		c.pressedAt = c.world.now()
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
