package poller_test

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

var (
	exchangesFlag = flag.Int("exchanges", 60_000, "how many exchanges the simulation makes")
	seedFlag      = flag.Uint64("seed", 1, "the simulation's first seed")
)

const (
	exchangesPerSeed = 2000
	simulatedSlaves  = 3
	// markSpan is above every mark. An input holds its mark and a multiple of this.
	markSpan     = 4000
	foreignValue = 7
	// longestDrought is how long a live point may go without a request for it. Whether that is answered is up to the dice.
	longestDrought = 2 * time.Minute
)

// simulatedInputs gives four reads of one shape, and two of another.
var simulatedInputs = []int{0, 200, 400, 600, 700, 701, 800, 801}

// TestSimulation runs the real scheduler, drivers and framing on lines that lose, delay, damage and add frames.
func TestSimulation(t *testing.T) {
	var total tally
	for seed := *seedFlag; total.exchanges < *exchangesFlag && !t.Failed(); seed++ {
		for _, fault := range simulate(t, seed, oddity{}, noDefect, &total) {
			t.Errorf("seed %d: %s", seed, fault)
		}
	}
	total.judge(t)
	if total.results[point.OK] == 0 || total.results[point.Unknown] == 0 || total.results[point.Failed] == 0 {
		t.Error("the simulation has not met every result")
	}
}

func (total *tally) judge(t *testing.T) {
	t.Logf("%d exchanges, %d disturbed, %d values, %d garbled, commands %v", total.exchanges, total.disturbed, total.values, total.garbled, total.results)
	// A cut reply that runs into other bytes passes a 16-bit CRC once in 65,536 times, and few disturbances do that.
	if total.garbled > total.disturbed>>18 {
		t.Error("more garbled replies were taken than a checksum lets through")
	}
	if total.values < total.exchanges/4 {
		t.Error("the simulation has not tried enough")
	}
}

func TestSimulationFailsIfRepliesComeOutOfOrder(t *testing.T) {
	var total tally
	for seed := range uint64(5) {
		simulate(t, seed, oddity{}, outOfOrder, &total)
	}
	t.Logf("%d of %d values were wrong", total.wrong, total.values)
	if total.wrong == 0 {
		t.Error("the simulation cannot tell")
	}
}

func TestSimulationFailsIfSamplesAreDropped(t *testing.T) {
	// Even seeds pass on whole polls. Not every seed has the two points.
	tells := func(seed uint64) bool {
		faults := simulate(t, seed, oddity{}, dropsTwoPoints, &tally{})
		return slices.ContainsFunc(faults, func(fault string) bool { return strings.Contains(fault, "gave no sample") })
	}
	for _, seeds := range [][]uint64{{0, 2, 4, 6, 8, 10}, {1, 3, 5, 7, 9, 11}} {
		if !slices.ContainsFunc(seeds, tells) {
			t.Errorf("seeds %v: the simulation cannot tell", seeds)
		}
	}
}

// defect is planted to show that the simulation finds it.
type defect uint8

const (
	noDefect defect = iota
	// outOfOrder is the far end's: it lets replies pass a late one, which no master can cope with.
	outOfOrder
	dropsTwoPoints
	oneSourcePort
)

type tally struct {
	exchanges, disturbed, values, oddValues int
	// wrong counts values that were another point's, and garbled those that were nobody's.
	wrong, garbled int
	results        map[point.Status]int
}

// world is one seed's line, slaves and record of what happened.
type world struct {
	mu     sync.Mutex
	dice   *rand.Rand
	config *site.Bus
	total  *tally
	faults []string
	odd    oddity
	// replies counts each slave's.
	replies [simulatedSlaves + 1]int

	segment *sim.Segment
	slaves  []*sim.Slave
	// queues says that slaves work through what they heard while busy, and do not ignore it.
	queues    bool
	busyUntil map[uint8]time.Time
	// copiedUntil is when the last copy of an acknowledgement is over.
	copiedUntil time.Time
	// rates is the chance of each disturbance.
	rates [8]float64
	// changes is the chance that an input takes a new value before a request, and strayAt when the last late or repeated reply came.
	changes float64
	strayAt time.Time

	// calm counts each slave's undisturbed replies in a row.
	calm    map[uint8]int
	planted defect

	left       int
	wholePolls bool
	// unsampled counts, for each input by its mark, the replies that came whole and in time since its last sample.
	unsampled map[uint16]int
	// lastTurn is when each live input, by its mark, was last asked for.
	lastTurn map[uint16]time.Time
	// writes holds each slave's writes on the wire since its last result.
	writes map[uint8][]write
}

type write struct {
	sim.Request
	executed bool
}

