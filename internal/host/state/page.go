package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
)

// The file of facts is a row of pages, and each page has three slots. A slot is, big-endian:
//
//	0   "gwf", and the version of the format
//	4   CRC-32C of the rest
//	8   the number of this write; the slot with the highest is the page
//	16  the size of the entries
//	18  the entries: each has its count of moves, its key and its value. Counts and sizes are uvarints
const (
	slotMark    = "gwf"
	slotVersion = 1
	headerSize  = 18
	// slotSize is what the kernel writes back as one.
	slotSize = 4096
	// One slot has what was last synced. The other two take the writes in turn, so a torn one spoils neither that nor the newest.
	slotsInPage = 3
	pageSize    = slotsInPage * slotSize
	pageRoom    = slotSize - headerSize
	// fillLimit leaves the facts of a page room to grow.
	fillLimit = pageRoom * 7 / 8
	// keptRoom is what the many facts leave of the file, which may be unable to grow.
	keptRoom = 1024
	noSlot   = -1
)

var (
	errLaterFormat = errors.New("it is from a later release of gatewayd")
	castagnoli     = crc32.MakeTable(crc32.Castagnoli)
)

type entry struct {
	value []byte
	// moves counts the pages that the fact has outgrown. Of two entries with one key, that with more is the fact.
	moves uint64
	// many is that of its Kind. It is not stored.
	many bool
}

// entrySize is never too small.
func entrySize(key string, value []byte) int {
	const counts = 7
	return counts + len(key) + len(value)
}

type page struct {
	entries map[string]entry
	used    int
	dirty   bool
	// roomless says that the file could not grow to hold it.
	roomless bool
	// newest is the slot that was written last, synced the one that a power cut leaves, and syncing the one that is about to be so.
	newest, synced, syncing int
}

func newPage() *page {
	return &page{entries: map[string]entry{}, newest: noSlot, synced: noSlot, syncing: noSlot}
}

func (p *page) set(key string, e entry) {
	p.remove(key)
	p.entries[key] = e
	p.used += entrySize(key, e.value)
	p.dirty = true
}

func (p *page) remove(key string) {
	if old, has := p.entries[key]; has {
		delete(p.entries, key)
		p.used -= entrySize(key, old.value)
		p.dirty = true
	}
}

// freeSlot returns the slot for the next write.
func (p *page) freeSlot() int {
	for slot := range slotsInPage {
		if !slices.Contains([]int{p.newest, p.synced, p.syncing}, slot) {
			return slot
		}
	}
	return p.newest
}

func (p *page) encode(buffer []byte, number uint64) []byte {
	slot := buffer[:0]
	slot = append(slot, slotMark...)
	slot = append(slot, slotVersion, 0, 0, 0, 0)
	slot = binary.BigEndian.AppendUint64(slot, number)
	slot = append(slot, 0, 0)
	for key, e := range p.entries {
		slot = binary.AppendUvarint(slot, e.moves)
		slot = append(binary.AppendUvarint(slot, uint64(len(key))), key...)
		slot = append(binary.AppendUvarint(slot, uint64(len(e.value))), e.value...)
	}
	binary.BigEndian.PutUint16(slot[16:], uint16(len(slot)-headerSize))
	binary.BigEndian.PutUint32(slot[4:], crc32.Checksum(slot[8:], castagnoli))
	return slot
}

// decodePage takes the newest slot that is whole. If there is none, the page is empty and its number 0.
func decodePage(stored []byte) (p *page, number uint64, err error) {
	p = newPage()
	var entries []byte
	for index := range slotsInPage {
		slot := stored[index*slotSize:][:slotSize]
		end := headerSize + int(binary.BigEndian.Uint16(slot[16:]))
		if !bytes.HasPrefix(slot, []byte(slotMark)) || end > slotSize {
			continue
		}
		if binary.BigEndian.Uint32(slot[4:]) != crc32.Checksum(slot[8:end], castagnoli) {
			continue
		}
		if slot[3] > slotVersion {
			return nil, 0, errLaterFormat
		}
		if written := binary.BigEndian.Uint64(slot[8:]); written > number {
			number = written
			entries = slot[headerSize:end]
			p.newest = index
		}
	}
	for len(entries) > 0 {
		moves, size := binary.Uvarint(entries)
		if size <= 0 {
			break
		}
		key, rest := cutField(entries[size:])
		value, rest := cutField(rest)
		p.set(string(key), entry{value: bytes.Clone(value), moves: moves})
		entries = rest
	}
	p.synced = p.newest
	p.dirty = false
	return p, number, nil
}

func cutField(from []byte) (field, rest []byte) {
	length, size := binary.Uvarint(from)
	if size <= 0 || length > uint64(len(from)-size) {
		return nil, nil
	}
	return from[size:][:length], from[size:][length:]
}
