package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
)

// An AOB frame is STX, length (4), transaction (4), station (2), command (2), block, sum (4), ETX.
const (
	stx        = 0x02
	etx        = 0x03
	aobCommand = 11
	aobBlock   = 13
	aobEmpty   = 18
)

func cutAOB(data []byte) (query, int) {
	length := bytes.IndexByte(data, etx) + 1
	if data[0] != stx || length < aobEmpty {
		return query{}, 0
	}
	summed := data[1 : length-5]
	sum := data[length-5 : length-1]
	head, headOK := upperHex(data[1:aobCommand])
	block, blockOK := upperHex(data[aobBlock : length-5])
	isHex := headOK && blockOK
	if !isHex || int(binary.BigEndian.Uint16(head)) != length || string(sum) != aobSum(summed) {
		return query{}, 0
	}
	q := query{
		framing:     AOB,
		transaction: binary.BigEndian.Uint16(head[2:]),
		slave:       head[4],
		command:     string(data[aobCommand:aobBlock]),
	}
	q.Request, q.malformed = parseAOB(q.command, block)
	return q, length
}

// parseAOB turns a command into the Modbus request that does the same.
func parseAOB(command string, block []byte) (Request, Exception) {
	const fixed = 5 // the table, the address, and two more bytes
	if len(block) < fixed || block[0] != 0 {
		return Request{}, IllegalValue
	}
	fields := block[1:fixed]
	data := block[fixed:]
	switch command {
	case "RW":
		return parsePDU(append([]byte{byte(ReadHolding)}, block[1:]...))
	case "WW":
		pdu := append([]byte{byte(WriteRegisters)}, fields...)
		return parsePDU(append(append(pdu, byte(len(data))), data...))
	case "WB":
		// Word 0 holds the inputs, so coil 0 is bit 0 of word 1.
		word := binary.BigEndian.Uint16(fields)
		bit := uint16(fields[2])
		value := uint16(fields[3])
		validPlace := word != 0 && word <= 1<<12 && bit <= 15
		if len(data) > 0 || !validPlace || value > 1 {
			return Request{}, IllegalValue
		}
		return Request{Function: WriteCoil, Address: (word-1)*16 + bit, Count: 1, Values: []uint16{value}}, 0
	}
	return Request{}, IllegalFunction
}

func frameAOB(q query, reply Reply) []byte {
	// The manual shows no error reply.
	if reply.Exception != 0 {
		return nil
	}
	block := ""
	if q.Function.reads() {
		block = fmt.Sprintf("00%04X%04X%X", q.Address, len(reply.Values), pack(Holdings, reply.Values))
	}
	summed := fmt.Appendf(nil, "%04X%04X%02X%s%s", aobEmpty+len(block), q.transaction, q.slave, strings.ToLower(q.command), block)
	return fmt.Appendf(nil, "%c%s%s%c", stx, summed, aobSum(summed), etx)
}

func aobSum(text []byte) string {
	var sum uint16
	for _, b := range text {
		sum += uint16(b)
	}
	return fmt.Sprintf("%04X", sum)
}
