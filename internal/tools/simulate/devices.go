package simulate

import (
	"cmp"
	"math/bits"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

// store puts the masked bits of a point's words into a simulated device.
type store func(table bus.Table, address uint16, words, masks []uint16)

func framingOf(line bus.Line) sim.Framing {
	if line.NoCRC {
		return sim.NoCRC
	}
	if line.Quirks.Has(bus.CRCSwappedBoth) {
		return sim.SwappedCRC
	}
	return map[bus.Protocol]sim.Framing{bus.RTU: sim.RTU, bus.ASCII: sim.ASCII, bus.TCP: sim.MBAP, bus.AOB: sim.AOB}[line.Protocol]
}

// quirksOf gives a simulated device the faults that its configuration tolerates.
func quirksOf(q bus.Quirks) sim.Quirks {
	quirks := sim.Quirks{
		LengthSix:       q.Has(bus.TCPLength),
		TransactionZero: q.Has(bus.TCPTransaction),
		OtherAddress:    q.Has(bus.AnySlave),
		SwapsCRC:        q.Has(bus.CRCSwapped),
	}
	if q.Has(bus.ASCIIStart) {
		quirks.ASCIIStart = '>'
	}
	return quirks
}

func stationOf(port bus.Port, d *drivers.Device) sim.Station {
	station := sim.Station{
		Address:    d.Slave,
		Framing:    framingOf(d.Line),
		Quirks:     quirksOf(d.Line.Quirks),
		DozesAfter: d.Line.WakeAfter,
	}
	if !port.Socket() {
		station.Baud = d.Line.Baud
		station.DataBits = d.Line.DataBits
		station.StopBits = d.Line.StopBits
		station.Parity = d.Line.Parity != bus.NoParity
	}
	return station
}

// slavesOf makes the slaves of a bus. Configured devices that share an address are one slave, of the first one's kind.
func slavesOf(b *site.Bus, parts rates, onWrite func(string, bus.Request)) []sim.Device {
	var slaves []sim.Device
	for rest := b.Polled().Devices; len(rest) > 0; {
		whole := *rest[0]
		station := stationOf(b.Port, rest[0])
		whole.Points = nil
		whole.Blocks = nil
		rest = slices.DeleteFunc(rest, func(d *drivers.Device) bool {
			other := stationOf(b.Port, d)
			twin := other.Address == station.Address && other.Framing == station.Framing && other.Baud == station.Baud
			if twin && d.Model == whole.Model {
				whole.Points = append(whole.Points, d.Points...)
				whole.Blocks = append(whole.Blocks, d.Blocks...)
				whole.MaxRead = max(whole.MaxRead, d.MaxRead)
			}
			return twin
		})
		whole.Points = slices.DeleteFunc(whole.Points, func(p *drivers.Point) bool { return p.Formula != nil })
		slaves = append(slaves, newSlave(&whole, station, parts, onWrite))
	}
	return slaves
}

func newSlave(d *drivers.Device, station sim.Station, parts rates, onWrite func(string, bus.Request)) sim.Device {
	slave, put := newModel(d)
	values := newValues(d, parts, put)
	started := time.Now()
	// Values move only when they are read, so a large site costs no more than its polls.
	station.Hook = func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if !r.Function.Writes() {
			values.move(time.Since(started), func(p *drivers.Point) bool { return d.Model.Module() || reads(r, p) })
			return serve(r)
		}
		if slices.ContainsFunc(d.Blocks, func(b drivers.Block) bool { return b.Write && writesPartOf(r, b) }) {
			return sim.Reply{Exception: sim.IllegalAddress}
		}
		reply := serve(r)
		if reply.Exception == 0 {
			values.follow(r)
		}
		if onWrite != nil && reply.Exception == 0 && !reply.Silent {
			onWrite(d.Info.Name, bus.Request{
				Slave:    d.Slave,
				Function: bus.Function(r.Function),
				Address:  r.Address,
				Values:   r.Values,
			})
		}
		return reply
	}
	slave.Tune(func(s *sim.Station) { *s = station })
	return slave
}

