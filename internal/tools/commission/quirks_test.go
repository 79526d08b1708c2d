package commission

import (
	"strings"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/tools/sim"
)

// These go through a real bus, which alone can tell a quirk.
func TestScanNamesAQuirk(t *testing.T) {
	for _, c := range []struct {
		protocol bus.Protocol
		station  sim.Station
		want     bus.Quirks
	}{
		{bus.RTU, sim.Station{Quirks: sim.Quirks{SwapsCRC: true}}, bus.CRCSwapped},
		{bus.RTU, sim.Station{Quirks: sim.Quirks{OtherAddress: true}}, bus.AnySlave},
		{bus.RTU, sim.Station{Quirks: sim.Quirks{OtherAddress: true, SignsAs: 2}}, bus.AnySlave},
		{bus.RTU, sim.Station{Latency: 300 * time.Millisecond}, 0},
		{bus.ASCII, sim.Station{Quirks: sim.Quirks{ASCIIStart: '>'}}, bus.ASCIIStart},
		{bus.TCP, sim.Station{Quirks: sim.Quirks{LengthSix: true}}, bus.TCPLength},
		{bus.TCP, sim.Station{Quirks: sim.Quirks{TransactionZero: true}}, bus.TCPTransaction},
		{bus.TCP, sim.Station{Quirks: sim.Quirks{OtherAddress: true, SignsAs: 1}}, bus.AnySlave},
	} {
		virtually(t, c.want.String(), func(t *testing.T) {
			module := sim.NewCdaq1418(3)
			module.Tune(func(s *sim.Station) {
				s.Quirks = c.station.Quirks
				s.Latency = c.station.Latency
			})
			segment := sim.NewSegment(framingOf(bus.Line{Protocol: c.protocol}), module)
			respond := func(request []byte, _ time.Time) []bustest.Transmission {
				answer := segment.Hear(request)
				return []bustest.Transmission{{After: 5*time.Millisecond + answer.Delay, Bytes: answer.Reply}}
			}
			search := firstEight(9600)
			dial := (&bustest.Wire{Respond: respond}).Dial
			search.Protocol = c.protocol
			if c.protocol == bus.TCP {
				search.Port = bus.Port{Address: "tcp://plc:502"}
				search.Bauds = nil
				dial = (&bustest.Network{Respond: respond}).Dial
			}
			port := bus.New(search.Port, dial)
			defer port.Close()
			survey, err := Scan(t.Context(), port, search, &recorder{})
			if err != nil || len(survey.Slaves) != 1 || survey.Slaves[0].Slave != 3 || survey.Slaves[0].Line.Quirks != c.want {
				t.Fatalf("found %+v, %v", survey, err)
			}
			if draft := survey.Configuration(); strings.Contains(draft, "quirks: ["+c.want.String()+"]}") != (c.want != 0) {
				t.Errorf("the draft is\n%s", draft)
			}
		})
	}
}
