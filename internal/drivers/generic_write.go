package drivers

import "gatewayd/internal/bus"

func (g *generic) Write(settings []Setting) *Write {
	return newWrite(settings, g.cover, g.frames, g.device.Blocks...)
}

// cover returns reads of just these points.
func (g *generic) cover(points []*Point) []window {
	var windows []window
	for _, points := range byTable(points) {
		table := points[0].Table
		units := unitsOf(g.device, points)
		for _, u := range units {
			if u.gap > 0 {
				u.cut = lastingCut
			}
		}
		for _, run := range g.partition(table, units) {
			windows = append(windows, window{Read: g.read(table, run), first: run[0].first})
		}
	}
	return windows
}

// frames writes each run of neighbouring values in one frame, if the device allows it.
func (g *generic) frames(values [][]cell) []bus.Request {
	var frames []bus.Request
	for _, cells := range values {
		single := bus.WriteRegister
		multiple := bus.WriteRegisters
		most := bus.MaxWriteRegisters
		if cells[0].Table == bus.Coil {
			single = bus.WriteCoil
			multiple = bus.WriteCoils
			most = bus.MaxWriteBits
		}
		words := wordsOf(cells)
		if g.device.WriteFunction == WriteSingle {
			for _, c := range cells {
				frames = append(frames, g.device.write(single, c.Address, c.word))
			}
			continue
		}
		if len(frames) > 0 {
			last := &frames[len(frames)-1]
			sameTable := last.Function == single || last.Function == multiple
			if sameTable && int(last.Address)+len(last.Values) == cells[0].Address && len(last.Values)+len(words) <= most {
				last.Function = multiple
				last.Values = append(last.Values, words...)
				continue
			}
		}
		if len(words) > 1 || g.device.WriteFunction == WriteMultiple {
			single = multiple
		}
		frames = append(frames, g.device.write(single, cells[0].Address, words...))
	}
	return frames
}
