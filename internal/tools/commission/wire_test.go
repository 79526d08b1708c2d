package commission

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/sim"
)

// wire joins simulated devices in virtual time. Unlike a real bus it takes any
// reply that fits, late or not, and unlike a pty it knows about parity.
type wire struct {
	devices []sim.Device
	// parities holds the devices that are not 8N1. If it is nil, parity is ignored, as on a pty.
	parities map[sim.Device]bus.Parity
	// fault may replace an exchange's result; the request has reached the device by then.
	fault func(r bus.Request) error

	coming   []comingReply
	requests []bus.Request
}

type comingReply struct {
	at      time.Time
	request bus.Request
	reply   sim.Reply
	damaged bool
}

func framingOf(line bus.Line) sim.Framing {
	if line.NoCRC {
		return sim.NoCRC
	}
	return map[bus.Protocol]sim.Framing{bus.RTU: sim.RTU, bus.ASCII: sim.ASCII, bus.AOB: sim.AOB, bus.TCP: sim.MBAP}[line.Protocol]
}

func (w *wire) hears(device sim.Device, line bus.Line, slave uint8) bool {
	station := device.Station()
	parity, special := w.parities[device]
	if !special {
		parity = bus.NoParity
	}
	busy := slices.ContainsFunc(w.coming, func(c comingReply) bool { return c.request.Slave == slave && c.at.After(time.Now()) })
	return station.Address == slave && max(station.Framing, sim.RTU) == framingOf(line) && !busy &&
		(station.Baud == 0 || station.Baud == line.Baud) && station.StopBits <= line.StopBits && (w.parities == nil || parity == line.Parity)
}

func (w *wire) Exchange(ctx context.Context, line bus.Line, r bus.Request) ([]uint16, error) {
	if ctx.Err() != nil {
		return nil, &bus.NotSentError{Cause: ctx.Err()}
	}
	w.requests = append(w.requests, r)
	size, _ := line.Sizes(r)
	start := time.Now()
	time.Sleep(line.Silence() + time.Duration(size)*line.Character())
	var replies []comingReply
	for _, device := range w.devices {
		if !w.hears(device, line, r.Slave) {
			continue
		}
		request := sim.Request{Function: sim.Function(r.Function), Address: r.Address, Count: max(r.Count, uint16(len(r.Values))), Values: r.Values}
		if reply := device.Serve(request); !reply.Silent {
			const turnaround = 10 * time.Millisecond
			replies = append(replies, comingReply{at: time.Now().Add(turnaround + device.Station().Latency + reply.Delay), request: r, reply: reply})
		}
	}
	if len(replies) > 1 && replies[0].at.Equal(replies[1].at) {
		replies = []comingReply{{at: replies[0].at, request: r, damaged: true}}
	}
	w.coming = append(w.coming, replies...)
	words, err := w.listen(start.Add(line.UnansweredTime(r, serial)), r)
	if w.fault != nil {
		if fault := w.fault(r); fault != nil {
			return nil, fault
		}
	}
	return words, err
}

func (w *wire) listen(deadline time.Time, r bus.Request) ([]uint16, error) {
	failure := bus.ErrNoReply
	slices.SortStableFunc(w.coming, func(a, b comingReply) int { return a.at.Compare(b.at) })
	for len(w.coming) > 0 && !w.coming[0].at.After(deadline) {
		c := w.coming[0]
		w.coming = w.coming[1:]
		time.Sleep(time.Until(c.at))
		switch {
		case c.damaged:
			return nil, bus.ErrBadFrame
		case c.request.Slave != r.Slave:
			failure = bus.ErrOtherSlave
		case c.request.Function != r.Function, c.reply.Exception == 0 && c.request.Count != r.Count:
			failure = bus.ErrOtherSlave
		case c.reply.Exception != 0:
			return nil, bus.Exception(c.reply.Exception)
		default:
			return c.reply.Values, nil
		}
	}
	time.Sleep(time.Until(deadline))
	return nil, failure
}

// writes lists the address and value of every write so far.
func (w *wire) writes() (list [][2]uint16) {
	for _, r := range w.requests {
		if r.Function.Writes() {
			list = append(list, [2]uint16{r.Address, r.Values[0]})
		}
	}
	return list
}

// tuned puts a device at 9600 baud, and then makes the changes.
func tuned[D sim.Device](device D, changes ...func(*sim.Station)) D {
	device.Tune(at(9600))
	for _, change := range changes {
		device.Tune(change)
	}
	return device
}

func at(baud int) func(*sim.Station) { return func(s *sim.Station) { s.Baud = baud } }

func speaking(framing sim.Framing) func(*sim.Station) {
	return func(s *sim.Station) { s.Framing = framing }
}

func refusing(refusal sim.Refusal) func(*sim.Station) {
	return func(s *sim.Station) { s.Refusal = refusal }
}

func taking(latency time.Duration) func(*sim.Station) {
	return func(s *sim.Station) { s.Latency = latency }
}

// answering makes a slave that gives word(address) for every read there is.
func answering(address uint8, word func(function sim.Function, address uint16) uint16) *sim.Slave {
	device := tuned(sim.NewSlave(address))
	device.SetHook(func(r sim.Request, _ func(sim.Request) sim.Reply) sim.Reply {
		values := make([]uint16, r.Count)
		for i := range r.Count {
			values[i] = word(r.Function, r.Address+i)
			if r.Function <= sim.ReadDiscrete {
				values[i] &= 1
			}
		}
		return sim.Reply{Values: values}
	})
	return device
}

// virtually runs a subtest in virtual time.
func virtually(t *testing.T, name string, test func(t *testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}
