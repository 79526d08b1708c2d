package publish

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/host/boot"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/publish/spool"
	"gatewayd/test/harness"
)

const year = 365 * 24 * time.Hour

// box is a gateway whose clock is off by some time. The virtual time is the right one.
type box struct {
	*gateway
	*uplink
	// read has the right time of each value.
	read []time.Time

	mu           sync.Mutex
	off          time.Duration
	boots        int
	booted       time.Time
	synchronised bool
}

// inBox runs a test in a box that has run once with the right time. Its link is cut.
func inBox(t *testing.T, test func(b *box)) {
	synctest.Test(t, func(t *testing.T) {
		b := &box{uplink: newUplink(), booted: time.Now()}
		b.cut()
		b.gateway = b.uplink.start(t, func(o *Options) {
			o.SpoolMaxSize = 1 << 20
			o.Facts = state.NoFacts()
			o.Clock = func(instant time.Time) time.Time {
				b.mu.Lock()
				defer b.mu.Unlock()
				return instant.Add(b.off)
			}
			o.Boot = func() boot.State {
				b.mu.Lock()
				defer b.mu.Unlock()
				return boot.State{ID: fmt.Sprint(b.boots), Uptime: time.Since(b.booted), Synchronised: b.synchronised}
			}
		})
		test(b)
	})
}

func (b *box) setClock(off time.Duration, synchronised bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.off = off
	b.synchronised = synchronised
}

// reboot takes an hour.
func (b *box) reboot(off time.Duration) {
	b.stop()
	time.Sleep(time.Hour)
	b.setClock(off, false)
	b.boots++
	b.booted = time.Now()
	b.gateway.start()
}

// measure polls for three seconds, and returns the values.
func (b *box) measure() (values []int) {
	for range 60 {
		values = append(values, b.count)
		b.read = append(b.read, time.Now())
		b.pollFor(pollInterval)
	}
	return values
}

func (b *box) deliver() {
	b.restore()
	time.Sleep(40 * time.Second)
}

// expect wants every message of the values to be off by so much.
func (b *box) expect(values []int, off time.Duration) {
	b.t.Helper()
	for _, value := range values {
		stamps := b.stampsOf(value)
		if len(stamps) == 0 {
			b.t.Fatalf("%d has not come", value)
		}
		for _, stamp := range stamps {
			if got := stamp.Sub(b.read[value]); (got - off).Abs() > time.Millisecond {
				b.t.Fatalf("%d is off by %v, not %v", value, got, off)
			}
		}
	}
}

func TestSamplesGetTheRightTimeWhenTheClockIsSet(t *testing.T) {
	for name, set := range map[string]func(b *box){
		"at once":           func(b *box) { b.setClock(0, false) },
		"after a restart":   func(b *box) { b.stop(); b.gateway.start(); b.setClock(0, false) },
		"after a kill":      func(b *box) { time.Sleep(time.Second); b.kill(b.uplink); b.gateway.start(); b.setClock(0, false) },
		"while it is down":  func(b *box) { b.stop(); b.setClock(0, false); b.gateway.start() },
		"before a new boot": func(b *box) { b.setClock(0, false); b.reboot(0) },
		"in two steps":      func(b *box) { b.setClock(-year/2, false); time.Sleep(2 * time.Second); b.setClock(0, false) },
	} {
		t.Run(name, func(t *testing.T) {
			inBox(t, func(b *box) {
				earlier := b.measure()
				b.reboot(-year)
				unset := b.measure()
				set(b)
				later := b.measure()
				b.deliver()
				b.expect(earlier, 0)
				b.expect(unset, 0)
				b.expect(later, 0)
			})
		})
	}
}

func TestTheLatestSampleGetsTheRightTimeToo(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		values := b.measure()
		time.Sleep(2 * time.Second)
		b.setClock(0, false)
		b.deliver()
		b.expect(values, 0)
	})
}

// The second boot shows the very times that the first has shown.
func TestAnEarlierBootIsNeverMoved(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		first := b.measure()
		b.reboot(-year - time.Hour - 3*time.Second)
		second := b.measure()
		b.setClock(0, false)
		b.deliver()
		b.expect(first, -year)
		b.expect(second, 0)
	})
}

