package spool

import (
	"bytes"
	"cmp"
	"compress/flate"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"gatewayd/internal/point"
)

// A block is a stretch of samples that can be found, checked and read with
// nothing else at hand. All numbers are big-endian.
//
//	0   "gwd" and the version of the format
//	4   CRC-32C of all that follows
//	8   the number of its first sample
//	16  how many samples it holds
//	20  the size of its content
//	24  the content, deflated
type block []byte

const (
	magic = "gwd"
	// version 1 has no timebases.
	version    = 2
	headerSize = 24
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (b block) first() uint64 { return binary.BigEndian.Uint64(b[8:]) }

// end is the number of the sample after its last.
func (b block) end() uint64 { return b.first() + uint64(binary.BigEndian.Uint32(b[16:])) }

func (b block) polls() ([]point.Poll, error) {
	content, err := io.ReadAll(flate.NewReader(bytes.NewReader(b[headerSize:])))
	if err != nil {
		return nil, fmt.Errorf("inflate a block: %w", err)
	}
	return decode(content, b[len(magic)])
}

// packer makes blocks. It keeps its compressor, which is large, between them.
type packer struct {
	compressor *flate.Writer
	buffer     bytes.Buffer
}

func (p *packer) pack(first uint64, e *encoder) block {
	p.buffer.Reset()
	p.buffer.Write(make([]byte, headerSize))
	// The level is valid and a bytes.Buffer takes every write, so nothing here can fail.
	if p.compressor == nil {
		p.compressor, _ = flate.NewWriter(&p.buffer, flate.BestSpeed)
	}
	p.compressor.Reset(&p.buffer)
	_, _ = p.compressor.Write(e.content)
	_ = p.compressor.Close()

	b := bytes.Clone(p.buffer.Bytes())
	copy(b, magic)
	b[len(magic)] = version
	binary.BigEndian.PutUint64(b[8:], first)
	binary.BigEndian.PutUint32(b[16:], uint32(e.samples))
	binary.BigEndian.PutUint32(b[20:], uint32(len(b)-headerSize))
	binary.BigEndian.PutUint32(b[4:], crc32.Checksum(b[8:], castagnoli))
	return b
}

// findBlocks returns the valid blocks among a file's bytes, in order. Freed
// pages may hold shorter drafts of a block, which are left out.
func findBlocks(file []byte) []block {
	var blocks []block
	for {
		at := bytes.Index(file, []byte(magic))
		if at < 0 || len(file)-at < headerSize {
			break
		}
		file = file[at:]
		size := headerSize + uint64(binary.BigEndian.Uint32(file[20:]))
		known := file[len(magic)] >= 1 && file[len(magic)] <= version
		if known && size <= uint64(len(file)) && binary.BigEndian.Uint32(file[4:]) == crc32.Checksum(file[8:size], castagnoli) {
			blocks = append(blocks, file[:size])
		} else {
			size = uint64(len(magic))
		}
		file = file[size:]
	}
	slices.SortFunc(blocks, func(a, b block) int {
		return cmp.Or(cmp.Compare(a.first(), b.first()), cmp.Compare(b.end(), a.end()))
	})
	return slices.CompactFunc(blocks, func(a, b block) bool { return a.first() == b.first() })
}
