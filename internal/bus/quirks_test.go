package bus_test

import (
	"errors"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/tools/sim"
)

var tcpPort = bus.Port{Address: "tcp://plc:502"}

func lineFor(protocol bus.Protocol) bus.Line {
	return bus.Line{Protocol: protocol, Timeout: timeout, LateLimit: 4 * timeout}
}

// networked runs a test on a bus to one slave, whose requests are logged.
func networked(t *testing.T, protocol bus.Protocol, station sim.Station, test func(*testing.T, *bus.Bus, *bustest.Network, *sim.Log)) {
	synctest.Test(t, func(t *testing.T) {
		slave := sim.NewSlave(1).Set(sim.Inputs, 0, 10, 11, 12).Set(sim.Holdings, 3, 0)
		log := new(sim.Log)
		station.Address = 1
		slave.Tune(func(s *sim.Station) { *s = station })
		segment := sim.NewSegment(map[bus.Protocol]sim.Framing{bus.RTU: sim.RTU, bus.ASCII: sim.ASCII, bus.TCP: sim.MBAP}[protocol], slave)
		network := &bustest.Network{Respond: func(request []byte, _ time.Time) []bustest.Transmission {
			answer := segment.Hear(request)
			*log = append(*log, sim.Exchange{Answer: answer})
			return soon(answer.Reply)
		}}
		b := bus.New(tcpPort, network.Dial)
		defer b.Close()
		test(t, b, network, log)
	})
}

func TestAStrayReplyNamesItsQuirkAndIsTakenWithIt(t *testing.T) {
	for _, c := range []struct {
		protocol bus.Protocol
		does     sim.Quirks
		needs    bus.Quirks
	}{
		{bus.TCP, sim.Quirks{LengthSix: true}, bus.TCPLength},
		{bus.TCP, sim.Quirks{TransactionZero: true}, bus.TCPTransaction},
		{bus.TCP, sim.Quirks{OtherAddress: true, SignsAs: 9}, bus.AnySlave},
		{bus.TCP, sim.Quirks{LengthSix: true, TransactionZero: true, OtherAddress: true}, bus.TCPLength | bus.TCPTransaction | bus.AnySlave},
		{bus.RTU, sim.Quirks{OtherAddress: true}, bus.AnySlave},
		{bus.RTU, sim.Quirks{SwapsCRC: true}, bus.CRCSwapped},
		{bus.RTU, sim.Quirks{SwapsCRC: true, OtherAddress: true}, bus.CRCSwapped | bus.AnySlave},
		{bus.ASCII, sim.Quirks{ASCIIStart: '>'}, bus.ASCIIStart},
	} {
		networked(t, c.protocol, sim.Station{Quirks: c.does}, func(t *testing.T, b *bus.Bus, _ *bustest.Network, _ *sim.Log) {
			line := lineFor(c.protocol)
			for _, count := range []uint16{1, 3} {
				if values, err := b.Exchange(t.Context(), line, input(0, count)); values != nil || bus.MissingQuirks(err) != c.needs {
					t.Errorf("without %v: %v, %v", c.needs, values, err)
				}
			}
			// A wrong length in a refusal alone needs no quirk.
			if _, err := b.Exchange(t.Context(), line, input(50, 4)); bus.MissingQuirks(err) != c.needs && c.needs != bus.TCPLength {
				t.Errorf("a hole without %v: %v", c.needs, err)
			}
			line.Quirks = c.needs
			if values, err := b.Exchange(t.Context(), line, input(0, 2)); !slices.Equal(values, []uint16{10, 11}) {
				t.Errorf("with %v: %v, %v", c.needs, values, err)
			}
			if _, err := b.Exchange(t.Context(), line, setRegister); err != nil {
				t.Errorf("a write with %v: %v", c.needs, err)
			}
			if _, err := b.Exchange(t.Context(), line, input(50, 1)); !errors.Is(err, bus.IllegalAddress) {
				t.Errorf("a hole with %v: %v", c.needs, err)
			}
		})
		// A quirk is tolerated, not demanded.
		networked(t, c.protocol, sim.Station{}, func(t *testing.T, b *bus.Bus, _ *bustest.Network, _ *sim.Log) {
			line := lineFor(c.protocol)
			line.Quirks = c.needs
			if values, err := b.Exchange(t.Context(), line, input(0, 1)); !slices.Equal(values, []uint16{10}) {
				t.Errorf("a proper slave with %v: %v, %v", c.needs, values, err)
			}
		})
	}
}