func TestABoxThatStartsAtTheTimeOfItsShutdown(t *testing.T) {
	inBox(t, func(b *box) {
		earlier := b.measure()
		b.reboot(-time.Hour)
		values := b.measure()
		b.setClock(0, false)
		time.Sleep(3 * time.Second)
		b.setClock(0, true)
		time.Sleep(time.Second)
		b.deliver()
		b.expect(earlier, 0)
		b.expect(values, 0)
	})
}

func TestAClockThatWasRightIsNeverMoved(t *testing.T) {
	for _, synchronised := range []bool{false, true} {
		for _, step := range []time.Duration{time.Hour, -time.Hour} {
			inBox(t, func(b *box) {
				b.setClock(0, synchronised)
				before := b.measure()
				b.setClock(step, synchronised)
				after := b.measure()
				b.stop()
				b.gateway.start()
				b.deliver()
				b.expect(before, 0)
				b.expect(after, step)
			})
		}
	}
}

func TestASampleThatWasSentKeepsItsTime(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		stored := b.measure()
		b.deliver()
		b.mute()
		unconfirmed := b.measure()
		b.cut()
		b.setClock(0, false)
		b.deliver()
		b.expect(stored[:len(stored)-1], 0)
		// This one went on data at the connection.
		b.expect(stored[len(stored)-1:], -year)
		b.expect(unconfirmed, -year)
	})
}

// The sample is the latest at two connections, and in the spool.
func TestTheLatestSampleKeepsTheTimeOfItsFirstSending(t *testing.T) {
	for name, between := range map[string]func(b *box){
		"a new connection": func(b *box) { b.cut() },
		"a restart":        func(b *box) { b.cut(); b.stop(); b.gateway.start() },
		"a kill":           func(b *box) { b.kill(b.uplink); b.gateway.start() },
	} {
		t.Run(name, func(t *testing.T) {
			inBox(t, func(b *box) {
				b.reboot(-year)
				values := b.measure()
				b.deliver()
				between(b)
				b.restore()
				b.setClock(0, false)
				b.deliver()
				b.expect(values[:len(values)-1], 0)
				b.expect(values[len(values)-1:], -year)
			})
		})
	}
}

func TestAReplayedSampleKeepsItsTimeAcrossARestart(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		poll := pollOf(b.options.Devices[0], 1)
		poll.Samples[0].Time = b.options.Clock.At(time.Now())
		poll, _ = b.outbox.times.label(poll)
		other := pollOf(b.options.Devices[0], 2)
		other.Samples[0].Time = poll.Time()
		other.Timebase = poll.Timebase
		b.outbox.times.noteSent(poll, b.outbox.times.replayed)
		b.outbox.times.saveSent()
		b.stop()
		b.setClock(0, false)
		b.gateway.start()
		if got, _ := b.outbox.times.final(poll); !got.Time().Equal(poll.Time()) {
			t.Errorf("the one that was sent has moved to %v", got.Time())
		}
		if got, _ := b.outbox.times.final(other); !got.Time().Equal(poll.Time().Add(year)) {
			t.Errorf("another of the same millisecond has the time %v", got.Time())
		}
	})
}

func TestOnlyTheNewestSentSamplesAreRemembered(t *testing.T) {
	facts := state.NoFacts()
	sent := loadSentSet(facts, "sent")
	const last = 2 * keptChunks * marksPerChunk
	for m := mark(1); m <= last; m++ {
		sent.add(m)
		if m%5000 == 0 || m == last {
			sent.save()
		}
	}
	for chunks, set := range map[mark]*sentSet{keptChunks: sent, savedChunks: loadSentSet(facts, "sent")} {
		for m := mark(1); m <= last; m++ {
			if want := m > last-chunks*marksPerChunk; set.marks[m] != want {
				t.Fatalf("of %d chunks, mark %d is there: %v", chunks, m, !want)
			}
		}
	}
	sent.clear()
	if left := sent.kind.Keys(facts); len(left) > 0 {
		t.Errorf("%q are left", left)
	}
}

