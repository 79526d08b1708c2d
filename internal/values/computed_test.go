package values

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"gatewayd/internal/host/boot"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

// TestMain seeds the property tests; -rapid.seed=0 on the command line draws new cases.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.checks", "30") // each one syncs many times
	time.Local = time.UTC
	os.Exit(m.Run())
}

type failer interface {
	Helper()
	Fatalf(format string, arguments ...any)
}

// plant is a table with a site, a state folder, a disk that can fail and a wall clock that can step.
type plant struct {
	*Table
	t    failer
	dir  string
	site *site.Site
	logs *observer.ObservedLogs
	step atomic.Int64
	// diskFull refuses new room, and diskBroken every write.
	diskFull, diskBroken atomic.Bool
	boot                 boot.State

	mu       sync.Mutex
	reported map[string][]point.Sample
}

// meter is a device m with these points. Those that are read are named by their places in a poll.
func meter(points string) string {
	return "{name: m, driver: modbus, slave: 1, points: [" + points + "]}"
}

func startPlant(t failer, dir, devices string) *plant {
	p := &plant{t: t, dir: dir, reported: map[string][]point.Sample{}}
	p.start(devices)
	return p
}

func (p *plant) start(devices string) {
	p.Table = NewTable(func(poll point.Poll) {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, s := range poll.Samples {
			if name := poll.Device.Name + "/" + s.Point.Name; s.Report {
				p.reported[name] = append(p.reported[name], s)
			}
		}
	})
	core, logs := observer.New(zap.InfoLevel)
	p.Log = zap.New(core)
	p.logs = logs
	p.site = &site.Site{}
	p.Clock = func(instant time.Time) time.Time { return instant.Add(time.Duration(p.step.Load())) }
	p.Boot = func() boot.State { return p.boot }
	p.Facts = state.ReadFacts(state.Folder{Path: p.dir, Fault: p.diskFault}, p.Log)
	p.Facts.Start()
	p.reload(devices)
}

func (p *plant) diskFault() error {
	switch {
	case p.diskBroken.Load():
		return syscall.EIO
	case p.diskFull.Load():
		return syscall.ENOSPC
	default:
		return nil
	}
}

func (p *plant) Stop() {
	p.Table.Stop()
	p.Facts.Close(context.Background())
}

const usualPort = "tcp://h"

func (p *plant) reload(devices string) { p.putInForce(p.parse("", usualPort, devices)) }

// parse takes further keys of the top level, each with its comma.
func (p *plant) parse(top, port, devices string) *site.Site {
	next, err := site.Parse("site.yaml", fmt.Appendf(nil, "{%sid: a, state_dir: %q, buses: [{name: b, port: %q, devices: [%s]}]}", top, p.dir, port, devices))
	if err != nil {
		p.t.Fatalf("%v", err)
	}
	return next
}

func (p *plant) putInForce(next *site.Site) {
	p.putOnTrial(next)
	p.Commit()
}

func (p *plant) putOnTrial(next *site.Site) {
	p.site = next.After(p.site)
	p.Switch(p.site, false)
	p.Follow()
}

// kill ends the table with nothing more written.
func (p *plant) kill() {
	p.diskBroken.Store(true)
	p.Stop()
	p.diskBroken.Store(false)
}

// poll gives a device a poll such as "a=1 b=dead c=9?", in which ? marks an uncertain value.
func (p *plant) poll(device, readings string) {
	d, _ := p.site.Find(device)
	var samples []point.Sample
	for reading := range strings.FieldsSeq(readings) {
		name, text, _ := strings.Cut(reading, "=")
		s := point.Sample{Point: d.Point(name).Info, Time: time.Now()}
		number, uncertain := strings.CutSuffix(text, "?")
		s.Value, _ = point.ParseNumber(number)
		switch {
		case text == "paused":
			s.Reason = point.Paused
		case s.Value.IsNull():
			s.Reason = point.NoReply
		case uncertain:
			s.Reason = point.OutOfRange
		}
		if s.Point.Form == point.FormFloat && !s.Value.IsNull() {
			s.Value = point.Float(s.Value.Float())
		}
		samples = append(samples, s)
	}
	p.Of(d.Info).Update(samples)
}

// series polls the point m/a once a second.
func (p *plant) series(readings string) {
	for reading := range strings.FieldsSeq(readings) {
		p.poll("m", "a="+reading)
		time.Sleep(time.Second)
	}
	synctest.Wait()
}

// take returns what has been reported of a point since the last time.
func (p *plant) take(name string) []point.Sample {
	p.mu.Lock()
	defer p.mu.Unlock()
	samples := p.reported[name]
	delete(p.reported, name)
	return samples
}

// expect holds what has been reported against a text such as "1 2(partial) input", in which repeats count once.
func (p *plant) expect(name, want string) {
	p.t.Helper()
	var shown []string
	for _, s := range p.take(name) {
		switch {
		case s.Reason.Bad():
			shown = append(shown, s.Reason.String())
		case s.Reason != point.None:
			shown = append(shown, fmt.Sprintf("%v(%v)", s.Value, s.Reason))
		default:
			shown = append(shown, s.Value.String())
		}
	}
	if got := strings.Join(slices.Compact(shown), " "); got != want {
		p.t.Fatalf("%s went %q, want %q", name, got, want)
	}
}

