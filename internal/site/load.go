package site

import (
	"cmp"
	"fmt"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
)

// Load reads a configuration file and resolves its drivers. Its error names
// every fault, each on a line that begins with file:line.
func Load(path string) (*Site, error) {
	text, err := config.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse is Load for a text. The path names it in errors, and relative paths start from there.
func Parse(path string, text []byte) (*Site, error) {
	c := newCompiler()
	c.config = config.Read(path, text, c.problems)
	site := &Site{Config: c.config}
	for i := range c.config.Buses {
		site.Buses = append(site.Buses, c.resolveBus(&c.config.Buses[i]))
		// The site now has these in a smaller form.
		c.config.Buses[i].Devices = nil
	}
	c.finishDevices()
	site.Sources = append([]*Source{newSource(path, text)}, c.sources...)
	site.index()
	c.checkTopics(site)
	if err := c.problems.Err(); err != nil {
		return nil, err
	}
	site.Warnings = append(c.problems.Warnings(), site.overloads()...)
	return site, nil
}

// compiler turns what a file says into a Site.
type compiler struct {
	config   *config.Config
	problems *config.Problems
	kinds    map[string]*driverKind
	devices  map[string]*deviceDraft
	formulas map[*drivers.Point]*formulaDraft
	common   map[likeness][]commonPoint
	sources  []*Source
	// uniqueIDs has the point that has each.
	uniqueIDs map[string]string
	// unfinished has the computed points that wait for an input to be resolved.
	unfinished []*formulaDraft
	// steps run once every device has its points, and lastSteps once those have all their rules.
	steps, lastSteps []func()
	points           int
	// spare is a draft that no later step holds, to be used again.
	spare *pointDraft
}

func newCompiler() *compiler {
	return &compiler{
		config: &config.Config{}, problems: &config.Problems{}, kinds: map[string]*driverKind{},
		devices: map[string]*deviceDraft{}, formulas: map[*drivers.Point]*formulaDraft{}, uniqueIDs: map[string]string{},
		common: map[likeness][]commonPoint{},
	}
}

const (
	defaultRetries      = 1
	defaultOfflineAfter = 2 * time.Second
)

func (c *compiler) resolveBus(given *config.Bus) *Bus {
	b := &Bus{Name: given.Name, Port: given.Port, ShareListen: given.ShareListen}
	b.Port.ReadOnly = c.config.ReadOnly
	b.Line = lineOf(b.Port, given.Link)
	var drafts []*deviceDraft
	for i := range given.Devices {
		if d := c.resolveDevice(given, &given.Devices[i]); d != nil {
			if d.Model != drivers.Computed {
				drafts = append(drafts, d)
			}
			if len(d.Points) > 0 {
				b.Devices = append(b.Devices, d.Device)
			}
		}
	}
	if b.Port.Address == "" {
		return b // The reader has refused it, and what a port allows cannot be judged.
	}
	if b.Port.Socket() && !given.Link.Protocol.Set && len(drafts) > 0 {
		b.Line.Protocol = drafts[0].Line.Protocol
	}
	c.checkPort(given, b.Line)
	for _, d := range drafts {
		d.checkLink(given, b.Line)
		d.checkSlave(given)
	}
	c.warnOfTwins(b.Port, drafts)
	c.resolveQuirks(given, b, drafts)
	c.lastSteps = append(c.lastSteps, func() { checkOutputs(b.Port, drafts) })
	if len(given.Devices) == 0 && b.ShareListen == "" {
		c.problems.Warnf(given.At.Key("devices"), "the bus %s has no device to poll", b.Name)
	}
	return b
}

func lineOf(port bus.Port, link config.Link) bus.Line {
	line := bus.DefaultLine(port)
	line.Protocol = link.Protocol.Or(line.Protocol)
	line.Baud = link.Baud.Or(line.Baud)
	line.DataBits = link.DataBits.Or(line.DataBits)
	line.Parity = link.Parity.Or(line.Parity)
	line.StopBits = link.StopBits.Or(line.StopBits)
	line.Timeout = link.Timeout.Or(line.Timeout)
	line.LateLimit = link.LateLimit.Or(bus.LateFactor * line.Timeout)
	line.Gap = link.Gap.Value
	line.WakeAfter = link.WakeAfter.Value
	line.Quirks = link.Quirks.Value
	return line
}

func (c *compiler) resolveDevice(on *config.Bus, given *config.Device) *deviceDraft {
	if given.Driver == "" || c.points > config.MaxPoints {
		return nil
	}
	if c.devices[given.Name] != nil {
		// The reader has refused the name. Expressions find a device by its name, so this one needs another.
		given.Name += fmt.Sprintf(" (device %d)", len(c.devices)+1)
	}
	kind, err := c.kindOf(given.Driver, c.config.Path)
	if err != nil {
		c.problems.Errorf(given.At.Key("driver"), "%v", err)
	}
	if kind == nil {
		return nil
	}
	d := c.newDevice(given, kind)
	link := d.settings.Link.Over(on.Link)
	d.Info.Tags = d.numberTags(given.Tags.Over(on.Tags).Over(c.config.Tags))
	d.Info.Bus = on.Name
	d.Line = lineOf(on.Port, link)
	d.Line.NoCRC = !d.settings.CRC.Or(true)
	d.Retries = link.Retries.Or(defaultRetries)
	d.OfflineAfter = link.OfflineAfter.Or(defaultOfflineAfter)
	if on.Port.Socket() {
		// The converter sets the far side's line, whatever a profile says of it.
		far := lineOf(on.Port, on.Link)
		d.Line.Baud = far.Baud
		d.Line.DataBits = far.DataBits
		d.Line.Parity = far.Parity
		d.Line.StopBits = far.StopBits
	}

	before := c.problems.Count()
	d.refuseIdleKeys()
	d.resolvePoints()
	switch {
	case len(d.Points) > 0 || c.problems.Count() > before:
	case len(kind.channels) == 0 && !given.At.Has("points"):
		c.problems.Errorf(given.At.Position, "the driver %s has no channels of its own; list the device's points", kind.name)
	default:
		c.problems.Warnf(given.At.Key("points"), "%s has no enabled point, and is left out; all_points: true keeps a driver's other channels", cmp.Or(given.Name, "the device"))
	}
	return d
}
