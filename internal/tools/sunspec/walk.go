package sunspec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
)

// Read returns holding registers, or nil if the device refuses them or stays silent. Its error ends the walk.
type Read func(address, count uint16) ([]uint16, error)

const (
	lastAddress = 65535
	endOfModels = 0xFFFF
	commonModel = 1
)

var marker = []uint16{0x5375, 0x6E53} // "SunS"

// Find returns the address of the device's SunSpec marker, if it has one.
func Find(read Read) (base int, found bool, err error) {
	// The reads differ in length, so that a late reply to one cannot pass for the next one's.
	for _, try := range []struct{ base, count uint16 }{{40000, 2}, {0, 3}, {50000, 4}} {
		words, err := read(try.base, try.count)
		if err != nil {
			return 0, false, err
		}
		if len(words) >= len(marker) && slices.Equal(words[:len(marker)], marker) {
			return int(try.base), true, nil
		}
	}
	return 0, false, nil
}

// Name returns the maker and the model that the device gives, or nothing.
func Name(read Read, base int) (string, error) {
	const header, textSize = 2, 16
	words, err := read(uint16(base+len(marker)), header+2*textSize)
	if words == nil || words[0] != commonModel {
		return "", err
	}
	return profile.Tidy(textOf(words[header:header+textSize]) + " " + textOf(words[header+textSize:])), nil
}

func textOf(words []uint16) string {
	var bytes []byte
	for _, word := range words {
		bytes = binary.BigEndian.AppendUint16(bytes, word)
	}
	text, _, _ := strings.Cut(string(bytes), "\x00")
	return text
}

// walker holds what one walk has learnt.
type walker struct {
	read Read
	base int
	// err ends the walk: nothing is read after it.
	err error
	// longest is the longest read that was answered, and limited says that a longer one was not.
	longest int
	limited bool

	points []*profile.Point
	result profile.Result
}

// Import walks the chain of models that starts at base, and makes a profile of the points that are implemented.
func Import(read Read, base int, models Models) (profile.Result, error) {
	w := &walker{read: read, base: base}
	seen := map[uint16]int{}
	var ids []string
	for at := base + len(marker); ; {
		header := w.fetch(at, 2)
		if header == nil && w.err == nil {
			w.notef("the list of models has no end mark: holding %d cannot be read", at)
		}
		if header == nil || header[0] == endOfModels || header[0] == 0 {
			break
		}
		id := header[0]
		start := at + 2
		end := at + 2 + int(header[1])
		seen[id]++
		prefix := fmt.Sprint("m", id)
		if seen[id] > 1 {
			prefix += fmt.Sprint("x", seen[id])
		}
		switch {
		case end > lastAddress+1:
			w.notef("left out model %d and all after it: its length runs past the last address", id)
		case models[id] == nil:
			w.notef("left out model %d at holding %d: it is not known; give --models with a folder that has its JSON file", id, at)
		default:
			ids = append(ids, strconv.Itoa(int(id)))
			w.model(id, prefix, models[id], start, end)
		}
		at = end
	}
	name, err := Name(read, base)
	switch {
	case w.err != nil || err != nil:
		return profile.Result{}, errors.Join(w.err, err)
	case len(w.points) == 0:
		return w.result, errors.New("the device has no point of a known SunSpec model")
	}
	remark := fmt.Sprintf("Models %s, from holding %d. Import again after a change of firmware or settings: they may move.", strings.Join(ids, ", "), base)
	w.result.Points = len(w.points)
	w.result.Profile = profile.Render("a SunSpec device", name, []string{remark}, w.points)
	return w.result, nil
}

func (w *walker) notef(format string, arguments ...any) {
	w.result.Notes = append(w.result.Notes, fmt.Sprintf(format, arguments...))
}

