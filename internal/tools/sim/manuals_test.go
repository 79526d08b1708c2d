package sim

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// expect sends a frame as it stands. An empty reply is silence.
func expect(t *testing.T, s *Segment, request, reply []byte) {
	t.Helper()
	if got := s.Hear(request).Reply; !bytes.Equal(got, reply) {
		t.Errorf("% X got % X, want % X", request, got, reply)
	}
}

// expectRTU is expect for frames whose CRC the manual leaves out.
func expectRTU(t *testing.T, s *Segment, request, reply string) {
	t.Helper()
	var want []byte
	if reply != "" {
		want = WithCRC(unhex(reply)...)
	}
	expect(t, s, WithCRC(unhex(request)...), want)
}

func TestAnalogInputExamples(t *testing.T) {
	for _, c := range []struct {
		make    func(uint8) *AnalogInput
		channel int
		volts   float64
		address uint16
		count   int
		bcd     string
	}{
		{NewCdaq1812, 1, 2.5, 0x0170, 0x0800, "2B 00 02 05 00 00"},
		{NewCdaq1812, 2, 5, 0x0173, 0x0FFF, "2B 00 05 00 00 00"},
		{NewCdaq1812, 3, 5, 0x0176, 0x0FFF, "2B 00 05 00 00 00"},
		{NewCdaq1812, 4, 0, 0x0179, 0x0000, "2B 00 00 00 00 00"},
		{NewCdaq1812, 5, 3.1, 0x017C, 0x09ED, "2B 00 03 01 00 00"},
		{NewCdaq1812, 6, 2.104, 0x017F, 0x06BD, "2B 00 02 01 00 04"},
		{NewCdaq1812, 7, 1.25, 0x0182, 0x0401, "2B 00 01 02 05 00"},
		{NewCdaq1812, 8, 1, 0x0185, 0x0334, "2B 00 01 00 00 00"},
		{NewCdaq1418, 1, 2.5, 0x0230, 0x3FFF, "2B 00 02 05 00 00 00 00"},
		{NewCdaq1418, 2, 1.79449, 0x0234, 0x2DF0, "2B 00 01 07 09 04 04 09"},
		{NewCdaq1418, 3, 5, 0x0238, 0x7FFF, "2B 00 05 00 00 00 00 00"},
		{NewCdaq1418, 4, 0, 0x023C, 0x0000, "2B 00 00 00 00 00 00 00"},
	} {
		m := c.make(1)
		m.SetVolts(c.channel, c.volts)
		// The manuals' counts stray from their own formula by up to two.
		if got := m.Serve(Request{Function: ReadInput, Address: c.address, Count: 1}).Values; len(got) != 1 || math.Abs(float64(int(got[0])-c.count)) > 2 {
			t.Errorf("%g V at %#04x is %04X, want %04X", c.volts, c.address, got, c.count)
		}
		m.SetBCD(true)
		length := len(unhex(c.bcd))
		expectRTU(t, NewSegment(RTU, m), fmt.Sprintf("01 04 %04X %04X", c.address, length/2), fmt.Sprintf("01 04 %02X %s", length, c.bcd))
	}
}

func TestCdaq1812ReadsAllChannelsOnlyWithNewFirmwareInHex(t *testing.T) {
	m := NewCdaq1812(1)
	s := NewSegment(RTU, m)
	m.SetVolts(2, 5)
	const all = "01 04 0188 0002"
	expectRTU(t, s, all, "01 04 04 0000 0FFF")
	expectRTU(t, s, "01 04 0170 0006", "01 84 03")

	expectRTU(t, s, "01 06 0168 0001", "01 06 0168 0001")
	expectRTU(t, s, "01 04 0160 0009", "01 04 12"+strings.Repeat("0001", 9))
	expectRTU(t, s, all, "01 84 02")

	m.SetBCD(false)
	m.SetOldFirmware(true)
	for refusal, reply := range map[Refusal]string{ByException: "01 84 02", BySilence: "", WithZeros: "01 04 04 0000 0000"} {
		m.Tune(func(s *Station) { s.Refusal = refusal })
		expectRTU(t, s, all, reply)
	}
}

func TestCdaq1418ModeAndContacts(t *testing.T) {
	plain := NewCdaq1418(1)
	digital := NewCdaq1418D(2)
	s := NewSegment(RTU, plain, digital)
	digital.SetContact(1, true)
	digital.SetContact(3, true)
	expectRTU(t, s, "02 04 022F 0001", "02 04 02 00A5")
	expectRTU(t, s, "01 04 022F 0001", "01 84 02")
	expectRTU(t, s, "01 04 0220 0005", "01 04 0A 0001 0001 0001 0001 0000")
	expectRTU(t, s, "01 06 0224 0001", "01 06 0224 0001")
	expectRTU(t, s, "01 04 0230 0001", "01 04 02 2B00")
	expectRTU(t, s, "02 06 0223 0000", "02 06 0223 0000")
	if !plain.BCD() || plain.Spoilt() || !digital.Spoilt() {
		t.Errorf("BCD %t, spoilt %t and %t", plain.BCD(), plain.Spoilt(), digital.Spoilt())
	}
}

