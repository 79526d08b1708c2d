package simulation

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

// The framings, from the Modbus specifications. A body is the slave's address and the PDU.

func frame(protocol string, request, body []byte) []byte {
	switch protocol {
	case "tcp":
		return append([]byte{request[0], request[1], 0, 0, 0, byte(len(body))}, body...)
	case "ascii":
		var sum byte
		for _, b := range body {
			sum += b
		}
		return fmt.Appendf(nil, ":%X%02X\r\n", body, -sum)
	default:
		crc := uint16(0xFFFF)
		for _, b := range body {
			crc ^= uint16(b)
			for range 8 {
				crc = crc>>1 ^ crc&1*0xA001
			}
		}
		return binary.LittleEndian.AppendUint16(slices.Clone(body), crc)
	}
}

// unframe returns the body of a request, or nil if it is malformed.
func unframe(protocol string, request []byte) (body []byte) {
	const shortestBody = 6
	switch {
	case len(request) < shortestBody+2:
	case protocol == "tcp":
		body = request[6:]
	case protocol == "ascii":
		body, _ = hex.DecodeString(strings.TrimPrefix(string(request[:len(request)-4]), ":"))
	default:
		body = request[:len(request)-2]
	}
	if len(body) < shortestBody || !slices.Equal(frame(protocol, request, body), request) {
		return nil
	}
	return body
}

type table string

const (
	coil    table = "coil"
	input   table = "input"
	holding table = "holding"
)

var tableOf = map[byte]table{1: coil, 3: holding, 4: input, 5: coil, 6: holding, 15: coil, 16: holding}

func parseRequest(to station, body []byte) *exchange {
	word := func(at int) uint16 { return binary.BigEndian.Uint16(body[at:]) }
	function := body[1]
	x := &exchange{register: register{station: to, table: tableOf[function], address: int(word(2))}, count: int(word(4)), write: function > 4}
	switch function {
	case 5:
		x.values = []uint16{word(4) >> 15}
		x.count = 1
	case 6:
		x.values = []uint16{word(4)}
		x.count = 1
	case 15:
		for i := range x.count {
			x.values = append(x.values, uint16(body[7+i/8]>>(i%8)&1))
		}
	case 16:
		for i := range x.count {
			x.values = append(x.values, word(7+2*i))
		}
	}
	return x
}

// The exceptions that a slave gives.
const (
	illegalFunction = 1
	illegalValue    = 3
	deviceFailure   = 4
	deviceBusy      = 6
)

func replyBody(x *exchange, request []byte) []byte {
	switch {
	case x.exception != 0:
		return []byte{request[0], request[1] | 0x80, x.exception}
	case x.write:
		return request[:6]
	}
	var data []byte
	for i, value := range x.values {
		switch {
		case x.table != coil:
			data = binary.BigEndian.AppendUint16(data, value)
		case i%8 == 0:
			data = append(data, byte(value))
		default:
			data[i/8] |= byte(value) << (i % 8)
		}
	}
	return append([]byte{request[0], request[1], byte(len(data))}, data...)
}