func reads(r sim.Request, p *drivers.Point) bool {
	return p.Table.Read() == bus.Function(r.Function) && int(p.Address) < int(r.Address)+int(r.Count) && int(r.Address) < int(p.Address)+p.Codec.Words()
}

// writtenTable returns the table that a write goes to.
func writtenTable(r sim.Request) bus.Table {
	if r.Function == sim.WriteCoil || r.Function == sim.WriteCoils {
		return bus.Coil
	}
	return bus.Holding
}

func writesPartOf(r sim.Request, b drivers.Block) bool {
	first := int(r.Address)
	end := int(r.Address) + len(r.Values)
	overlaps := writtenTable(r) == b.Table && first < b.End() && int(b.Address) < end
	return overlaps && (first > int(b.Address) || end < b.End())
}

func newModel(d *drivers.Device) (sim.Device, store) {
	switch d.Model.Name {
	case "cdaq1812":
		return analogInput(sim.NewCdaq1812(d.Slave))
	case "cdaq1418":
		return analogInput(sim.NewCdaq1418(d.Slave))
	case "cdaq1418d":
		return analogInput(sim.NewCdaq1418D(d.Slave))
	case "cdaq1561":
		return analogOutput(sim.NewCdaq1561(d.Slave), d.Line)
	case "cdaq1562":
		return analogOutput(sim.NewCdaq1562(d.Slave), d.Line)
	case "aic-dio32r":
		return relayBoard(sim.NewAIC(d.Slave))
	default:
		return registerArray(d)
	}
}

func analogInput(m *sim.AnalogInput) (sim.Device, store) {
	const contacts = 0x022F
	return m, func(_ bus.Table, address uint16, words, masks []uint16) {
		if address == contacts {
			m.SetContact(1+bits.TrailingZeros16(masks[0]), words[0]&masks[0] != 0)
		} else {
			m.SetCount(address, words[0])
		}
	}
}

func analogOutput(m *sim.AnalogOutput, line bus.Line) (sim.Device, store) {
	var mode uint16
	if line.NoCRC {
		mode |= sim.RunNoCRC
	}
	if line.StopBits == 2 {
		mode |= sim.RunTwoStopBits
	}
	m.Preset(map[uint16]uint16{sim.SettingRunMode: mode})
	return m, func(_ bus.Table, address uint16, words, _ []uint16) {
		m.Serve(sim.Request{Function: sim.WriteRegisters, Address: address, Count: 1, Values: words})
	}
}

func relayBoard(board *sim.AIC) (sim.Device, store) {
	var image [2]uint16
	return board, func(_ bus.Table, address uint16, words, masks []uint16) {
		image[address] = image[address]&^masks[0] | words[0]&masks[0]
		if address == 0 {
			board.SetInputs(image[0])
		} else {
			board.SetRelays(image[1])
		}
	}
}

// registerArray has the addresses that the configuration names, and the gaps that one read can cross.
func registerArray(d *drivers.Device) (sim.Device, store) {
	runs := slices.Clone(d.Blocks)
	for _, p := range d.Points {
		runs = append(runs, drivers.Block{Table: p.Table, Address: p.Address, Count: uint16(p.Codec.Words())})
		table, address := p.Target()
		runs = append(runs, drivers.Block{Table: table, Address: address, Count: uint16(p.Codec.Words())})
		if p.Exponent.Set {
			runs = append(runs, drivers.Block{Table: p.Table, Address: p.Exponent.Value, Count: 1})
		}
	}
	slices.SortFunc(runs, func(a, b drivers.Block) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Address, b.Address))
	})

	slave := sim.NewSlave(d.Slave).Limit(sim.Limits{MaxRead: d.MaxRead})
	for i, run := range runs {
		longestRead := bus.MaxReadRegisters
		if run.Table.Bits() {
			longestRead = bus.MaxReadBits
		}
		first := run.Address
		if i > 0 && runs[i-1].Table == run.Table && int(run.Address-runs[i-1].Address) < longestRead {
			first = runs[i-1].Address
		}
		slave.Set(sim.Table(run.Table), first, make([]uint16, int(run.Address-first)+int(run.Count))...)
	}
	return slave, func(table bus.Table, address uint16, words, masks []uint16) {
		slave.SetBits(sim.Table(table), address, words, masks)
	}
}