func inVirtualTime(t *testing.T, devices string, test func(p *plant)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := startPlant(t, t.TempDir(), devices)
		defer func() { p.Stop() }()
		test(p)
	})
}

const a = "{name: a, register: 30001}, "

func TestQualityFlowsAcrossDevices(t *testing.T) {
	const meters = "{name: m<slave>, driver: modbus, slave: 1-2, points: [{name: a, register: 30001, deadband: 50}]}, "
	const sum = "{name: s, driver: computed, points: [{name: twice, expr: 2 * sum}, {name: sum, expr: m1.a + m2.a, max: 500}"
	inVirtualTime(t, meters+sum+"]}", func(p *plant) {
		p.poll("m1", "a=100")
		p.expect("s/twice", "")
		for _, reading := range []string{"20", "21", "22?", "dead", "450"} {
			p.poll("m2", "a="+reading)
		}
		p.expect("s/twice", "240 242 244(out_of_range) input 1100(out_of_range)")

		// A point that a reload brings does not wait for a poll, which a dead meter never has.
		p.poll("m2", "a=dead")
		p.reload(meters + sum + ", {name: new, expr: m2.a}]}")
		p.expect("s/new", "input")
		p.poll("m2", "a=1")
		p.expect("s/twice", "input 202")
	})
}

func TestComputedPointsOfAPausedDeviceSaySo(t *testing.T) {
	devices := meter(a+"{name: twice, expr: 2 * a}, {name: peak, expr: twice, window: 2s, aggregate: max}") +
		", {name: site, driver: computed, points: [{name: sum, expr: m.a + 1}]}"
	inVirtualTime(t, devices, func(p *plant) {
		p.series("paused paused paused dead dead 4")
		p.expect("m/twice", "paused input 8")
		p.expect("m/peak", "paused input 8(partial)")
		p.expect("site/sum", "input 5")
	})
}

func TestPartsOfDifferentPollsAreNeverJoined(t *testing.T) {
	inVirtualTime(t, meter(`{name: kwh, register: 30001, report: never}, {name: mwh, register: 31001, report: never}, {name: slow, register: 32001, interval: 1h},
		{name: high, expr: 1000 * mwh}, {name: energy, expr: high + kwh + slow}`), func(p *plant) {
		for _, readings := range []string{"slow=0", "kwh=999 mwh=12", "kwh=0", "slow=0", "mwh=13", "kwh=1 mwh=13", "kwh=2 mwh=dead"} {
			p.poll("m", readings)
		}
		p.expect("m/energy", "12999 13001 input")
		p.expect("m/kwh", "")
	})
}

func TestAnAlarmWaitsAndDoesNotChatter(t *testing.T) {
	const high = "{name: high, expr: a > 180, clear: a < 170, delay: 2s, alarm: true}"
	inVirtualTime(t, meter(a+high), func(p *plant) {
		listed := func(want string) {
			t.Helper()
			var got string
			for _, alarm := range p.Alarms(p.site.Devices) {
				got += fmt.Sprint(alarm.Point, " ", alarm.Active, " ", alarm.Reason)
			}
			if got != want {
				t.Errorf("the alarms are %q, want %q", got, want)
			}
		}
		listed("high false ")
		p.series("190 190 100 190 190 dead 190 190")
		p.expect("m/high", "0 input 0")
		listed("")
		p.series("190 175 185 dead")
		listed("high false input")
		p.reload(meter(a + high + ", {name: b, register: 30002}"))
		p.series("175")
		listed("high true ")
		p.series("160 175")
		p.expect("m/high", "1 input 1 0")
	})
}

func TestAResultIsConvertedLikeAReading(t *testing.T) {
	inVirtualTime(t, meter(a+`{name: volume, expr: a / 1000, from: [0, 0.5, 1.5, 2], to: [0, 1.8, 7.6, 9.4]}, {name: third, expr: a / 3, decimals: 1},
		{name: scaled, expr: a, scale: 0.1, offset: -0.7, deadband: 100}`), func(p *plant) {
		p.series("0 1000 1001 2000 2500")
		p.expect("m/volume", "0 4.7 4.7058 9.4 9.4(out_of_range)")
		p.expect("m/third", "0 333.3 333.7 666.7 833.3")
		p.expect("m/scaled", "-0.7 99.3 199.3")
	})
}

func BenchmarkPoll(b *testing.B) {
	const count = 100
	for name, text := range map[string]string{"read": "", "computed": "{name: c%d, expr: r%[1]d * 1.5 + r0},", "counters": "{name: c%d, expr: r%[1]d, counter: {max_rate: 1/s}},"} {
		b.Run(name, func(b *testing.B) {
			var points strings.Builder
			for i := range count {
				fmt.Fprintf(&points, "{name: r%d, table: input, address: %[1]d, scale: 0.01},", i)
				if text != "" {
					fmt.Fprintf(&points, text, i)
				}
			}
			p := startPlant(b, b.TempDir(), meter(points.String()))
			defer p.Stop()
			p.publish = func(point.Poll) {}
			p.Clock = nil
			d, _ := p.site.Find("m")
			for read := d.Readable(); b.Loop(); {
				samples := make([]point.Sample, count)
				now := time.Now()
				for i := range samples {
					samples[i] = point.Sample{Point: read[i].Info, Value: point.Float(float64(23773+i) / 100), Time: now}
				}
				p.Of(d.Info).Update(samples)
			}
		})
	}
}