// The window would have ended ten minutes later, by the old clock.
func TestAWindowThatTheSettingCutsShortGetsTheTimeOfThat(t *testing.T) {
	for _, restart := range []bool{false, true} {
		inBox(t, func(b *box) {
			b.reboot(-year)
			end := b.options.Clock.At(time.Now()).Add(10 * time.Minute)
			if restart {
				b.stop()
				b.setClock(0, false)
				b.gateway.start()
			} else {
				b.setClock(0, false)
			}
			poll := pollOf(b.options.Devices[0], 0)
			poll.Samples[0].Time = end
			poll.Samples[0].AtWindowEnd = true
			b.read = append(b.read, time.Now())
			b.Poll(poll)
			b.deliver()
			b.expect([]int{0}, 0)
		})
	}
}

func TestASampleFromBetweenTwoStepsIsNotTakenForOneOfTheUnsetClock(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		b.setClock(0, true)
		time.Sleep(time.Minute)
		const off = -2 * time.Hour
		poll := pollOf(b.options.Devices[0], 0)
		poll.Samples[0].Time = time.Now().Add(off)
		b.read = append(b.read, time.Now())
		b.Poll(poll)
		b.deliver()
		b.expect([]int{0}, off)
	})
}

func TestASavedTimeInTheFutureIsGivenUp(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(50 * year)
		b.reboot(0)
		isUnset := func() bool { unset, _ := b.outbox.times.verdict(); return unset }
		time.Sleep(patience - time.Minute)
		if !isUnset() {
			t.Error("it was given up too soon")
		}
		time.Sleep(2 * time.Minute)
		if isUnset() {
			t.Error("the clock is still unset")
		}
		b.reboot(0)
		if isUnset() {
			t.Error("the clock is unset again at the next boot")
		}
	})
}

func TestAClockThatIsSetAfterHoursStillCorrectsTheSamples(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		values := b.measure()
		time.Sleep(patience + time.Minute)
		b.setClock(0, false)
		b.deliver()
		b.expect(values, 0)
	})
}

// The fixture must never be written again.
func TestOpensTheFirstSentSamples(t *testing.T) {
	stored, err := os.ReadFile("testdata/sent-fact.json")
	harness.Must(t, err)
	facts := state.NoFacts()
	harness.Must(t, state.Kind[json.RawMessage]{Name: "sent"}.Put(facts, "000000000000", stored))
	poll := point.Poll{Device: &point.Device{Name: "m"}, Timebase: 7}
	sample := point.Sample{Point: &point.Point{Name: "p"}, Value: point.Int(3), Time: time.UnixMilli(5)}
	if !newTimekeeper(facts, nil, nil, zap.NewNop()).wasSent(poll, sample) {
		t.Error("its sample is not known")
	}
}

