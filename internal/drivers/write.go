package drivers

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

// place is one register or coil.
type place struct {
	table   bus.Table
	address int
}

const allBits = 0xFFFF

// mask returns the bits that the setting owns at one of its places.
func (s Setting) mask(at place) uint16 {
	if s.Point.Codec.Mask == 0 {
		return allBits
	}
	// The mask is the same for every value, and 0 is one that any field can take.
	field := point.Codec{Type: s.Point.Codec.Type, Order: s.Point.Codec.Order, Mask: s.Point.Codec.Mask}
	_, masks, _ := field.Encode(point.Int(0), 0)
	_, first := s.Point.Target()
	return masks[at.address-int(first)]
}

// cell is a place with the word to put there.
type cell struct {
	place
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
	// written is the words that each point was given, sent their value, and held what was read back.
	written    map[*Point][]uint16
	sent, held map[*Point]point.Value
}

func newWrite(settings []Setting, cover func([]*Point) []window, frames func([][]cell) []bus.Request, blocks ...Block) *Write {
	w := &Write{
		settings: settings, frames: frames, blocks: blocks,
		written: map[*Point][]uint16{}, sent: map[*Point]point.Value{}, held: map[*Point]point.Value{},
	}
	owned := map[place]uint16{}
	for _, s := range settings {
		for _, at := range s.places() {
			owned[at] |= s.mask(at)
		}
	}
	var fetch, readable []*Point
	for _, s := range settings {
		p := s.Point
		if slices.ContainsFunc(w.placesSent(s), func(at place) bool { return owned[at] != allBits }) {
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

// placesSent is the setting's own places, or all of a block that is only written whole.
func (w *Write) placesSent(s Setting) []place {
	b := writeBlock(w.blocks, s.Point)
	if !b.Write {
		return s.places()
	}
	whole := make([]place, b.Count)
	for i := range whole {
		whole[i] = place{table: b.Table, address: int(b.Address) + i}
	}
	return whole
}

func (s Setting) places() []place {
	table, first := s.Point.Target()
	places := make([]place, s.Point.Codec.Words())
	for i := range places {
		places[i] = place{table: table, address: int(first) + i}
	}
	return places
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
	first := a.places()[0]
	second := b.places()[0]
	return cmp.Or(cmp.Compare(first.table, second.table), cmp.Compare(first.address, second.address))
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
// Earlier is what has been written and may not show in those replies: it must not be undone.
func (w *Write) Frames(fetched [][]uint16, earlier []Setting) ([]bus.Request, error) {
	words := map[place]uint16{}
	exponents := map[*Point]int16{}
	for i, window := range w.fetch {
		for j, word := range fetched[i] {
			words[place{table: window.Points[0].Table, address: window.first + j}] = word
		}
		for _, p := range window.Points {
			exponents[p] = image{first: window.first, values: fetched[i]}.exponent(p)
		}
	}
	put := func(s Setting, written, mask []uint16) {
		for i, at := range s.places() {
			words[at] = words[at]&^mask[i] | written[i]&mask[i]
		}
	}
	for _, s := range earlier {
		if written, mask, err := s.Point.Codec.Encode(s.Value, 0); err == nil && !s.Point.Exponent.Set && s.Point.Info.Kind != point.Trigger {
			put(s, written, mask)
		}
	}
	for _, s := range w.settings {
		p := s.Point
		written, mask, err := p.Codec.Encode(s.Value, exponents[p])
		if err != nil {
			return nil, err
		}
		w.written[p] = written
		w.sent[p], _ = p.Codec.Decode(written, exponents[p])
		put(s, written, mask)
	}
	// One frame changes all at once. Several must keep the order given: the first may be a key for the second.
	if frames := w.framesInOrder(slices.SortedFunc(slices.Values(w.settings), byAddress), words); len(frames) == 1 {
		return frames, nil
	}
	return w.framesInOrder(w.settings, words), nil
}

// Outline returns the frames as far as they are known before any read. A value that cannot be written gives none.
func (w *Write) Outline() []bus.Request {
	var fetched [][]uint16
	for _, window := range w.fetch {
		fetched = append(fetched, make([]uint16, window.Request.Count))
	}
	frames, _ := w.Frames(fetched, nil)
	return frames
}

func (w *Write) framesInOrder(settings []Setting, words map[place]uint16) []bus.Request {
	var values [][]cell
	unsent := maps.Clone(words)
	for _, s := range settings {
		var cells []cell
		for _, at := range w.placesSent(s) {
			// Points that share a register write it once.
			if word, ok := unsent[at]; ok {
				cells = append(cells, cell{place: at, word: word})
				delete(unsent, at)
			}
		}
		if cells != nil {
			values = append(values, cells)
		}
	}
	return w.frames(values)
}

// Present takes the reply to the nth of ReadBack, made before any write. It returns what each of its points holds, and whether that is its setting.
func (w *Write) Present(n int, values []uint16) (holdings map[*Point]point.Value, equal map[*Point]bool) {
	holdings = map[*Point]point.Value{}
	equal = map[*Point]bool{}
	now := image{first: w.back[n].first, values: values}
	for _, s := range w.settings {
		if p := s.Point; slices.Contains(w.back[n].Points, p) {
			wanted, _, err := p.Codec.Encode(s.Value, now.exponent(p))
			holdings[p] = now.sample(p, time.Time{}).Value
			equal[p] = err == nil && p.Codec.Holds(now.words(p), wanted)
		}
	}
	return holdings, equal
}

// Compare takes the reply to the nth of ReadBack. It returns the first verified point that holds something else, or nil.
func (w *Write) Compare(n int, values []uint16) (differs *Point) {
	after := image{first: w.back[n].first, values: values}
	for _, p := range w.back[n].Points {
		if p.Verify == 0 {
			continue
		}
		w.held[p] = after.sample(p, time.Time{}).Value
		if differs == nil && !p.Codec.Holds(after.words(p), w.written[p]) {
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