func TestSettingsNeedWriteEnableAndAPowerCycle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := NewCdaq1812(1)
		s := NewSegment(RTU, m)
		const enable, address, baud = "01 06 0002 0001", "01 06 0000 0007", "01 06 0001 000A"
		expectRTU(t, s, "01 03 0000 0003", "01 03 06 0001 0006 0000")
		expectRTU(t, s, address, "")
		expectRTU(t, s, enable, enable)
		expectRTU(t, s, "01 06 0000 00F8", "01 86 03")
		expectRTU(t, s, address, address)
		time.Sleep(11 * time.Second)
		expectRTU(t, s, baud, "")
		expectRTU(t, s, enable, enable)
		expectRTU(t, s, baud, baud)
		expectRTU(t, s, "01 03 0000 0003", "01 03 06 0007 000A 0001")

		m.PowerCycle()
		expectRTU(t, s, "01 03 0000 0003", "")
		expectRTU(t, s, "07 03 0000 0003", "07 03 06 0007 000A 0000")
		if q, length := s.cut(WithCRC(unhex("07 03 0000 0003")...)); length == 0 || s.ask(Speed{Baud: 9600, StopBits: 1}, q).Reply != nil {
			t.Error("it still answers at its old speed")
		}
	})
}

func TestAnalogOutputExamples(t *testing.T) {
	one := NewCdaq1561(2)
	two := NewCdaq1562(1)
	s := NewSegment(RTU, one, two)
	expectRTU(t, s, "01 10 0530 0001 02 313B", "01 10 0530 0001")
	expectRTU(t, s, "01 04 0530 0001", "01 04 02 313B")
	expectRTU(t, s, "01 10 0538 0002 04 BD89 3D8A", "01 10 0538 0002")
	expectRTU(t, s, "01 04 0538 0002", "01 04 04 BD89 3D8A")
	if a, b := two.Volts(1), two.Volts(2); math.Abs(a+5) > 0.001 || math.Abs(b-5) > 0.001 {
		t.Errorf("outputs %g and %g V, want -5 and 5", a, b)
	}
	expectRTU(t, s, "01 04 0530 0002", "01 84 02")
	expectRTU(t, s, "01 06 0530 313B", "01 86 02")
	expectRTU(t, s, "02 04 0531 0001", "02 84 02")
	expectRTU(t, s, "02 04 0538 0002", "02 84 02")
	for volts, word := range map[float64]uint16{4: 0x313B, 10: 0x7B14, 10.4: 0x7FFF, -10.4: 0xFFFF, 0: 0} {
		if got := OutputWord(volts); got != word {
			t.Errorf("%g V is %04X, want %04X", volts, got, word)
		}
	}
}

func TestAnalogOutputWatchdogAndNoCRC(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := NewCdaq1562(1)
		s := NewSegment(RTU, m)
		for _, change := range []string{"01 06 0006 0C4F", "01 06 0005 0004", "01 06 0004 00A0"} {
			expectRTU(t, s, change, "")
			expectRTU(t, s, "01 06 0002 0001", "01 06 0002 0001")
			expectRTU(t, s, change, change)
		}
		expectRTU(t, s, "01 03 0000 0008", "01 03 10 0001 0006 0000 0001 00A0 0004 0C4F 0000")

		m.PowerCycle()
		expectRTU(t, s, "01 04 0530 0001", "")
		expect(t, s, unhex("01 10 0530 0001 02 313B"), unhex("01 10 0530 0001"))
		for range 3 {
			time.Sleep(1900 * time.Millisecond)
			expect(t, s, unhex("01 04 0530 0001"), unhex("01 04 02 313B"))
		}
		time.Sleep(2 * time.Second)
		if m.Word(1) != 0x0C4F || m.Trips() != 1 {
			t.Errorf("starved: output %04X after %d trips", m.Word(1), m.Trips())
		}
	})
}