func (w *world) fault(format string, arguments ...any) {
	w.faults = append(w.faults, fmt.Sprintf(format, arguments...))
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

func simulate(t *testing.T, seed uint64, odd oddity, planted defect, total *tally) (faults []string) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, seed, odd, total)
		dial := w.dialer()
		if proper := dial; planted == oneSourcePort {
			dial = func(ctx context.Context, port bus.Port, first bus.Line) (bus.Link, error) {
				link, err := proper(ctx, port, first)
				return struct{ bus.Link }{link}, err
			}
		}
		onPoll := w.check
		if planted == dropsTwoPoints {
			onPoll = func(poll point.Poll) {
				poll.Samples = slices.DeleteFunc(poll.Samples, func(s point.Sample) bool { return s.Point.Name == "r200" || s.Point.Name == "r701" })
				w.check(poll)
			}
		}
		w.planted = planted
		p := runBus(w.config.Port, onPoll, poller.Options{Dial: dial, Log: zap.NewNop(), OnHealth: func(string, bool) {}})
		p.Configure(w.config, w.wholePolls)
		var operators sync.WaitGroup
		for _, slave := range w.slaves {
			dice := rand.New(rand.NewPCG(seed, uint64(slave.Station().Address)))
			operators.Go(func() { w.operate(p, slave, dice) })
		}
		operators.Wait()
		p.Stop()
		for input := range w.lastTurn {
			w.turn(input, time.Now())
		}
		faults = w.faults
	})
	return faults
}

func newWorld(t *testing.T, seed uint64, odd oddity, total *tally) *world {
	dice := rand.New(rand.NewPCG(seed, 0))
	w := &world{
		dice: dice, odd: odd, total: total, left: exchangesPerSeed, queues: dice.IntN(2) == 0, wholePolls: seed%2 == 0, unsampled: map[uint16]int{},
		calm: map[uint8]int{}, busyUntil: map[uint8]time.Time{}, lastTurn: map[uint16]time.Time{}, writes: map[uint8][]write{},
	}
	if total.results == nil {
		total.results = map[point.Status]int{}
	}
	for i := range w.rates {
		w.rates[i] = pick(dice, 0, 0.01, 0.05, 0.1)
	}
	w.changes = pick(dice, 0, 0.05, 1)
	protocol := cmp.Or(odd.protocol, pick(dice, "rtu", "rtu", "rtu", "ascii"))
	devices := ""
	// The odd ones are slave 1, and by chance slave 3 and the dead one.
	keysOf := func(device string, isOdd bool) string {
		if isOdd {
			return "{" + odd.keys + ", " + device[1:]
		}
		return device
	}
	w.segment = sim.NewSegment(map[string]sim.Framing{"rtu": sim.RTU, "ascii": sim.ASCII, "tcp": sim.MBAP}[protocol])
	for n := 1; n <= simulatedSlaves; n++ {
		addresses := simulatedInputs[:pick(dice, 1, 4, 8)]
		slave := marked(n, addresses...).Set(sim.Holdings, 0, 0).Set(sim.Holdings, 50, 0).Set(sim.Holdings, 100, 0, 0).Set(sim.Coils, 0, 0)
		w.slaves = append(w.slaves, slave)
		w.segment.Add(slave)
		isOdd := odd.keys != "" && (n == 1 || n == 3 && dice.IntN(2) == 0)
		if isOdd {
			w.makeOdd(slave)
		}
		devices += keysOf(generic(n, pick(dice, "continuous", "200ms", "1s"), inputs(addresses...)+`,
			{name: setpoint, table: holding, address: 0, writable: true, interval: 1h}, {name: wide, table: holding, address: 100, type: uint32, writable: true, interval: 1h},
			{name: bit, table: holding, address: 50, bit: 0, writable: true, interval: 2s}, {name: press, table: coil, address: 0, type: trigger}`), isOdd)
		for _, a := range addresses {
			w.lastTurn[mark(n, a)] = time.Now()
		}
	}
	// One slave is dead.
	devices += keysOf(generic(simulatedSlaves+1, "1s", inputs(0, 200)), odd.keys != "" && dice.IntN(2) == 0)
	w.config = parseBusOn(t, cmp.Or(odd.port, "/dev/ttyS9"), fmt.Sprintf("protocol: %s, baud: %d, timeout: %s, retries: %d, devices: [%s]",
		protocol, pick(dice, 9600, 38400, 115200), pick(dice, "50ms", "200ms"), dice.IntN(3), devices))
	return w
}

