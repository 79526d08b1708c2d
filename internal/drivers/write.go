package drivers

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// cell is a register with the word to put there.
type cell struct {
	Register
	word uint16
}

func wordsOf(cells []cell) []uint16 {
	words := make([]uint16, len(cells))
	for i, c := range cells {
		words[i] = c.word
	}
	return words
}

func (d *Device) write(function bus.Function, address int, values ...uint16) bus.Request {
	return bus.Request{Slave: d.Slave, Function: function, Address: uint16(address), Values: values}
}

// window is a read of some points, whose reply begins with the given address.
type window struct {
	*Read
	first int
}

// Write is the plan for one command: reads, then frames, then reads again.
type Write struct {
	settings []Setting
	blocks   []Block
	fetch    []window
	back     []window
	// frames turns values, each with its cells, into requests.
	frames func(values [][]cell) []bus.Request
	// carried has the bits that the frames send without being asked to set them.
	carried Image
	// words is the registers as the frames send them, and bits what each point was given.
	words Image
	bits  map[*Point]Bits
	// sent is the value of those, and held what was read back.
	sent, held map[*Point]point.Value
}

func newWrite(settings []Setting, cover func([]*Point) []window, frames func([][]cell) []bus.Request, blocks ...Block) *Write {
	w := &Write{
		settings: settings,
		frames:   frames,
		blocks:   blocks,
		carried:  Image{},
		bits:     map[*Point]Bits{},
		sent:     map[*Point]point.Value{},
		held:     map[*Point]point.Value{},
	}
	for _, s := range settings {
		for _, r := range registersSent(blocks, s.Point) {
			w.carried[r] = allBits
		}
	}
	for _, s := range settings {
		for r, mask := range s.Place().Registers() {
			w.carried[r] &^= mask
		}
	}
	var fetch, readable []*Point
	for _, s := range settings {
		p := s.Point
		if slices.ContainsFunc(registersSent(blocks, p), func(r Register) bool { return w.carried[r] != 0 }) {
			target := &Point{Info: p.Info, Codec: p.Codec}
			target.Table, target.Address = p.Target()
			fetch = append(fetch, target)
		}
		if p.Exponent.Set {
			fetch = append(fetch, p)
		}
		if p.Info.Readable {
			readable = append(readable, p)
		}
	}
	w.fetch = cover(fetch)
	w.back = cover(readable)
	return w
}

// registersSent is the point's own registers, or all of a block that is only written whole.
func registersSent(blocks []Block, p *Point) (registers []Register) {
	at := p.Place()
	if b := writeBlock(blocks, p); b.Write {
		at = Place{first: Register{Table: b.Table, Address: int(b.Address)}, count: int(b.Count)}
	}
	for r := range at.Registers() {
		registers = append(registers, r)
	}
	return registers
}

// Carried returns the bits that the frames send without being asked to set them. It must not be changed.
func (w *Write) Carried() Image { return w.carried }

// Carries reports whether the frames send a bit of the place without being asked to set it.
func (w *Write) Carries(at Place) bool {
	for r, mask := range at.Registers() {
		if w.carried[r]&mask != 0 {
			return true
		}
	}
	return false
}

// FrameIn returns the index of the frame that writes the setting. If a driver writes it elsewhere, that is the first.
func (s Setting) FrameIn(frames []bus.Request) int {
	table, address := s.Point.Target()
	return max(0, slices.IndexFunc(frames, func(f bus.Request) bool {
		coils := f.Function == bus.WriteCoil || f.Function == bus.WriteCoils
		return coils == table.Bits() && address >= f.Address && int(address-f.Address) < len(f.Values)
	}))
}

func byAddress(a, b Setting) int {
	first := a.Place().first
	second := b.Place().first
	return cmp.Or(cmp.Compare(first.Table, second.Table), cmp.Compare(first.Address, second.Address))
}

func readsOf(windows []window) []*Read {
	reads := make([]*Read, len(windows))
	for i, w := range windows {
		reads[i] = w.Read
	}
	return reads
}

// Fetch returns the reads that must come first: of registers that are only partly written, and of exponents.
func (w *Write) Fetch() []*Read { return readsOf(w.fetch) }

// ReadBack returns the reads that show what the device holds afterwards.
func (w *Write) ReadBack() []*Read { return readsOf(w.back) }