func TestAICExamples(t *testing.T) {
	aob := func(text string) string { return "02" + hex.EncodeToString([]byte(text)) + "03" }
	for _, c := range []struct {
		framing        Framing
		request, reply string
		relays         uint16
	}{
		{RTU, "01 01 0000 0010 3DC6", "01 01 02 00FF F9BC", 0xFF00},
		{RTU, "01 02 0000 0010 79C6", "01 02 02 0002 3879", 0xFF00},
		{RTU, "01 03 0000 0002 C40B", "01 03 04 0200 FF00 BA7B", 0xFF00},
		{RTU, "01 05 000A FF00 AC38", "01 05 000A FF00 AC38", 0xFF00},
		{MBAP, "0002 0000 0006 01 01 0000 0010", "0002 0000 0005 01 01 02 00FF", 0xFF00},
		{MBAP, "0002 0000 0006 01 02 0000 0010", "0002 0000 0005 01 02 02 0002", 0xFF00},
		{MBAP, "0001 0000 0006 01 03 0000 0002", "0001 0000 0007 01 03 04 0200 FF00", 0xFF00},
		{MBAP, "000A 0000 0006 01 05 0008 0000", "000A 0000 0006 01 05 0008 0000", 0xFE00},
		{MBAP, "000A 0000 0008 01 0F 0000 0001 01 01", "000A 0000 0003 01 8F 01", 0xFF00},
		{AOB, aob("001C000101RW00000000020481"), aob("0024000101rw00000000020200FF000661"), 0xFF00},
		{AOB, aob("001C000101WB00000100010471"), aob("0012000101wb02BE"), 0xFF01},
		{AOB, aob("0020000101WW00000100010064053E"), aob("0012000101ww02D3"), 0x0064},
		{AOB, aob("001C000101WB00000100010472"), "", 0xFF00},
		{ASCII, hex.EncodeToString([]byte(":010300000002FA\r\n")), hex.EncodeToString([]byte(":0103040200FF00F7\r\n")), 0xFF00},
	} {
		a := NewAIC(1)
		a.SetInputs(0x0200)
		a.SetRelays(0xFF00)
		expect(t, NewSegment(c.framing, a), unhex(c.request), unhex(c.reply))
		if a.Relays() != c.relays {
			t.Errorf("%s leaves the relays at %04X, want %04X", c.request, a.Relays(), c.relays)
		}
	}
}

func TestStopControllerExamples(t *testing.T) {
	c := NewStopController(2)
	s := NewSegment(RTU, c)
	c.SetInputs(0x15, 0x1400)
	c.SetInputs(19, 0x00F0)
	expect(t, s, unhex("02 04 0008 0001 B03B"), unhex("02 04 02 0000 FD30"))
	expect(t, s, unhex("02 04 0008 0001 E1FB"), nil) // as misprinted
	expect(t, s, unhex("02 04 0015 0002 603C"), unhex("02 04 04 1400 0000 CD74"))
	expect(t, s, unhex("02 04 0009 000B 61FC"), unhex("02 04 16"+strings.Repeat("0000", 10)+"00F0 C946"))
	expect(t, s, unhex("02 05 0000 FF00 8C09"), unhex("02 05 0000 FF00 8C09"))
	expectRTU(t, s, "02 05 0000 0000", "02 85 03")

	// Relay 0 of an AIC at station 0 is everybody's coil 0.
	s.Add(NewAIC(0))
	expectRTU(t, s, "00 05 0000 FF00", "00 05 0000 FF00")
	if c.Presses(0) != 2 {
		t.Errorf("%d presses, want 2", c.Presses(0))
	}
}

func TestSlaveLimits(t *testing.T) {
	slave := NewSlave(1).Set(Holdings, 0, 1, 2, 3, 4).Set(Coils, 0, 1, 0, 1, 0)
	slave.Limit(Limits{MaxRead: 2, Functions: []Function{ReadCoils, ReadHolding, WriteRegisters}, Blocks: []Block{{Coils, 0, 4}}})
	slave.Remove(Holdings, 3)
	s := NewSegment(RTU, slave)
	expectRTU(t, s, "01 03 0000 0002", "01 03 04 0001 0002")
	expectRTU(t, s, "01 03 0000 0003", "01 83 03")
	expectRTU(t, s, "01 03 0002 0002", "01 83 02")
	expectRTU(t, s, "01 06 0000 0009", "01 86 01")
	expectRTU(t, s, "01 01 0000 0004", "01 01 01 05")
	expectRTU(t, s, "01 01 0001 0001", "01 81 02")
	expectRTU(t, s, "01 2B 0E 01 00", "01 AB 01")
}

func TestTwoSlavesOnOneAddressGarbleEachOther(t *testing.T) {
	reply := NewSegment(RTU, NewAIC(1), NewAIC(1)).Hear(unhex("01 03 0000 0002 C40B")).Reply
	if len(reply) == 0 || crc(reply) == 0 {
		t.Errorf("heard % X", reply)
	}
}

func FuzzSegment(f *testing.F) {
	f.Add(unhex("01 10 0538 0002 04 BD89 3D8A"))
	f.Add([]byte("\x02001C000101WB00000100010471\x03"))
	f.Add([]byte(":010300000002FA\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for framing := RTU; framing <= NoCRC; framing++ {
			s := NewSegment(framing, NewCdaq1562(1), NewCdaq1812(2), NewCdaq1418D(3), NewAIC(4), NewStopController(5), NewSlave(6).Set(Holdings, 0, 1))
			s.Hear(data)
			if reply := s.Hear(WithCRC(data...)).Reply; framing == RTU && reply != nil && crc(reply) != 0 {
				t.Errorf("% X got the damaged reply % X", data, reply)
			}
		}
	})
}
