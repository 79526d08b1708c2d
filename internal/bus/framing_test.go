package bus

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func aobText(text string) []byte { return []byte("\x02" + text + "\x03") }

func bitsOn(count int, on ...int) []uint16 {
	bits := make([]uint16, count)
	for _, n := range on {
		bits[n] = 1
	}
	return bits
}

var workedExamples = []struct {
	name           string
	protocol       Protocol
	request        Request
	sent, received []byte
	values         []uint16
}{
	// The manual misprints this request's CRC as E1 FB.
	{"stop controller, register 9", RTU, Request{Slave: 2, Function: ReadInput, Address: 8, Count: 1},
		unhex("02 04 00 08 00 01 B0 3B"), unhex("02 04 02 00 00 FD 30"), []uint16{0}},
	{"stop controller, 30022", RTU, Request{Slave: 2, Function: ReadInput, Address: 0x15, Count: 2},
		unhex("02 04 00 15 00 02 60 3C"), unhex("02 04 04 14 00 00 00 CD 74"), []uint16{0x1400, 0}},
	{"stop controller, 30010 to 30020", RTU, Request{Slave: 2, Function: ReadInput, Address: 9, Count: 11},
		unhex("02 04 00 09 00 0B 61 FC"), unhex("02 04 16" + strings.Repeat("00", 21) + "F0 C9 46"), append(make([]uint16, 10), 0xF0)},
	{"stop controller, Stop", RTU, Request{Slave: 2, Function: WriteCoil, Values: []uint16{1}},
		unhex("02 05 00 00 FF 00 8C 09"), unhex("02 05 00 00 FF 00 8C 09"), nil},
	{"AIC relays", RTU, Request{Slave: 1, Function: ReadCoils, Count: 16},
		unhex("01 01 00 00 00 10 3D C6"), unhex("01 01 02 00 FF F9 BC"), bitsOn(16, 8, 9, 10, 11, 12, 13, 14, 15)},
	{"AIC inputs", RTU, Request{Slave: 1, Function: ReadDiscrete, Count: 16},
		unhex("01 02 00 00 00 10 79 C6"), unhex("01 02 02 00 02 38 79"), bitsOn(16, 9)},
	{"AIC both words", RTU, Request{Slave: 1, Function: ReadHolding, Count: 2},
		unhex("01 03 00 00 00 02 C4 0B"), unhex("01 03 04 02 00 FF 00 BA 7B"), []uint16{0x0200, 0xFF00}},
	{"AIC relay 10", RTU, Request{Slave: 1, Function: WriteCoil, Address: 10, Values: []uint16{1}},
		unhex("01 05 00 0A FF 00 AC 38"), unhex("01 05 00 0A FF 00 AC 38"), nil},
	{"AOB RW", AOB, Request{Slave: 1, Function: ReadHolding, Count: 2},
		aobText("001C000101RW00000000020481"), aobText("0024000101rw00000000020200FF000661"), []uint16{0x0200, 0xFF00}},
	{"AOB WB", AOB, Request{Slave: 1, Function: WriteCoil, Values: []uint16{1}},
		aobText("001C000101WB00000100010471"), aobText("0012000101wb02BE"), nil},
	{"AOB WW", AOB, Request{Slave: 1, Function: WriteRegister, Address: 1, Values: []uint16{0x64}},
		aobText("0020000101WW00000100010064053E"), aobText("0012000101ww02D3"), nil},
	{"ASCII read", ASCII, Request{Slave: 0x11, Function: ReadHolding, Address: 0x6B, Count: 3},
		[]byte(":1103006B00037E\r\n"), []byte(":110306AE4156524340CC\r\n"), []uint16{0xAE41, 0x5652, 0x4340}},
	{"several coils", RTU, Request{Slave: 0x11, Function: WriteCoils, Address: 0x13, Values: bitsOn(10, 0, 2, 3, 6, 7, 8)},
		unhex("11 0F 00 13 00 0A 02 CD 01 BF 0B"), unhex("11 0F 00 13 00 0A 26 99"), nil},
	{"several registers", RTU, Request{Slave: 0x11, Function: WriteRegisters, Address: 1, Values: []uint16{0x000A, 0x0102}},
		unhex("11 10 00 01 00 02 04 00 0A 01 02 C6 F0"), unhex("11 10 00 01 00 02 12 98"), nil},
}

func TestWorkedExamples(t *testing.T) {
	for _, example := range workedExamples {
		t.Run(example.name, func(t *testing.T) {
			line := Line{Protocol: example.protocol, Baud: 9600}
			f := framingOf(line)
			if sent, err := f.encode(nil, example.request, 1); err != nil || !bytes.Equal(sent, example.sent) {
				t.Errorf("sent % X (%v), want % X", sent, err, example.sent)
			}
			if request, reply := line.Sizes(example.request); request != len(example.sent) || reply != len(example.received) {
				t.Errorf("sizes are %d and %d, want %d and %d", request, reply, len(example.sent), len(example.received))
			}
			found := f.parse(example.received)
			fits := found.shape == shapeOf(example.request) || example.protocol == AOB && (aobFraming{}).answers(found, example.request)
			if found.finding != valid || found.size != len(example.received) || !fits {
				t.Fatalf("the reply was taken for %+v", found)
			}
			if example.values != nil && !slices.Equal(decodeValues(example.request, found.data), example.values) {
				t.Errorf("values are %04X, want %04X", decodeValues(example.request, found.data), example.values)
			}
		})
	}
}