func TestALateReplyNamesNoQuirk(t *testing.T) {
	for _, protocol := range []bus.Protocol{bus.TCP, bus.RTU} {
		networked(t, protocol, sim.Station{}, func(t *testing.T, b *bus.Bus, network *bustest.Network, _ *sim.Log) {
			prompt := network.Respond
			network.Respond = func(request []byte, end time.Time) []bustest.Transmission {
				return after(timeout*3/2, prompt(request, end)[0].Bytes)
			}
			for slave := range uint8(2) {
				_, err := b.Do(t.Context(), lineFor(protocol), bus.Request{Slave: 1 + slave, Function: bus.ReadInput, Count: 1})
				if !errors.Is(err, bus.ErrNoReply) || bus.MissingQuirks(err) != 0 || b.Counts().LateReplies != uint64(slave) {
					t.Errorf("%s: %v, %+v", protocol, err, b.Counts())
				}
			}
		})
	}
}

func TestNobodyIsAskedWhileAReplyWithAnyAddressMayCome(t *testing.T) {
	scripted(t, bus.Port{}, func(s *script) {
		odd := line
		odd.Quirks = bus.AnySlave
		s.next = after(3*timeout, word(33))
		if _, err := s.Do(s.Context(), odd, bus.Request{Slave: 3, Function: bus.ReadInput, Count: 1}); !errors.Is(err, bus.ErrNoReply) {
			s.Fatal(err)
		}
		s.expect(input(0, 1), nil, bus.ErrHeld)
		time.Sleep(5 * timeout / 2)
		s.expectStanding(input(0, 1), bus.Clear)
		s.expect(input(0, 1), soon(word(11)), nil, 11)
	})
}

func TestADeviceThatHangsUpIsWrittenOnce(t *testing.T) {
	for _, protocol := range []bus.Protocol{bus.TCP, bus.RTU} {
		for _, linger := range []time.Duration{5 * time.Millisecond, 150 * time.Millisecond} {
			for _, gap := range []time.Duration{0, 20 * time.Millisecond, 300 * time.Millisecond} {
				for _, requests := range [][]bus.Request{{input(0, 1), setRegister, setRegister}, {input(0, 1), input(0, 2), setRegister, input(0, 1), setRegister}} {
					networked(t, protocol, sim.Station{}, func(t *testing.T, b *bus.Bus, network *bustest.Network, log *sim.Log) {
						line := lineFor(protocol)
						// With a timeout that ends before the hang-up, the read that teaches the habit needs a retry.
						line.Timeout = 2 * timeout
						line.Gap = gap
						network.HangsUpAfter = linger
						for _, r := range requests {
							if _, err := b.Exchange(t.Context(), line, r); err != nil {
								t.Errorf("%s, hang-up after %v, gap %v: %s: %v", protocol, linger, gap, r, err)
							}
						}
						if len(*log) != len(requests) {
							t.Errorf("%s, hang-up after %v, gap %v: %d requests arrived of %d", protocol, linger, gap, len(*log), len(requests))
						}
					})
				}
			}
		}
	}
}

