package command

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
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
	"gatewayd/internal/values"
)

// valve is a dispatcher on a bus with one quick slave. It notes each write of a safe value as point@second.
type valve struct {
	*testing.T
	*Dispatcher
	start  time.Time
	poller *poller.Poller
	values *values.Table

	lock sync.Mutex
	// outcome is what a write comes to: with Rejected the port is down, and with Unknown the slave is dead.
	outcome  point.Status
	writes   []string
	recorded []point.Status
	// hold, unless nil, keeps the port from opening until it is closed.
	hold chan struct{}
}

const safeWord = 7

// valvePoint gives a, b and c the addresses 0, 1 and 2.
func valvePoint(name string, kind point.Kind, timeout time.Duration) string {
	keys := fmt.Sprintf("writable: true, failsafe: %d", safeWord)
	if kind == point.Trigger {
		keys = fmt.Sprintf("type: trigger, value: %d, failsafe: ON", safeWord)
	}
	if timeout > 0 {
		keys += fmt.Sprintf(", command_timeout: %v", timeout)
	}
	return fmt.Sprintf("{name: %s, table: holding, address: %d, readable: false, %s}", name, name[0]-'a', keys)
}

func (v *valve) behave(outcome point.Status) {
	v.lock.Lock()
	defer v.lock.Unlock()
	v.outcome = outcome
}

func (v *valve) answer(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
	v.lock.Lock()
	defer v.lock.Unlock()
	if r.Function.Writes() && r.Values[0] == safeWord {
		v.writes = append(v.writes, fmt.Sprintf("%c@%g", 'a'+r.Address, time.Since(v.start).Truncate(100*time.Millisecond).Seconds()))
	}
	switch {
	case v.outcome == point.Unknown:
		return sim.Reply{Silent: true}
	case v.outcome == point.Failed && r.Values[0] == safeWord:
		return sim.Reply{Exception: sim.IllegalValue}
	default:
		return serve(r)
	}
}

func (v *valve) dial(ctx context.Context, port bus.Port, line bus.Line) (bus.Link, error) {
	v.lock.Lock()
	outcome := v.outcome
	hold := v.hold
	v.lock.Unlock()
	if hold != nil {
		<-hold
	}
	if outcome == point.Rejected {
		return nil, syscall.ECONNREFUSED
	}
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0, 0, 0)
	slave.SetHook(v.answer)
	segment := sim.NewSegment(sim.MBAP, slave)
	network := bustest.Network{Respond: func(request []byte, _ time.Time) []bustest.Transmission {
		return []bustest.Transmission{{After: time.Millisecond, Bytes: segment.Hear(request).Reply}}
	}}
	return network.Dial(ctx, port, line)
}

func (v *valve) configure(points ...string) {
	v.Helper()
	const text = "{failsafe_after: 30s, buses: [{name: b, port: 'tcp://127.0.0.1:1', timeout: 10ms, devices: [{name: m, driver: modbus, slave: 1, points: [%s]}]}]}"
	next, err := site.Parse("test.yaml", fmt.Appendf(nil, text, strings.Join(points, ", ")))
	if err != nil {
		v.Fatal(err)
	}
	if v.poller == nil {
		v.poller = poller.New(next.Buses[0].Port, poller.Options{Dial: v.dial, Log: zap.NewNop(), Values: v.values, Writer: v.Dispatcher, OnHealth: func(string, bool) {}})
	}
	v.values.Switch(next, false)
	v.Switch(next, []*poller.Poller{v.poller})
	v.poller.Configure(next.Buses[0], false)
}

func (v *valve) at(second float64) {
	time.Sleep(time.Until(v.start.Add(time.Duration(second * 1e9))))
	synctest.Wait()
}

func (v *valve) command(value string, want point.Status) {
	v.Helper()
	if got := v.Do(v.Context(), point.Command{Device: "m", Values: []point.Assignment{{Point: "a", Value: value}}}); got.Status != want {
		v.Errorf("the command was %s (%s), want %s", got.Status, got.Error, want)
	}
}

func (v *valve) expectWrites(want ...string) {
	v.Helper()
	synctest.Wait()
	if !slices.Equal(v.writes, want) {
		v.Errorf("the writes were %v, want %v", v.writes, want)
	}
}

func onValve(t *testing.T, kind point.Kind, timeout time.Duration, first point.Status, test func(v *valve)) {
	synctest.Test(t, func(t *testing.T) {
		v := &valve{T: t, start: time.Now(), outcome: first, values: values.NewTable(func(point.Poll) {})}
		v.Dispatcher = NewDispatcher(Options{Log: zap.NewNop(), Values: v.values, Publish: func(r point.Result) { v.recorded = append(v.recorded, r.Status) }})
		v.configure(valvePoint("a", kind, timeout))
		defer v.Close(t.Context())
		defer v.poller.Stop()
		defer v.Stop()
		test(v)
	})
}

func TestTheClockPausesWhileCommandsAreHeardAndTenSecondsZeroIt(t *testing.T) {
	onValve(t, point.Number, 0, point.OK, func(v *valve) {
		for _, change := range []struct {
			second  float64
			hearing bool
		}{{20, true}, {30, false}, {50, true}, {59, false}} {
			v.at(change.second)
			v.SetHearing(change.hearing)
		}
		v.at(1000)
		v.expectWrites("a@69")
		if !v.FailsafeActive() {
			v.Error("the fail-safe does not show as active")
		}
	})
}