// Frames returns the requests that carry out the command, given the reply to each of Fetch.
// Earlier is what those replies may not show yet, and must not be undone.
func (w *Write) Frames(fetched [][]uint16, earlier []Bits) ([]bus.Request, error) {
	words := Image{}
	exponents := map[*Point]int16{}
	for i, window := range w.fetch {
		for j, word := range fetched[i] {
			words[Register{Table: window.Points[0].Table, Address: window.first + j}] = word
		}
		for _, p := range window.Points {
			exponents[p] = image{first: window.first, values: fetched[i]}.exponent(p)
		}
	}
	for _, bits := range earlier {
		if w.Carries(bits.Place) {
			words.Put(bits)
		}
	}
	for _, s := range w.settings {
		p := s.Point
		written, _, err := p.Codec.Encode(s.Value, exponents[p])
		if err != nil {
			return nil, err
		}
		w.bits[p] = p.Place().Holding(written)
		w.sent[p], _ = p.Codec.Decode(written, exponents[p])
		words.Put(w.bits[p])
	}
	w.words = words
	// One frame changes all at once. Several must keep the order given: the first may be a key for the second.
	if frames := w.framesInOrder(slices.SortedFunc(slices.Values(w.settings), byAddress), words); len(frames) == 1 {
		return frames, nil
	}
	return w.framesInOrder(w.settings, words), nil
}

// Bits returns what the last Frames gave one of the command's points.
func (w *Write) Bits(p *Point) Bits { return w.bits[p] }

// Leaves returns what a place holds after the last Frames, if they send all of its registers.
func (w *Write) Leaves(at Place) (Bits, bool) {
	for r := range at.Registers() {
		if _, sent := w.carried[r]; !sent {
			return Bits{}, false
		}
	}
	return w.words.At(at)
}

// Outline returns the frames as far as they are known before any read. A value that cannot be written gives none.
func (w *Write) Outline() []bus.Request {
	var fetched [][]uint16
	for _, window := range w.fetch {
		fetched = append(fetched, make([]uint16, window.Request.Count))
	}
	sketch := *w
	sketch.bits = map[*Point]Bits{}
	sketch.sent = map[*Point]point.Value{}
	frames, _ := sketch.Frames(fetched, nil)
	return frames
}

func (w *Write) framesInOrder(settings []Setting, words Image) []bus.Request {
	var values [][]cell
	unsent := maps.Clone(words)
	for _, s := range settings {
		var cells []cell
		for _, at := range registersSent(w.blocks, s.Point) {
			// Points that share a register write it once.
			if word, ok := unsent[at]; ok {
				cells = append(cells, cell{Register: at, word: word})
				delete(unsent, at)
			}
		}
		if cells != nil {
			values = append(values, cells)
		}
	}
	return w.frames(values)
}

// Finding is what a read shows of a point before a write.
type Finding struct {
	Value point.Value
	// Bits has the words that were read, at the place where the point is written.
	Bits Bits
	// Equal says that the device holds the setting already.
	Equal bool
}

// Present takes the reply to the nth of ReadBack, made before any write. It returns what each of its points holds.
func (w *Write) Present(n int, values []uint16) map[*Point]Finding {
	findings := map[*Point]Finding{}
	now := image{first: w.back[n].first, values: values}
	for _, s := range w.settings {
		if p := s.Point; slices.Contains(w.back[n].Points, p) {
			wanted, _, err := p.Codec.Encode(s.Value, now.exponent(p))
			findings[p] = Finding{
				Value: now.sample(p, time.Time{}).Value,
				Bits:  p.Place().Holding(now.words(p)),
				Equal: err == nil && p.Codec.Holds(now.words(p), wanted),
			}
		}
	}
	return findings
}

// Compare takes the reply to the nth of ReadBack. It returns the first verified point that holds something else, or nil.
func (w *Write) Compare(n int, values []uint16) (differs *Point) {
	after := image{first: w.back[n].first, values: values}
	for _, p := range w.back[n].Points {
		if p.Verify == 0 {
			continue
		}
		w.held[p] = after.sample(p, time.Time{}).Value
		if differs == nil && !p.Codec.Holds(after.words(p), w.bits[p].Words) {
			differs = p
		}
	}
	return differs
}

// Held returns what a point holds: as read back, or else as written. Without either it is null.
func (w *Write) Held(p *Point) (value point.Value, readBack bool) {
	if held, known := w.held[p]; known {
		return held, true
	}
	return w.sent[p], false
}