func TestNoCutOrFlippedReplyYieldsOtherValues(t *testing.T) {
	for _, example := range workedExamples {
		f := framingOf(Line{Protocol: example.protocol})
		right := f.parse(example.received)
		for n := 1; n < len(example.received); n++ {
			if found := f.parse(example.received[:n]); found.finding != begun && found.finding != partial {
				t.Errorf("%s: its first %d bytes were taken for %+v", example.name, n, found)
			}
		}
		for bit := range 8 * len(example.received) {
			flipped := slices.Clone(example.received)
			flipped[bit/8] ^= 1 << (bit % 8)
			// A hexadecimal letter may change its case to no harm.
			if found := f.parse(flipped); found.finding == valid && (found.shape != right.shape || !bytes.Equal(found.data, right.data)) {
				t.Errorf("%s: with bit %d flipped it was taken for %+v", example.name, bit, found)
			}
		}
	}
}

func TestTimesOfTheSpecification(t *testing.T) {
	read := Request{Function: ReadInput, Count: 8}
	for _, c := range []struct {
		line              Line
		silence, exchange time.Duration
	}{
		{Line{Protocol: RTU, Baud: 9600, DataBits: 8, StopBits: 1}, 3646 * time.Microsecond, 37500 * time.Microsecond},
		{Line{Protocol: RTU, Baud: 9600, DataBits: 8, StopBits: 1, Parity: EvenParity}, 4010 * time.Microsecond, 41250 * time.Microsecond},
		{Line{Protocol: RTU, Baud: 115200, DataBits: 8, StopBits: 1}, 1750 * time.Microsecond, 6017 * time.Microsecond},
		{Line{Protocol: RTU, Baud: 115200, DataBits: 8, StopBits: 1, Gap: 10 * time.Millisecond}, 10 * time.Millisecond, 14267 * time.Microsecond},
	} {
		silence := c.line.Silence().Round(time.Microsecond)
		exchange := c.line.ExchangeTime(read).Round(time.Microsecond)
		if silence != c.silence || exchange != c.exchange {
			t.Errorf("%+v: silence %s and exchange %s, want %s and %s", c.line, silence, exchange, c.silence, c.exchange)
		}
	}
}

// fuzzFraming checks that a whole frame stands by itself, and that its data is as long as its shape says.
func fuzzFraming(f *testing.F, framing framing) {
	for _, example := range workedExamples {
		f.Add(example.received)
	}
	f.Fuzz(func(t *testing.T, heard []byte) {
		if len(heard) == 0 {
			return
		}
		found := framing.parse(heard)
		if found.finding < unchecked {
			return
		}
		if found.size > len(heard) || framing.parse(heard[:found.size]).size != found.size {
			t.Fatalf("a frame of %d bytes does not stand by itself", found.size)
		}
		read := !found.shape.exception && !found.shape.function.Writes() && framing != aobFraming{}
		if read && len(found.data) != int(found.shape.size) || found.shape.exception && len(found.data) != 1 {
			t.Fatalf("%+v has the wrong amount of data", found)
		}
	})
}

func FuzzRTU(f *testing.F)      { fuzzFraming(f, properCRC) }
func FuzzRTUNoCRC(f *testing.F) { fuzzFraming(f, withoutCRC) }
func FuzzASCII(f *testing.F)    { fuzzFraming(f, asciiFraming{}) }
func FuzzAOB(f *testing.F)      { fuzzFraming(f, aobFraming{}) }

// FuzzQuirks checks that the lenient framings name only their own quirks, and only for a reply that fits.
func FuzzQuirks(f *testing.F) {
	for _, example := range workedExamples {
		f.Add(example.received)
	}
	f.Add(unhex("00 00 00 00 00 06 09 04 02 00 01"))
	request := Request{Slave: 1, Function: ReadInput, Count: 1}
	f.Fuzz(func(t *testing.T, heard []byte) {
		for _, protocol := range []Protocol{RTU, ASCII, TCP} {
			line := Line{Protocol: protocol}
			reply, needs := lenientReply(line, request, 100, heard)
			if needs&^line.PossibleQuirks() != 0 || reply.finding == valid && len(reply.data) != map[bool]int{true: 1, false: 2}[reply.shape.exception] {
				t.Fatalf("%s: %+v needs %v", protocol, reply, needs)
			}
		}
	})
}

func FuzzMBAP(f *testing.F) {
	f.Add(unhex("00 01 00 00 00 07 01 03 04 02 00 FF 00"))
	f.Fuzz(func(t *testing.T, heard []byte) {
		found := tcpFraming{}.parse(heard)
		if found.finding != valid {
			return
		}
		if found.size <= mbapSize || found.size > len(heard) || found.size != 6+int(heard[4])<<8+int(heard[5]) || !bytes.HasSuffix(heard[:found.size], found.data) {
			t.Fatalf("%+v is not at the start of % X", found, heard)
		}
		if !found.shape.exception && !found.shape.function.Writes() && len(found.data) != int(found.shape.size) {
			t.Fatalf("%+v has the wrong amount of data", found)
		}
	})
}
