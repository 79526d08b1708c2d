package spool

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"slices"
)

// A ring is the journal's file. Its entries are written in place, the newest over the oldest. All numbers are big-endian.
//
//	0   "gwj" and the version of the format
//	4   CRC-32C of all that follows
//	8   the number of the entry
//	16  the number of the oldest entry that is still wanted; that of the newest entry counts
//	24  the size of its block, which may be 0
//	28  the block
type ring struct {
	file *os.File
	size int64
	// at is where the next entry goes, and next is its number.
	at   int64
	next uint64
	// wanted is oldest first.
	wanted []entry
	// stale is true if the file wants entries that have been released.
	stale bool
}

const (
	entryMagic      = "gwj\x01"
	entryHeaderSize = 28
)

type entry struct {
	number   uint64
	from, to int64
	batch    Batch
}

// readRing takes up a file, and returns the blocks of its wanted entries. What is damaged is left out.
func readRing(file *os.File, size int64) (*ring, []block, error) {
	content, err := readUsed(file, size)
	if err != nil {
		return nil, nil, err
	}
	r := &ring{file: file, size: size, wanted: findEntries(content)}
	if len(r.wanted) == 0 {
		return r, nil, nil
	}
	newest := r.wanted[len(r.wanted)-1]
	r.at = newest.to
	r.next = newest.number + 1
	oldest := binary.BigEndian.Uint64(content[newest.from+16:])
	r.wanted = slices.DeleteFunc(r.wanted, func(e entry) bool { return e.number < oldest || e.to-e.from < entryHeaderSize+headerSize })
	var blocks []block
	for _, e := range r.wanted {
		blocks = append(blocks, content[e.from+entryHeaderSize:e.to])
	}
	return r, blocks, nil
}

// readUsed leaves out the zeros at the end of a file, which are most of it.
func readUsed(file *os.File, size int64) ([]byte, error) {
	chunk := make([]byte, 32<<10)
	var used int64
	for at := int64(0); at < size; at += int64(len(chunk)) {
		count, err := file.ReadAt(chunk, at)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if bytes.Count(chunk[:count], []byte{0}) < count {
			// An entry may end in zeros.
			used = min(at+2*int64(len(chunk)), size)
		}
	}
	content := make([]byte, used)
	_, err := file.ReadAt(content, 0)
	return content, err
}

// findEntries returns the valid entries among a file's bytes, oldest first.
func findEntries(content []byte) (entries []entry) {
	for at := int64(0); ; {
		skip := bytes.Index(content[at:], []byte(entryMagic))
		if skip < 0 || len(content[at:])-skip < entryHeaderSize {
			break
		}
		at += int64(skip)
		rest := content[at:]
		size := entryHeaderSize + int64(binary.BigEndian.Uint32(rest[24:]))
		if size <= int64(len(rest)) && binary.BigEndian.Uint32(rest[4:]) == crc32.Checksum(rest[8:size], castagnoli) {
			entries = append(entries, entry{number: binary.BigEndian.Uint64(rest[8:]), from: at, to: at + size})
		} else {
			size = int64(len(entryMagic))
		}
		at += size
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.number, b.number) })
	return entries
}

// release lets go of the oldest entries, up to the first of a batch or a later one.
func (r *ring) release(before Batch) {
	for len(r.wanted) > 0 && r.wanted[0].batch < before {
		r.wanted = r.wanted[1:]
		r.stale = true
	}
}

// used is how many bytes the wanted entries take.
func (r *ring) used() (size int64) {
	for _, e := range r.wanted {
		size += e.to - e.from
	}
	return size
}

func entrySize(b block) int64 { return entryHeaderSize + int64(len(b)) }

// write adds an entry, and reports whether that or a wanted one was left without room.
func (r *ring) write(batch Batch, b block) (overflowed bool, err error) {
	size := entrySize(b)
	if size > r.size {
		return true, nil
	}
	if len(r.wanted) == 0 || r.at+size > r.size {
		r.at = 0
	}
	added := entry{number: r.next, from: r.at, to: r.at + size, batch: batch}
	for i, e := range slices.Backward(r.wanted) {
		if e.from < added.to && added.from < e.to {
			r.wanted = r.wanted[i+1:]
			overflowed = true
			break
		}
	}
	oldest := added.number
	if len(r.wanted) > 0 {
		oldest = r.wanted[0].number
	}
	data := append(make([]byte, entryHeaderSize, size), b...)
	copy(data, entryMagic)
	binary.BigEndian.PutUint64(data[8:], added.number)
	binary.BigEndian.PutUint64(data[16:], oldest)
	binary.BigEndian.PutUint32(data[24:], uint32(len(b)))
	binary.BigEndian.PutUint32(data[4:], crc32.Checksum(data[8:], castagnoli))
	if _, err := r.file.WriteAt(data, r.at); err != nil {
		return overflowed, err
	}
	r.at = added.to
	r.next++
	r.stale = false
	if len(b) > 0 {
		r.wanted = append(r.wanted, added)
	}
	return overflowed, nil
}