// respond keeps to one rule: slaves answer in order.
func (w *world) respond(request []byte, end time.Time) []bustest.Transmission {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.left--
	w.total.exchanges++
	var rolled [len(w.rates)]bool
	for i, rate := range w.rates {
		rolled[i] = w.dice.Float64() < rate
	}
	if slices.Contains(rolled[:], true) {
		w.total.disturbed++
	}
	unheard := rolled[0]
	lost := rolled[1]
	late := rolled[2]
	damaged := rolled[3]
	stray := rolled[4]
	foreign := rolled[5]
	repeated := rolled[6]
	stalls := rolled[7] && w.dice.IntN(4) == 0

	line := w.config.Line
	udp := w.odd.port == overUDP
	doubled := udp && stray
	if w.odd.port != "" {
		// A network adds no noise, and damages nothing. Only a datagram may be cut short.
		stray = false
		foreign = false
		damaged = damaged && udp
	}
	for _, slave := range w.slaves {
		slave.SetDead(unheard || !w.queues && w.busyUntil[slave.Station().Address].After(end))
	}
	for _, slave := range w.slaves {
		for _, a := range simulatedInputs {
			if m := mark(int(slave.Station().Address), a); !w.lastTurn[m].IsZero() && w.dice.Float64() < w.changes {
				slave.Set(sim.Inputs, uint16(a), m+markSpan*uint16(w.dice.IntN(16)))
			}
		}
	}
	answer := w.segment.Hear(request)
	if answer.Request.Function.Writes() {
		w.writes[answer.Slave] = append(w.writes[answer.Slave], write{answer.Request, answer.Reply != nil})
	}
	for i := 0; answer.Request.Function == sim.ReadInput && i < int(answer.Request.Count); i++ {
		w.turn(mark(int(answer.Slave), int(answer.Request.Address)+i), end)
	}
	// Nothing tells a copy or a stalled reply from that of another slave with the same signature. See docs/odd-devices.md.
	ambiguous := w.config.Devices[0].Line.Exclusive() && w.sharesSignature(answer.Slave)
	repeated = repeated && !ambiguous
	stalls = stalls && !ambiguous
	reply := answer.Reply
	calm := w.calm[answer.Slave]
	w.calm[answer.Slave] = 0
	if reply == nil || lost {
		return nil
	}
	w.replies[answer.Slave]++
	// Until a slave's signature is known, any_slave cannot tell a stranger's frame from its own.
	foreign = foreign && (!w.odd.station.Quirks.OtherAddress || w.replies[answer.Slave] > 20)
	intact := slices.Clone(reply)
	if at := w.dice.IntN(len(reply)); damaged && !udp && w.dice.IntN(2) == 0 {
		reply[at] ^= 1 << w.dice.IntN(8)
	} else if damaged {
		reply = reply[:at]
	}
	if stray {
		reply = slices.Concat(pick(w.dice, nil, []byte{0}, []byte{0xFF}, []byte{answer.Slave, 4}), reply, pick(w.dice, nil, []byte{0, 0, 0}))
	}
	if foreign {
		reply = append(sim.WithCRC(99, 4, 2, 0, foreignValue), reply...)
	}
	delay := max(w.busyUntil[answer.Slave].Sub(end), 0) + line.Silence()
	if late && !udp {
		delay += time.Duration(w.dice.Int64N(int64(line.LateLimit)))
	}
	if stalls && !udp {
		late = true
		delay += line.LateLimit + time.Duration(w.dice.Int64N(int64(3*line.LateLimit)))
	}
	const adapter = 16 * time.Millisecond
	finished := delay + time.Duration(len(reply))*line.Character()
	if finished+adapter >= line.LateLimit && ambiguous {
		return nil
	}
	start := end.Add(-time.Duration(len(request))*line.Character() - adapter)
	quiet := !slices.ContainsFunc(slices.Collect(maps.Values(w.busyUntil)), start.Before)
	// A reply that only wakes a slave, or that may be a neighbour's, rightly gives no sample.
	quiet = quiet && w.odd.station.DozesAfter == 0 && !w.config.Devices[0].Line.Exclusive()
	if !slices.Contains([]bool{!quiet, late, damaged, stray, foreign, repeated}, true) {
		w.calm[answer.Slave] = calm + 1
		for i := 0; answer.Request.Function == sim.ReadInput && i < int(answer.Request.Count); i++ {
			w.expectSample(mark(int(answer.Slave), int(answer.Request.Address)+i), calm)
		}
	} else if late || repeated {
		// It may run into any slave's request.
		clear(w.calm)
		w.strayAt = slices.MaxFunc([]time.Time{w.strayAt, end.Add(finished)}, time.Time.Compare)
	}
	if w.planted != outOfOrder {
		w.busyUntil[answer.Slave] = end.Add(finished)
	}
	if w.odd.port != "" {
		// A converter passes a reply on when it has all of it.
		delay = finished
	}
	if udp {
		return w.asDatagrams(bustest.Transmission{After: delay, Bytes: reply}, late, doubled)
	}
	sent := []bustest.Transmission{{After: delay, Bytes: reply}}
	if repeated {
		pause := line.Silence() + time.Duration(w.dice.Int64N(int64(pick(w.dice, time.Millisecond, 30*time.Millisecond))))
		sent = append(sent, bustest.Transmission{After: finished + pause, Bytes: intact})
		w.busyUntil[answer.Slave] = end.Add(finished + pause + time.Duration(len(intact))*line.Character())
		if answer.Request.Function.Writes() {
			w.copiedUntil = w.busyUntil[answer.Slave]
		}
	}
	return sent
}

