package command

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// valve stands for a device's queue. It notes each write as point@second, and answers as it is told to.
type valve struct {
	*testing.T
	*Dispatcher
	start  time.Time
	points map[string]*drivers.Point

	// With no outcome, a request is left waiting.
	outcome  point.Status
	waiting  *request
	dead     bool
	writes   []string
	recorded []point.Status
}

func (v *valve) add(r *request) bool {
	v.writes = append(v.writes, fmt.Sprintf("%s@%g", r.Point, time.Since(v.start).Seconds()))
	v.waiting = r
	if v.outcome != "" {
		r.answer(r.Answer(v.outcome, nil))
	}
	return true
}

func (v *valve) offline() bool { return v.dead }

func (*valve) wake() {}

func (v *valve) state() (online, paused bool) { return !v.dead, false }

func (v *valve) behave(outcome point.Status, offline bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.outcome = outcome
	v.dead = offline
}

func (v *valve) output(name string, kind point.Kind, timeout time.Duration) *output {
	p := &drivers.Point{Info: &point.Point{Name: name, Kind: kind}, Address: uint16(name[0]), Codec: &point.Codec{}, Output: drivers.Output{Failsafe: config.Some("0"), CommandTimeout: timeout}}
	v.points[name] = p
	return &output{register: register{address: p.Address}, device: &drivers.Device{Info: &point.Device{Name: "m"}}, point: p, queue: v}
}

func (v *valve) configure(after time.Duration, outputs []*output) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.rules.configure(after, outputs)
}

func (v *valve) at(second float64) { time.Sleep(time.Until(v.start.Add(time.Duration(second * 1e9)))) }

// commandTo gives a command that is carried out, or one that is rejected on arrival.
func (v *valve) commandTo(name string, queued bool) {
	if queued {
		v.commandWith(name, point.OK)
	} else {
		v.Submit(point.Command{Device: "m", Values: []point.Assignment{{Point: name}}}, func(point.Result) {})
	}
}

func (v *valve) commandWith(name string, outcome point.Status) {
	v.mu.Lock()
	defer v.mu.Unlock()
	r := &request{settings: []drivers.Setting{{Point: v.points[name]}}, answer: func(point.Result) {}}
	v.rules.follow(r)
	r.answer(point.Result{Status: outcome})
}

func (v *valve) expectWrites(want ...string) {
	v.Helper()
	synctest.Wait()
	if !slices.Equal(v.writes, want) {
		v.Errorf("the writes were %v, want %v", v.writes, want)
	}
}

func onValve(t *testing.T, kind point.Kind, timeout time.Duration, test func(v *valve)) {
	synctest.Test(t, func(t *testing.T) {
		v := &valve{T: t, start: time.Now(), outcome: point.OK, points: map[string]*drivers.Point{}}
		v.Dispatcher = NewDispatcher(Options{Log: zap.NewNop(), Publish: func(r point.Result) { v.recorded = append(v.recorded, r.Status) }})
		v.configure(30*time.Second, []*output{v.output("a", kind, timeout)})
		defer v.Close(t.Context())
		defer v.Stop()
		test(v)
	})
}

func TestTheClockPausesWhileCommandsAreHeardAndTenSecondsZeroIt(t *testing.T) {
	onValve(t, point.Number, 0, func(v *valve) {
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
	onValve(t, point.Trigger, 0, func(v *valve) {
		for second, commanded := range []bool{false, true} {
			v.at(40 + 10*float64(second))
			v.SetHearing(true)
			v.commandTo("a", commanded)
			time.Sleep(2 * time.Second)
			v.SetHearing(false)
		}
		v.at(60)
		v.SetHearing(true)
		v.at(70)
		v.SetHearing(false)
		v.at(1000)
		v.expectWrites("a@30", "a@52", "a@100")
	})
}

func TestAValueIsTriedUntilConfirmedOrCommandsReturn(t *testing.T) {
	onValve(t, point.Number, 0, func(v *valve) {
		v.behave(point.Unknown, true)
		v.at(41.2)
		v.behave(point.OK, false)
		v.at(100)
		v.expectWrites("a@30", "a@38", "a@41.5")
		if want := []point.Status{point.Unknown, point.OK}; !slices.Equal(v.recorded, want) {
			v.Errorf("the results were %v, want %v", v.recorded, want)
		}
	})
	onValve(t, point.Number, 0, func(v *valve) {
		v.behave(point.Failed, false)
		v.at(35)
		v.SetHearing(true)
		v.at(100)
		v.expectWrites("a@30", "a@30.5", "a@31.5", "a@33.5")
	})
}

func TestATriggerGoesOnce(t *testing.T) {
	onValve(t, point.Trigger, 0, func(v *valve) {
		v.behave(point.Rejected, false)
		v.at(30.2)
		v.behave(point.Unknown, false)
		v.at(100)
		v.expectWrites("a@30", "a@30.5")
	})
}

func TestALocalCommandDuringAnOutageStands(t *testing.T) {
	onValve(t, point.Number, 0, func(v *valve) {
		v.behave(point.Failed, false)
		v.at(30.2)
		v.commandTo("a", true)
		v.at(100)
		v.expectWrites("a@30")
	})
}

func TestALocalCommandThatIsNeverSentLeavesTheSafeValueDue(t *testing.T) {
	onValve(t, point.Number, 0, func(v *valve) {
		v.behave(point.Rejected, true)
		v.at(31)
		v.behave(point.OK, true)
		v.commandWith("a", point.Rejected)
		v.at(100)
		v.expectWrites("a@30", "a@31")
	})
}

func TestCommandTimeoutRunsFromStartUpAndFromEachAcceptedCommand(t *testing.T) {
	onValve(t, point.Number, 5*time.Second, func(v *valve) {
		v.SetHearing(true)
		for _, c := range []struct {
			second float64
			queued bool
		}{{20, true}, {24, true}, {28, false}} {
			v.at(c.second)
			v.commandTo("a", c.queued)
		}
		v.at(100)
		v.expectWrites("a@5", "a@29")
	})
}

func TestAReloadRestartsNoClockAndWritesOnlyWhatIsDue(t *testing.T) {
	onValve(t, point.Number, 10*time.Second, func(v *valve) {
		v.at(8)
		v.configure(30*time.Second, []*output{v.output("a", point.Number, 10*time.Second), v.output("b", point.Number, 0)})
		v.at(40)
		v.configure(30*time.Second, []*output{v.output("a", point.Number, time.Second), v.output("b", point.Number, 0), v.output("c", point.Number, 0)})
		v.at(100)
		v.expectWrites("a@10", "b@30", "c@40")
	})
}

func TestASafeValueThatStillWaitsWhenCommandsReturnIsNotSent(t *testing.T) {
	onValve(t, point.Number, 0, func(v *valve) {
		v.behave("", false)
		v.at(31)
		for _, hearing := range []bool{false, true} {
			v.SetHearing(hearing)
			v.mu.Lock()
			if err := v.stillAllowed(&queue{}, v.waiting); (err != nil) != hearing {
				t.Errorf("with hearing %v, the write got %v", hearing, err)
			}
			v.mu.Unlock()
		}
	})
}

func TestASafeValueThatStillWaitsGivesWayToANewerCommand(t *testing.T) {
	onValve(t, point.Number, 0, func(v *valve) {
		v.behave("", false)
		v.at(31)
		synctest.Wait()
		safe := v.waiting
		v.SetHearing(true)
		v.commandTo(safe.Point, true)
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.stillAllowed(&queue{}, safe) == nil {
			t.Error("it would still be sent")
		}
	})
}