func TestAShortReturnIsFollowedOnlyByWhatWasMovedMeanwhile(t *testing.T) {
	onValve(t, point.Trigger, 0, point.OK, func(v *valve) {
		for n, value := range []string{"no value", "ON"} {
			v.at(40 + 10*float64(n))
			v.SetHearing(true)
			v.command(value, []point.Status{point.Rejected, point.OK}[n])
			time.Sleep(2 * time.Second)
			v.SetHearing(false)
		}
		v.at(60)
		v.SetHearing(true)
		v.at(70)
		v.SetHearing(false)
		v.at(1000)
		// The press at 50 is the command's.
		v.expectWrites("a@30", "a@50", "a@52", "a@100")
	})
}

func TestAValueIsTriedUntilConfirmedOrCommandsReturn(t *testing.T) {
	onValve(t, point.Number, 0, point.Unknown, func(v *valve) {
		v.at(41.2)
		v.behave(point.OK)
		v.at(100)
		// The device has nothing to poll, so only the next try finds it back.
		v.expectWrites("a@30", "a@38", "a@46")
		if want := []point.Status{point.Unknown, point.OK}; !slices.Equal(v.recorded, want) {
			v.Errorf("the results were %v, want %v", v.recorded, want)
		}
	})
	onValve(t, point.Number, 0, point.Failed, func(v *valve) {
		v.at(35)
		v.SetHearing(true)
		v.at(100)
		v.expectWrites("a@30", "a@30.5", "a@31.5", "a@33.5")
	})
}

func TestATriggerGoesOnce(t *testing.T) {
	onValve(t, point.Trigger, 0, point.Rejected, func(v *valve) {
		v.at(30.2)
		v.behave(point.Unknown)
		v.at(100)
		if want := []point.Status{point.Rejected, point.Unknown}; !slices.Equal(v.recorded, want) || len(v.writes) != 1 {
			v.Errorf("the results were %v, want %v, and the writes %v", v.recorded, want, v.writes)
		}
	})
}

func TestALocalCommandDuringAnOutageStands(t *testing.T) {
	onValve(t, point.Number, 0, point.Failed, func(v *valve) {
		v.at(30.2)
		v.command("1", point.OK)
		v.at(100)
		v.expectWrites("a@30")
	})
}

func TestALocalCommandThatIsNeverSentLeavesTheSafeValueDue(t *testing.T) {
	onValve(t, point.Number, 0, point.Rejected, func(v *valve) {
		v.at(31)
		v.command("1", point.Rejected)
		v.behave(point.OK)
		v.at(100)
		if last := v.recorded[len(v.recorded)-1]; len(v.writes) != 1 || last != point.OK {
			v.Errorf("the writes were %v, and the last result %s", v.writes, last)
		}
	})
}

func TestCommandTimeoutRunsFromStartUpAndFromEachAcceptedCommand(t *testing.T) {
	onValve(t, point.Number, 5*time.Second, point.OK, func(v *valve) {
		v.SetHearing(true)
		for _, second := range []float64{20, 24} {
			v.at(second)
			v.command("1", point.OK)
		}
		v.at(28)
		v.command("no value", point.Rejected)
		v.at(100)
		v.expectWrites("a@5", "a@29")
	})
}

func TestAReloadRestartsNoClockAndWritesOnlyWhatIsDue(t *testing.T) {
	onValve(t, point.Number, 10*time.Second, point.OK, func(v *valve) {
		v.at(8)
		v.configure(valvePoint("a", point.Number, 10*time.Second), valvePoint("b", point.Number, 0))
		v.at(40)
		v.configure(valvePoint("a", point.Number, time.Second), valvePoint("b", point.Number, 0), valvePoint("c", point.Number, 0))
		v.at(100)
		v.expectWrites("a@10", "b@30", "c@40")
	})
}

// whileASafeValueWaits does something after a safe value has had its turn, and before its port is open.
func (v *valve) whileASafeValueWaits(do func()) {
	hold := make(chan struct{})
	v.at(29.999)
	v.lock.Lock()
	v.hold = hold
	v.outcome = point.OK
	v.lock.Unlock()
	v.at(31)
	do()
	close(hold)
	v.at(100)
}

func TestASafeValueThatStillWaitsWhenCommandsReturnIsNotSent(t *testing.T) {
	for hearing, want := range map[bool][]string{false: {"a@31"}, true: nil} {
		onValve(t, point.Number, 0, point.Rejected, func(v *valve) {
			v.whileASafeValueWaits(func() { v.SetHearing(hearing) })
			v.expectWrites(want...)
		})
	}
}

func TestASafeValueThatStillWaitsGivesWayToANewerCommand(t *testing.T) {
	onValve(t, point.Number, 0, point.Rejected, func(v *valve) {
		v.whileASafeValueWaits(func() {
			go v.command("1", point.OK)
			synctest.Wait()
		})
		v.expectWrites()
	})
}