// expectSample notes a reply that must give a sample before the next. Where only whole
// polls are passed on, a look at a few points gives none, so there a run of them may.
// Soon after a disturbance, a reply may be set aside as another read's, and the next as a copy of that.
// New words are doubted for a few seconds.
func (w *world) expectSample(input uint16, calm int) {
	allowed := 0
	if w.wholePolls {
		allowed = 8
	} else if w.changes > 0 && time.Since(w.strayAt) < 5*time.Second {
		allowed = 3
	} else if calm < 6 {
		allowed = 2
	}
	if _, live := w.lastTurn[input]; live && w.unsampled[input] > allowed {
		w.fault("input %d gave no sample for %d replies that came whole and in time", input, w.unsampled[input])
	}
	w.unsampled[input]++
}

func (w *world) turn(input uint16, at time.Time) {
	if last, live := w.lastTurn[input]; live {
		w.lastTurn[input] = at
		if at.Sub(last) > longestDrought {
			w.fault("input %d had no turn for %s", input, at.Sub(last))
		}
	}
}

func (w *world) check(poll point.Poll) {
	w.mu.Lock()
	defer w.mu.Unlock()
	slave, _ := strconv.Atoi(poll.Device.Name[1:])
	for _, s := range poll.Samples {
		address, err := strconv.Atoi(s.Point.Name[1:])
		if err != nil || s.Reason.Bad() {
			continue
		}
		name := poll.Device.Name + "/" + s.Point.Name
		w.total.values++
		if slave == 1 {
			w.total.oddValues++
		}
		w.unsampled[mark(slave, address)] = 0
		switch value := int(s.Value.Float()) % markSpan; {
		case value == int(mark(slave, address)):
		case value == foreignValue || value/1000 <= simulatedSlaves && slices.Contains(simulatedInputs, value%1000):
			w.total.wrong++
			w.fault("%s was given %d, which is another's", name, value)
		default:
			w.total.garbled++
		}
	}
}

// operate gives one slave commands, one after another, and holds each result against what the wire carried.
func (w *world) operate(p *runningBus, slave *sim.Slave, dice *rand.Rand) {
	address := slave.Station().Address
	for running := true; running; {
		time.Sleep(time.Duration(dice.Int64N(int64(pick(dice, 10*time.Millisecond, 5*time.Second)))))
		name := pick(dice, "setpoint", "wide", "bit", "press")
		value := uint16(dice.IntN(2))
		others := uint16(dice.Uint32()) &^ 1
		if name == "press" {
			value = 1
			// No master can tell a copy of the last press's acknowledgement from this one's. See docs/reliability.md.
			w.mu.Lock()
			copied := w.copiedUntil
			w.mu.Unlock()
			time.Sleep(time.Until(copied))
		}
		// The slave changes the rest of the bit's register by itself.
		slave.SetBits(sim.Holdings, 50, []uint16{others}, []uint16{0xFFFE})
		results := make(chan point.Result, 1)
		p.Submit(point.Command{Device: fmt.Sprint("s", address), Values: []point.Assignment{{Point: name, Value: fmt.Sprint(value)}}},
			func(r point.Result) { results <- r })
		result := <-results

		w.mu.Lock()
		writes := w.writes[address]
		w.writes[address] = nil
		running = w.left > 0
		w.total.results[result.Status]++
		holds := map[string]bool{
			"setpoint": slave.Get(sim.Holdings, 0) == value, "wide": slave.Get(sim.Holdings, 101) == value,
			"bit": slave.Get(sim.Holdings, 50)&1 == value, "press": len(writes) == 1 && writes[0].executed,
		}[name]
		switch {
		case len(writes) > 1, len(writes) > 0 && result.Status == point.Rejected:
			w.fault("%s=%d was %s after the writes %+v", name, value, result.Status, writes)
		case result.Status == point.OK && !holds, result.Status == point.Failed && holds:
			w.fault("%s=%d was falsely %s (%s) after the writes %+v", name, value, result.Status, result.Error, writes)
		case slave.Get(sim.Holdings, 50)&^1 != others:
			w.fault("writing one bit moved others")
		}
		w.mu.Unlock()
	}
}
