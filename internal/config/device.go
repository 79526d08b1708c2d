package config

import (
	"math"
	"strings"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// Device is a device as the file gives it.
type Device struct {
	At     Place
	Name   string
	Label  string
	Driver string
	Tags   Tags
	Settings
	Points []*Point
	// PointsDigest is the same for devices whose lists are written alike.
	PointsDigest Digest
	AllPoints    bool
}

// Profile describes a type of device. Its points are the driver's channels.
type Profile struct {
	At    Place
	Model string
	// Kind is what sort of device it is, and Sources where its facts are from.
	Kind    string
	Sources []string
	Settings
	Points []*Point
}

// Settings holds the keys that a device gives, or its profile as defaults.
type Settings struct {
	Link
	Behaviour
	Slave    Opt[uint8]
	CRC      Opt[bool]
	MaxRead  Opt[int]
	MaxSkip  Opt[int]
	Blocks   Opt[[]Block]
	Multiple Opt[bool] // write_function
}

// Over returns s with what it leaves out taken from below.
func (s Settings) Over(below Settings) Settings {
	return Settings{
		Link:      s.Link.Over(below.Link),
		Behaviour: s.Behaviour.Over(below.Behaviour),
		Slave:     s.Slave.Else(below.Slave),
		CRC:       s.CRC.Else(below.CRC),
		MaxRead:   s.MaxRead.Else(below.MaxRead),
		MaxSkip:   s.MaxSkip.Else(below.MaxSkip),
		Blocks:    s.Blocks.Else(below.Blocks),
		Multiple:  s.Multiple.Else(below.Multiple),
	}
}

// Behaviour holds the keys that a point gives, or its device as defaults.
type Behaviour struct {
	// Interval is 0 for `continuous`.
	Interval  Opt[time.Duration]
	Heartbeat Opt[time.Duration]
	// Verify is 0 for `false`.
	Verify Opt[time.Duration]
	Order  Opt[point.Order]
	Report Opt[Report]
}

// Report says which samples are published.
type Report string

// The settings of `report`.
const (
	ReportAlways Report = "always"
	ReportChange Report = "change"
	ReportNever  Report = "never"
)

// Over returns h with what it leaves out taken from below.
func (h Behaviour) Over(below Behaviour) Behaviour {
	return Behaviour{
		Interval:  h.Interval.Else(below.Interval),
		Heartbeat: h.Heartbeat.Else(below.Heartbeat),
		Verify:    h.Verify.Else(below.Verify),
		Order:     h.Order.Else(below.Order),
		Report:    h.Report.Else(below.Report),
	}
}

// DefaultVerify is how long a write is read back unless `verify` gives a time.
const DefaultVerify = time.Second

// Block is a read that a device demands whole.
type Block struct {
	At      Position
	Table   bus.Table
	Address uint16
	Count   uint16
	Write   bool
}

var behaviourKeys = keys[Behaviour]{
	"interval":  func(h *Behaviour, v value) { h.Interval = parsed(v, parseInterval) },
	"heartbeat": func(h *Behaviour, v value) { h.Heartbeat = v.duration(time.Millisecond) },
	"verify":    func(h *Behaviour, v value) { h.Verify = parsed(v, parseVerify) },
	"order":     func(h *Behaviour, v value) { h.Order = numbered[point.Order](v, point.OrderNames) },
	"report":    func(h *Behaviour, v value) { h.Report = choice(v, ReportAlways, ReportChange, ReportNever) },
}

var settingKeys = with(with(keys[Settings]{
	"slave":          func(s *Settings, v value) { s.Slave = integer[uint8](v, 0, math.MaxUint8) },
	"crc":            func(s *Settings, v value) { s.CRC = v.boolean() },
	"max_read":       func(s *Settings, v value) { s.MaxRead = integer(v, 1, bus.MaxReadRegisters) },
	"max_skip":       func(s *Settings, v value) { s.MaxSkip = integer(v, 0, bus.MaxReadBits) },
	"blocks":         func(s *Settings, v value) { s.Blocks = Some(readBlocks(v)) },
	"write_function": func(s *Settings, v value) { s.Multiple = isSecond(v, "single", "multiple") },
}, linkKeys, func(s *Settings) *Link { return &s.Link }), behaviourKeys, func(s *Settings) *Behaviour { return &s.Behaviour })

var deviceKeys = with(keys[Device]{
	"enabled":    readEarlier[Device],
	"label":      func(d *Device, v value) { d.Label = v.text().Value },
	"driver":     func(d *Device, v value) { d.Driver = v.word() },
	"points":     func(d *Device, v value) { d.PointsDigest = v.r.digest.of(func() { d.Points = readPoints(v) }) },
	"tags":       func(d *Device, v value) { d.Tags = readTags(v) },
	"all_points": func(d *Device, v value) { d.AllPoints = v.boolean().Value },
}, settingKeys, func(d *Device) *Settings { return &d.Settings })

var profileKeys = with(keys[Profile]{
	"model":  func(p *Profile, v value) { p.Model = v.text().Value },
	"kind":   func(p *Profile, v value) { p.Kind = v.word() },
	"points": func(p *Profile, v value) { p.Points = readPoints(v) },
	"sources": func(p *Profile, v value) {
		for _, item := range v.oneOrMore() {
			p.Sources = append(p.Sources, item.word())
		}
	},
}, settingKeys, func(p *Profile) *Settings { return &p.Settings })

var blockKeys = keys[Block]{
	"table":   func(b *Block, v value) { b.Table = v.table() },
	"address": func(b *Block, v value) { b.Address = v.address().Value },
	"write":   func(b *Block, v value) { b.Write = v.boolean().Value },
	"count":   func(b *Block, v value) { b.Count = integer[uint16](v, 1, bus.MaxReadBits).Value },
}

// ReadProfile is Read for a profile. It returns nil if nothing could be read.
func ReadProfile(path string, text []byte, problems *Problems) *Profile {
	r := newReader(path, problems)
	top := r.document(text)
	if top == nil {
		return nil
	}
	var profile Profile
	profile.At = profileKeys.read(value{r: r, key: "a profile", line: top.Line, node: top}, &profile, "points")
	if r.exhausted || !profile.At.Has("points") {
		return nil
	}
	return &profile
}

func readDevices(v value) (devices []Device, disabled int) {
	for _, item := range v.items("a device") {
		var d deviceDraft
		var enabled bool
		d.At, enabled = entryKeys.readItem(item, &d, "name", "driver")
		if v.r.exhausted {
			break
		}
		if !enabled {
			disabled++
			continue
		}
		for _, one := range d.expand(v.r) {
			v.r.devices.claim(v.r, "device", one.Name, d.At)
			devices = append(devices, one)
		}
		if len(v.r.devices) > MaxPoints {
			v.r.giveUp(item.line, "there are more devices than the limit of %d points", MaxPoints)
			break
		}
	}
	return devices, disabled
}

func readBlocks(v value) []Block {
	var blocks []Block
	for _, item := range v.items("a block") {
		b := Block{At: item.at()}
		before := v.r.problems.Count()
		blockKeys.read(item, &b, "table", "address", "count")
		switch {
		case v.r.problems.Count() > before:
		case int(b.Address)+int(b.Count) > math.MaxUint16+1:
			item.failf("the block runs past the last address, 65535; lower its count")
		default:
			blocks = append(blocks, b)
		}
	}
	return blocks
}

// isSecond reads one of two words.
func isSecond(v value, first, second string) Opt[bool] {
	word := choice(v, first, second)
	return Opt[bool]{Value: word.Value == second, Set: word.Set}
}

func parseInterval(text string) (time.Duration, string) {
	if strings.EqualFold(text, "continuous") {
		return 0, ""
	}
	d, fix := parseDuration(text, time.Millisecond)
	return d, unless(fix == "", fix+"; or write continuous")
}

func parseVerify(text string) (time.Duration, string) {
	switch on, ok := parseBoolean(text); {
	case on:
		return DefaultVerify, ""
	case ok:
		return 0, ""
	}
	d, fix := parseDuration(text, time.Millisecond)
	return d, unless(fix == "", fix+"; or write false")
}
