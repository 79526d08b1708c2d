package command

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
)

// storedPulse is all that is needed to end a pulse, under any later configuration.
type storedPulse struct {
	Device string `json:"device"`
	Point  string `json:"point"`

	Port  string   `json:"port"`
	Line  bus.Line `json:"line"`
	Slave uint8    `json:"slave"`
	Model string   `json:"model"`
	// Multiple is `write_function: multiple`.
	Multiple bool `json:"multiple"`

	// Coil is false for a bit of a register.
	Coil    bool   `json:"coil"`
	Address uint16 `json:"address"`
	Type    string `json:"type"`
	Order   string `json:"order"`
	Mask    uint64 `json:"mask"`
	Invert  bool   `json:"invert"`
	// BlockCount is 0 unless the bit is in a block that is only written whole.
	BlockAddress uint16 `json:"block_address,omitzero"`
	BlockCount   uint16 `json:"block_count,omitzero"`
}

var pulseFacts = state.Kind[storedPulse]{Name: "pulse"}

func newStoredPulse(o output) storedPulse {
	d := o.device
	p := o.point
	c := p.Codec
	block := d.WriteBlock(p)
	table, address := p.Target()
	return storedPulse{
		Device:       d.Info.Name,
		Point:        p.Info.Name,
		Port:         o.station.port.address,
		Line:         d.Line,
		Slave:        d.Slave,
		Model:        d.Model.Name,
		Multiple:     d.WriteFunction == drivers.WriteMultiple,
		Coil:         table == bus.Coil,
		Address:      address,
		Type:         c.Type.String(),
		Order:        c.Order.String(),
		Mask:         c.Mask,
		Invert:       c.Invert,
		BlockAddress: block.Address,
		BlockCount:   block.Count,
	}
}

// pulseFile keeps a pulse through a kill or a power cut.
type pulseFile struct {
	storedPulse
	key string
	// written is true once the disk has it, and failure says why it never will.
	written bool
	failure error
	// inherited says that a killed tool had left it. Only an OFF erases it then.
	inherited bool
}

func (f *pulseFile) saved() (bool, error) {
	switch {
	case errors.Is(f.failure, state.ErrDiskHangs):
		return false, errors.New("the disk is too slow to record the pulse, so a crash could leave it on")
	case f.failure != nil:
		return false, fmt.Errorf("the pulse could not be recorded in the state folder, so a crash could leave it on: %w", f.failure)
	default:
		return f.written, nil
	}
}

// unconfigured makes a device that has only the pulse's point, and is never read.
func (r storedPulse) unconfigured() *drivers.Device {
	codec := &point.Codec{
		Type:   point.Type(max(slices.Index(point.TypeNames, r.Type), 0)),
		Order:  point.Order(max(slices.Index(point.OrderNames, r.Order), 0)),
		Bit:    true,
		Mask:   r.Mask,
		Invert: r.Invert,
	}
	p := &drivers.Point{
		Info:    &point.Point{Name: r.Point, Kind: point.Bit, Writable: true},
		Table:   bus.Holding,
		Address: r.Address,
		Codec:   codec,
	}
	if r.Coil {
		p.Table = bus.Coil
	}
	d := &drivers.Device{
		Info:    &point.Device{Name: r.Device},
		Model:   drivers.Generic,
		Slave:   r.Slave,
		Line:    r.Line,
		MaxRead: bus.MaxReadRegisters,
		Points:  []*drivers.Point{p},
	}
	if i := slices.IndexFunc(drivers.Models, func(m *drivers.Model) bool { return m.Name == r.Model }); i >= 0 {
		d.Model = drivers.Models[i]
	}
	if r.BlockCount > 0 {
		d.Blocks = []drivers.Block{{Table: p.Table, Address: r.BlockAddress, Count: r.BlockCount, Write: true}}
	}
	if r.Multiple {
		d.WriteFunction = drivers.WriteMultiple
	}
	return d
}

// loadPulses takes up those that an earlier run has not ended.
func (d *Dispatcher) loadPulses() {
	o := d.options
	if o.Tool {
		return
	}
	migratePulses(o)
	for _, key := range pulseFacts.Keys(o.Facts) {
		stored, _ := pulseFacts.Get(o.Facts, key)
		f := &pulseFile{storedPulse: stored, key: key, written: true}
		o.Log.Warn("an earlier run left a pulse on; switching it off", zap.String("device", f.Device), zap.String("point", f.Point))
		device := f.unconfigured()
		st := d.stationOf(d.portAt(f.Port, nil), device)
		st.record.pulses = append(st.record.pulses, &pulse{file: f, off: device.Points[0].Off(), offAt: time.Now()})
	}
}

// seatPulses finds each pulse a way to its place: by a point if one is there, and else by its file alone.
func (st *station) seatPulses() {
	d := st.dispatcher
	for _, p := range st.record.pulses {
		if st.port.poller == nil || d.site.Config.ReadOnly {
			p.member = nil
			d.options.Log.Error("a pulse may still be on, and this configuration cannot switch it off: it is read_only, or lacks the port",
				zap.String("device", p.file.Device), zap.String("point", p.file.Point), zap.String("port", p.file.Port))
			continue
		}
		if p.member != nil && p.closed == nil {
			continue
		}
		o, found := p.outputAmong(st.members)
		if !found {
			m := &member{station: st, device: p.file.unconfigured(), poller: st.port.poller, unconfigured: true}
			d.members[m.device] = m
			o = m.output(m.device.Points[0])
		}
		p.member = o.member
		p.off = o.point.Off()
	}
}

// outputAmong finds a point whose OFF is the pulse's. It prefers the one that started it.
func (p *pulse) outputAmong(members []*member) (best output, found bool) {
	for _, m := range members {
		for _, candidate := range m.device.Points {
			if !candidate.Info.Writable || candidate.Info.Kind != point.Bit || m.device.Model.Name != p.file.Model {
				continue
			}
			same := candidate.Place() == p.off.Place() && !candidate.Off().Disagrees(p.off)
			if same && (!found || candidate.Info.Name == p.file.Point) {
				best = m.output(candidate)
				found = true
			}
		}
	}
	return best, found
}

// savePulse begins to store a pulse, and wakes its station when that is done.
func (d *Dispatcher) savePulse(o output) *pulseFile {
	sum := sha256.Sum256(fmt.Append(nil, o.station.port.address, " ", o.station.id, o.place))
	f := &pulseFile{storedPulse: newStoredPulse(o), key: hex.EncodeToString(sum[:8])}
	facts := d.factsOfPulse(f.key)
	_, f.inherited = pulseFacts.Get(facts, f.key)
	if f.failure = pulseFacts.Put(facts, f.key, f.storedPulse); f.failure != nil {
		return f
	}
	if d.options.Tool {
		facts.Start()
	}
	d.afterSync(facts, diskWait, func(err error) {
		f.written = err == nil
		f.failure = err
		o.station.wake()
	})
	return f
}

func (d *Dispatcher) erasePulse(f *pulseFile) {
	facts := d.factsOfPulse(f.key)
	pulseFacts.Delete(facts, f.key)
	oldPulseFile(f.key).Drop(facts)
}

// factsOfPulse gives a tool a file for each place. So a pulse that it ends there erases one that a killed tool has left.
func (d *Dispatcher) factsOfPulse(key string) *state.Facts {
	if !d.options.Tool {
		return d.options.Facts
	}
	if d.sideFacts[key] == nil {
		set(&d.sideFacts, key, state.SideFacts(d.options.Folder, key, d.options.Log))
	}
	return d.sideFacts[key]
}
