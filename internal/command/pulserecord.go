package command

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
)

// pulseRecord is all that is needed to end a pulse, under any later configuration. Each has a file of its own.
type pulseRecord struct {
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
}

const pulseFiles = "pulse-*.json"

func newPulseRecord(q *queue, p *drivers.Point) pulseRecord {
	d := q.device
	c := p.Codec
	table, address := p.Target()
	return pulseRecord{
		Device:   d.Info.Name,
		Point:    p.Info.Name,
		Port:     q.port,
		Line:     d.Line,
		Slave:    d.Slave,
		Model:    d.Model.Name,
		Multiple: d.WriteFunction == drivers.WriteMultiple,
		Coil:     table == bus.Coil,
		Address:  address,
		Type:     c.Type.String(),
		Order:    c.Order.String(),
		Mask:     c.Mask,
		Invert:   c.Invert,
	}
}

func pulseFile(name string) state.File[pulseRecord] {
	return state.File[pulseRecord]{Name: name, Version: 1}
}

func (r pulseRecord) fileName() string {
	sum := sha256.Sum256(fmt.Append(nil, r.Port, " ", r.Slave, r.Coil, r.Address, r.Mask))
	return strings.Replace(pulseFiles, "*", hex.EncodeToString(sum[:8]), 1)
}

// isAt reports whether a point's OFF is this pulse's.
func (r pulseRecord) isAt(q *queue, p *drivers.Point) bool {
	if !p.Info.Writable || p.Info.Kind != point.Bit {
		return false
	}
	other := newPulseRecord(q, p)
	other.Device = r.Device
	other.Point = r.Point
	other.Port = r.Port
	other.Line = r.Line
	other.Multiple = r.Multiple
	return other == r
}

// unconfigured makes a device that has only the pulse's point, and is never read.
func (r pulseRecord) unconfigured() *drivers.Device {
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
		Info:    &point.Device{},
		Model:   drivers.Generic,
		Slave:   r.Slave,
		Line:    r.Line,
		MaxRead: bus.MaxReadRegisters,
		Points:  []*drivers.Point{p},
	}
	if i := slices.IndexFunc(drivers.Models, func(m *drivers.Model) bool { return m.Name == r.Model }); i >= 0 {
		d.Model = drivers.Models[i]
	}
	if r.Multiple {
		d.WriteFunction = drivers.WriteMultiple
	}
	return d
}

// loadPulses takes up those that an earlier run has not ended.
func loadPulses(d *Dispatcher) *pulses {
	ps := &pulses{dispatcher: d}
	o := d.options
	if o.Tool || o.Folder.Path == "" {
		return ps
	}
	names, _ := fs.Glob(os.DirFS(o.Folder.Path), pulseFiles) // a folder that cannot be read has none
	for _, name := range names {
		record, err := pulseFile(name).Load(o.Folder)
		if err != nil {
			o.Log.Error("cannot read the record of a pulse; look whether its output is still on, then delete the file", zap.Error(err))
			continue
		}
		o.Log.Warn("an earlier run left a pulse on; switching it off", zap.String("device", record.Device), zap.String("point", record.Point))
		ps.list = append(ps.list, &pulse{record: record, mayBeOnDisk: true, offAt: time.Now()})
	}
	return ps
}

// configure finds each pulse's register in a site: at a point if one is there, and else on its port alone.
func (ps *pulses) configure(next *site.Site, pollers []*poller.Poller) {
	d := ps.dispatcher
	for _, p := range ps.list {
		at := slices.IndexFunc(next.Buses, func(b *site.Bus) bool {
			return config.PortIdentity(b.Port.Address) == config.PortIdentity(p.record.Port)
		})
		if p.queue != nil && slices.Contains(pollers, p.queue.poller) {
			at = slices.Index(pollers, p.queue.poller)
		}
		p.queue = nil
		p.next = nil
		if at < 0 || next.Config.ReadOnly {
			d.options.Log.Error("a pulse may still be on, and this configuration cannot switch it off: it is read_only, or lacks the port",
				zap.String("device", p.record.Device), zap.String("point", p.record.Point), zap.String("port", p.record.Port))
			continue
		}
		for _, device := range next.Buses[at].Devices {
			q := d.queues[device]
			if i := slices.IndexFunc(device.Points, func(at *drivers.Point) bool { return p.record.isAt(q, at) }); i >= 0 && p.queue == nil {
				p.queue = q
				p.point = device.Points[i]
			}
		}
		if p.queue == nil {
			device := p.record.unconfigured()
			p.queue = &queue{
				dispatcher:   d,
				device:       device,
				poller:       pollers[at],
				port:         next.Buses[at].Port.Address,
				unconfigured: true,
			}
			p.point = device.Points[0]
			p.queue.paused = d.pauses.of(p.queue) != nil
		}
		p.queue.poller.NewCommand()
	}
}

func (ps *pulses) save(p *pulse) {
	// A disk that hangs must not collect work without end.
	const mostWaiting = 256
	d := ps.dispatcher
	q := p.queue
	record := p.record
	if ps.diskBacklog >= mostWaiting {
		p.failure = errDiskHangs
		return
	}
	ps.diskBacklog++
	p.mayBeOnDisk = true
	d.disk.do(func() {
		err := pulseFile(record.fileName()).Save(d.options.Folder, record)
		d.mu.Lock()
		defer d.mu.Unlock()
		ps.diskBacklog--
		p.recorded = err == nil
		p.failure = err
		q.wake()
	})
}

func (ps *pulses) erase(p *pulse) {
	if o := ps.dispatcher.options; p.mayBeOnDisk && o.Folder.Path != "" {
		ps.dispatcher.disk.do(func() {
			if err := os.Remove(o.Folder.File(p.record.fileName())); err != nil && !errors.Is(err, fs.ErrNotExist) {
				o.Log.Warn("cannot delete the record of a pulse that has ended; the next start will send its OFF again", zap.Error(err))
			}
		})
	}
}
