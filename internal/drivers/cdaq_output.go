package drivers

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

const (
	// firstOutput is ao1 and the next address ao2, one at a time; bothOutputs is the two in one frame.
	firstOutput = 0x530
	bothOutputs = 0x538

	watchdogEnabled = 0x20
	watchdogTick    = 500 * time.Millisecond
	factoryWatchdog = 20 * watchdogTick
	// settingsTrials is how often the watchdog's settings are asked for in vain.
	settingsTrials = 3
)

// CdaqBauds are the speeds of every Cdaq module, in the order of their codes.
var CdaqBauds = []int{4800, 9600, 19200, 38400, 57600, 115200}

// outputModule is the number of a module's outputs.
type outputModule int

func (m outputModule) points() []*config.Point {
	const ratedVolts, fullScaleVolts = 10, 10.4
	channels := voltChannels("ao", int(m), firstOutput, 1, point.Float(fullScaleVolts), 0x8000)
	for _, channel := range channels {
		channel.Type = config.Some(point.TypeSignMagnitude)
		channel.Writable = config.Some(true)
		channel.Min = point.Int(-ratedVolts)
		channel.Max = point.Int(ratedVolts)
	}
	return channels
}

// cdaqOutput serves the CDAQ1561 and CDAQ1562, and feeds their host watchdog.
type cdaqOutput struct {
	outputs      outputModule
	device       *Device
	readable     []*Point
	settingsRead *Read

	settingsKnown bool
	trialsLeft    int
	// watchdog is the shortest time ever read, or 0. It never grows, since the
	// module shows a new setting before the power cycle that applies it.
	watchdog time.Duration
}

func (m outputModule) handler(device *Device) Handler {
	c := &cdaqOutput{outputs: m, device: device, readable: device.Readable(), trialsLeft: settingsTrials}
	c.settingsRead = &Read{Request: device.request(bus.ReadHolding, cdaqRunMode, 2), Decode: c.decodeSettings}
	return c
}

func (c *cdaqOutput) Reset() {
	c.settingsKnown = false
	c.trialsLeft = settingsTrials
}
func (c *cdaqOutput) assumeFactorySettings() { c.settingsKnown = true }
func (c *cdaqOutput) Marker() *Read          { return c.settingsRead }
func (c *cdaqOutput) Recheck() *Read         { return c.settingsRead }

func (c *cdaqOutput) decodeSettings(values []uint16, _ time.Time) Outcome {
	before := c.feedEvery()
	c.settingsKnown = true
	if watchdog := time.Duration(max(values[1], 1)) * watchdogTick; values[0]&watchdogEnabled != 0 && (c.watchdog == 0 || watchdog < c.watchdog) {
		c.watchdog = watchdog
	}
	return Outcome{Replan: c.feedEvery() != before}
}

// feedEvery returns the longest that the module may go unread, or 0 if there is no limit.
// A quarter of the watchdog's time leaves room for the exchange that is under way.
func (c *cdaqOutput) feedEvery() time.Duration {
	if c.watchdog == 0 && !c.settingsKnown {
		return factoryWatchdog / 4
	}
	return c.watchdog / 4
}

// Watchdog returns the time after which the module trips, or 0 if it is not known to, and how often it is fed.
func (c *cdaqOutput) Watchdog() (trips, fedEvery time.Duration) { return c.watchdog, c.feedEvery() }

func (c *cdaqOutput) Reads() []*Read {
	var reads []*Read
	for _, points := range byInterval(c.readable) {
		reads = append(reads, c.poll(points))
	}
	if every := c.feedEvery(); every > 0 {
		feed := c.poll(c.readable)
		feed.Interval = every
		feed.KeepAlive = true
		reads = append(reads, feed)
	}
	return reads
}

func (c *cdaqOutput) Probe(int) *Read { return c.poll(c.readable) }

func (c *cdaqOutput) poll(points []*Point) *Read {
	return c.window(points).then(func(outcome *Outcome) {
		if !c.settingsKnown && c.trialsLeft > 0 {
			c.trialsLeft--
			outcome.Ask = c.settingsRead
		}
	})
}

func (c *cdaqOutput) window(points []*Point) window {
	address := firstOutput
	if len(points) > 0 {
		address = int(points[0].Address)
	}
	if slices.ContainsFunc(points, func(p *Point) bool { return int(p.Address) != address }) {
		return window{Read: arrayRead(c.device.request(bus.ReadInput, bothOutputs, 2), firstOutput, points), first: firstOutput}
	}
	return window{Read: arrayRead(c.device.request(bus.ReadInput, address, 1), address, points), first: address}
}

func (c *cdaqOutput) Write(settings []Setting) *Write {
	cover := func(points []*Point) []window {
		if len(points) == 0 {
			return nil
		}
		return []window{c.window(points)}
	}
	return newWrite(settings, cover, func(values [][]cell) []bus.Request {
		cells := slices.Concat(values...)
		address := cells[0].Address
		if len(cells) > 1 {
			address = bothOutputs
		}
		return []bus.Request{c.device.write(bus.WriteRegisters, address, wordsOf(cells)...)}
	})
}

func (c *cdaqOutput) Offers(r bus.Request) bool {
	two := c.outputs == 2
	switch {
	case r.Function != bus.ReadInput:
		return offersSettings(r, cdaqOutputSettings)
	case r.Count == 1:
		return r.Address == firstOutput || two && r.Address == firstOutput+1
	default:
		return two && r.Address == bothOutputs && r.Count == 2
	}
}