func TestAConnectionThatStaysOpenIsNotWaitedFor(t *testing.T) {
	networked(t, bus.TCP, sim.Station{}, func(t *testing.T, b *bus.Bus, network *bustest.Network, _ *sim.Log) {
		start := time.Now()
		for _, r := range []bus.Request{input(0, 1), input(0, 1), setRegister, setRegister} {
			if _, err := b.Do(t.Context(), lineFor(bus.TCP), r); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(start); took != 20*time.Millisecond || network.Connections.Load() != 1 {
			t.Errorf("it took %v and %d connections", took, network.Connections.Load())
		}
	})
}

func TestADozingDeviceIsWokenOnlyAfterASilence(t *testing.T) {
	networked(t, bus.RTU, sim.Station{DozesAfter: 1500 * time.Millisecond}, func(t *testing.T, b *bus.Bus, _ *bustest.Network, log *sim.Log) {
		line := lineFor(bus.RTU)
		line.WakeAfter = time.Second
		for _, c := range []struct {
			silence time.Duration
			request bus.Request
			want    []sim.Function
		}{
			{0, input(0, 1), []sim.Function{4, 4}},
			{800 * time.Millisecond, setRegister, []sim.Function{6}},
			{1200 * time.Millisecond, setRegister, []sim.Function{4, 6}},
			{time.Hour, setRegister, []sim.Function{4, 4, 6}},
		} {
			time.Sleep(c.silence)
			*log = nil
			_, err := b.Exchange(t.Context(), line, c.request)
			if err != nil || !slices.EqualFunc(*log, c.want, func(x sim.Exchange, f sim.Function) bool { return x.Request.Function == f }) {
				t.Errorf("after %v: %v, and the slave heard %+v", c.silence, err, *log)
			}
		}
	})
}

// Before each reply come an empty datagram, half of the reply, and a double of the last one to whoever had asked for that.
func TestUDPTakesNoDatagramForAnothersReply(t *testing.T) {
	for protocol, framing := range map[bus.Protocol]sim.Framing{bus.TCP: sim.MBAP, bus.RTU: sim.RTU} {
		conn, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		go func() {
			segment := sim.NewSegment(framing, sim.NewSlave(1).Set(sim.Inputs, 0, 10, 11, 12))
			request := make([]byte, 300)
			double := func() {}
			for n, master, err := conn.ReadFrom(request); err == nil; n, master, err = conn.ReadFrom(request) {
				reply := segment.Hear(request[:n]).Reply
				asker := master
				double()
				for _, datagram := range [][]byte{nil, reply[:len(reply)-2], reply, nil} {
					_, _ = conn.WriteTo(datagram, master)
				}
				double = func() { _, _ = conn.WriteTo(reply, asker) }
			}
		}()
		b := bus.New(bus.Port{Address: "udp://" + conn.LocalAddr().String()}, nil)
		line := lineFor(protocol)
		defer b.Close()
		line.Timeout = time.Minute
		line.LateLimit = time.Minute
		for n := range uint16(30) {
			if values, err := b.Exchange(t.Context(), line, input(n%3, 1)); !slices.Equal(values, []uint16{10 + n%3}) {
				t.Fatalf("%s: read %d gave %v, %v", protocol, n, values, err)
			}
		}
	}
}

func TestRepliesThatAConverterHasKeptAreNotTaken(t *testing.T) {
	for protocol, kept := range map[bus.Protocol][]byte{bus.RTU: word(99), bus.TCP: mbap(1, 1, 4, 2, 0, 99)} {
		taken := 0
		for range 3 {
			networked(t, protocol, sim.Station{}, func(t *testing.T, _ *bus.Bus, network *bustest.Network, _ *sim.Log) {
				network.Kept = after(4*time.Millisecond, kept)
				b := bus.New(tcpPort, network.Dial)
				defer b.Close()
				if values, _ := b.Do(t.Context(), lineFor(protocol), input(0, 1)); !slices.Equal(values.Values, []uint16{10}) {
					taken++
				}
			})
		}
		// One first id in 65,536 is 1.
		if taken > 1 {
			t.Errorf("%s: a kept reply was taken", protocol)
		}
	}
}

func TestADoubtDoesNotRunOutOnADeadConnection(t *testing.T) {
	networked(t, bus.RTU, sim.Station{}, func(t *testing.T, b *bus.Bus, network *bustest.Network, _ *sim.Log) {
		line := lineFor(bus.RTU)
		b.FirstDoubt = bus.AnyRead
		// Only once, or a converter that hangs up on an idle master would never be asked.
		for _, want := range []bus.Doubt{bus.AnyRead, bus.AnyRead, bus.NoDoubt} {
			if err := b.Connect(t.Context(), line); err != nil || b.Doubt(line, 1) != want {
				t.Fatalf("connection %d: the doubt is %d, want %d; %v", network.Connections.Load(), b.Doubt(line, 1), want, err)
			}
			time.Sleep(2 * line.LateLimit)
			if b.Doubt(line, 1) != bus.NoDoubt {
				t.Fatal("the doubt has not run out")
			}
			b.Close()
			network.Kept = after(4*time.Millisecond, word(99))
		}
		// Time alone has ended it, so the first reply must still come twice.
		network.Kept = nil
		var requests int
		b.Trace = func(bus.Record) { requests++ }
		if _, err := b.Do(t.Context(), line, input(0, 1)); err != nil || requests != 2 {
			t.Errorf("the first read gave %v after %d requests", err, requests)
		}
	})
}