func TestAPollThatWasPartlySentIsReplayedWithBothTimes(t *testing.T) {
	device := numbers("m", 3)
	box := newTestOutbox(config.FormatDevice, device)
	poll := pollOf(device, 1)
	poll.Timebase = 7
	old := poll.Time()
	box.times.sentLive.add(markOf(poll, poll.Samples[2]))
	box.times.record.Shifts = []shift{{ID: poll.Timebase, Millis: year.Milliseconds()}}
	box.replay.waiting.push(spool.Stored{Poll: poll, End: 3})

	var out format.Out
	box.compose(&out, room{any: 10, replay: 10})
	var got []string
	for _, m := range out.Messages {
		got = append(got, string(m.Payload))
	}
	want := []string{
		fmt.Sprintf(`{"ts":%q,"values":{"p0":1,"p1":1}}`, old.Add(year).UTC().Format(point.TimeLayout)),
		fmt.Sprintf(`{"ts":%q,"values":{"p2":1}}`, old.UTC().Format(point.TimeLayout)),
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// After a hang-up each point's message goes alone, and p0 has its turn only after the clock is set.
func TestASampleThatWaitsForItsTurnAfterAHangUpGetsTheRightTime(t *testing.T) {
	inBox(t, func(b *box) {
		device := numbers("m", 50)
		b.restartSuspecting(device, func() hangUps {
			return hangUps{suspects: map[string]bool{}, passed: map[string]int{}, charge: charge{forbids: true}}
		})

		poll := pollOf(device, 0)
		b.read = append(b.read, time.Now())
		slices.Reverse(poll.Samples)
		for i := range poll.Samples {
			poll.Samples[i].Time = b.options.Clock.At(time.Now())
		}
		b.Poll(poll)
		time.Sleep(5 * time.Second)
		b.restore()
		for !b.hearing.Load() {
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(10 * b.roundTrip)
		b.setClock(0, false)
		b.deliver()
		b.expect([]int{0}, 0)
	})
}

// restartSuspecting boots with an unset clock, and a broker that has hung up before.
func (b *box) restartSuspecting(device *point.Device, suspicion func() hangUps) {
	b.stop()
	b.options.Devices = []*point.Device{device}
	b.options.Connect = func(ctx context.Context, o mqtt.Options) (mqtt.Conn, error) {
		conn, err := b.connect(ctx, o)
		if err == nil {
			b.current.brokers[0].hangUps = suspicion()
		}
		return conn, err
	}
	b.gateway.start()
	b.reboot(-year)
}

// p1 goes at once, and p0 must wait for the answer to that.
func TestASampleThatWaitsToGoAloneGetsTheRightTime(t *testing.T) {
	inBox(t, func(b *box) {
		device := numbers("m", 2)
		b.restartSuspecting(device, func() hangUps {
			return hangUps{suspects: map[string]bool{b.dataTopic(device, 0): true}, passed: map[string]int{}, proven: true, guess: guess{until: time.Now().Add(time.Hour)}}
		})
		b.deliver()
		poll := pollOf(device, 0)
		b.read = append(b.read, time.Now())
		slices.Reverse(poll.Samples)
		for i := range poll.Samples {
			poll.Samples[i].Time = b.options.Clock.At(time.Now())
		}
		b.Poll(poll)
		time.Sleep(b.roundTrip / 2)
		b.setClock(0, false)
		b.deliver()
		b.expect([]int{0}, 0)
	})
}

func (b *box) dataTopic(device *point.Device, index int) string {
	return b.options.MQTT.TopicsOf(b.options.ID).Data(device, device.Points[index])
}

func TestASampleThatWasWithheldGetsTheRightTime(t *testing.T) {
	inBox(t, func(b *box) {
		device := b.options.Devices[0]
		b.restartSuspecting(device, func() hangUps {
			banned := guess{until: time.Now().Add(time.Minute), withheld: map[string]ban{b.dataTopic(device, 0): {refusal: mqtt.ErrRefused}}}
			return hangUps{suspects: map[string]bool{}, passed: map[string]int{}, proven: true, guess: banned}
		})
		b.deliver()
		values := b.measure()
		b.setClock(0, false)
		time.Sleep(2 * time.Minute)
		b.expect(values, 0)
	})
}

func TestAReplayWaitsAtMostAMinuteForTheClock(t *testing.T) {
	inBox(t, func(b *box) {
		b.reboot(-year)
		values := b.measure()
		b.restore()
		for !b.hearing.Load() {
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(20 * time.Second)
		b.cut()
		b.restore()
		time.Sleep(30 * time.Second)
		if b.replayed() > 0 {
			t.Error("it did not wait")
		}
		time.Sleep(10 * time.Second)
		b.expect(values, -year)
	})
}

func TestTheLargestClockRecordCanBeStored(t *testing.T) {
	longest := time.Date(2026, 3, 1, 8, 0, 0, 999_999_999, time.FixedZone("", 9*3600))
	harness.Must(t, clockFact.Put(state.NoFacts(), "", clockRecord{
		Boot:    strings.Repeat("b", 36),
		Seen:    longest,
		Behind:  longest,
		FoundAt: math.MaxInt64,
		Open:    slices.Repeat([]openTimebase{{ID: math.MaxUint64, Booted: longest}}, maxTimebases),
		Shifts:  slices.Repeat([]shift{{ID: math.MaxUint64, Millis: math.MinInt64, Until: longest.UnixMilli()}}, maxTimebases),
	}))
}

// The fixture must never be written again.
func TestOpensTheFirstClockRecord(t *testing.T) {
	stored, err := os.ReadFile("testdata/clock-fact.json")
	harness.Must(t, err)
	facts := state.NoFacts()
	harness.Must(t, state.Kind[json.RawMessage]{Name: "clock"}.Put(facts, "", stored))
	k := newTimekeeper(facts, nil, nil, zap.NewNop())
	poll := point.Poll{Device: &point.Device{}, Timebase: 7, Samples: []point.Sample{{Point: &point.Point{}, Time: time.UnixMilli(5)}}}
	if got, _ := k.final(poll); got.Time().UnixMilli() != 3_600_005 {
		t.Errorf("the time is %v", got.Time())
	}
}