// fetch returns nil for registers that the device does not give. A device that has gone ends the walk,
// or all its further points would pass for not implemented.
func (w *walker) fetch(address, count int) []uint16 {
	if w.err != nil || count > bus.MaxReadRegisters || address+count > lastAddress+1 {
		return nil
	}
	for range 2 {
		var words []uint16
		words, w.err = w.read(uint16(address), uint16(count))
		if words != nil || w.err != nil {
			w.longest = max(w.longest, len(words))
			return words
		}
		words, w.err = w.read(uint16(w.base), uint16(len(marker)))
		if words == nil && w.err == nil {
			w.err = fmt.Errorf("the device stopped answering at holding %d: %w", address, bus.ErrNoReply)
		}
		if w.err != nil {
			break
		}
	}
	return nil
}

// A placed field is one at its address in the device.
type placed struct {
	field
	name    string
	address int
	// scope finds the points of its own group and of those around it.
	scope *scope
	// words is nil if they could not be read.
	words []uint16
}

type scope struct {
	byName map[string]*placed
	outer  *scope
}

func (s *scope) find(name nameOrNumber) *placed {
	for ; s != nil; s = s.outer {
		if p := s.byName[string(name)]; p != nil {
			return p
		}
	}
	return nil
}

// layout gives a model's fields their addresses.
type layout struct {
	*walker
	next, end int
	fields    []*placed
	// fault says why the fields from next on could not be placed.
	fault string
}

func (w *walker) model(id uint16, prefix string, g *group, start, end int) {
	l := &layout{walker: w, next: start, end: end}
	l.place(g, prefix, nil)
	if l.fault != "" {
		w.notef("left out model %d from holding %d on: %s", id, l.next, l.fault)
	}
	// Padding is often not there.
	fields := slices.DeleteFunc(l.fields, func(p *placed) bool { return p.Type == "pad" })
	w.fill(fields)
	w.convert(id, fields)
}

func (l *layout) place(g *group, prefix string, outer *scope) {
	own := &scope{byName: map[string]*placed{}, outer: outer}
	for _, f := range g.Points {
		if l.next+f.Size > l.end {
			if f.Type != "pad" {
				l.fault = "it is shorter than its definition"
			}
			return
		}
		p := &placed{field: f, name: prefix + "_" + f.Name, address: l.next, scope: own}
		own.byName[f.Name] = p
		l.fields = append(l.fields, p)
		l.next += f.Size
	}
	for _, inner := range g.Groups {
		name := prefix
		if inner.Count == "" || len(g.Groups) > 1 {
			name += "_" + inner.Name
		}
		if inner.Count == "" && l.fault == "" {
			l.place(inner, name, own)
			continue
		}
		for i, count := 1, l.count(inner, own); i <= count && l.fault == ""; i++ {
			before := l.next
			l.place(inner, fmt.Sprint(name, "_", i), own)
			if l.next == before {
				break
			}
		}
	}
}

// count is how often a repeated group comes.
func (l *layout) count(g *group, s *scope) int {
	if l.fault != "" {
		return 0
	}
	count, err := strconv.Atoi(string(g.Count))
	if err != nil {
		if p := s.find(g.Count); p != nil {
			if words := l.fetch(p.address, 1); words != nil && words[0] != 0xFFFF {
				return int(words[0])
			}
		}
		l.fault = fmt.Sprintf("the device does not give %s, the count of its groups", g.Count)
		return 0
	}
	if count != 0 {
		return count
	}
	size := 0
	for _, f := range g.Points {
		size += f.Size
	}
	if size == 0 || len(g.Groups) > 0 || (l.end-l.next)%size != 0 {
		l.fault = "its length is not that of a whole number of groups"
		return 0
	}
	return (l.end - l.next) / size
}

// fill reads the fields in as few requests as the device allows, and never a part of one.
func (w *walker) fill(fields []*placed) (complete bool) {
	if len(fields) == 0 || w.err != nil {
		return true
	}
	first := fields[0].address
	last := fields[len(fields)-1]
	count := last.address + last.Size - first
	if words := w.fetch(first, count); words != nil {
		for _, p := range fields {
			p.words = words[p.address-first:][:p.Size]
		}
		return true
	}
	if len(fields) == 1 {
		return false
	}
	front := w.fill(fields[:len(fields)/2])
	back := w.fill(fields[len(fields)/2:])
	tooLong := front && back && count <= bus.MaxReadRegisters
	w.limited = w.limited || tooLong
	return front && back
}
