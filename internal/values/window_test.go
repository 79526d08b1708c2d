package values

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"gatewayd/internal/point"
)

func windowed(length string) string {
	var points string
	for _, aggregate := range []string{"mean", "min", "max", "rise"} {
		points += fmt.Sprintf("{name: %s, expr: a, window: %s, aggregate: %[1]s}, ", aggregate, length)
	}
	return a + points
}

func TestWindowsWeighByTimeAndLeaveOutBadTime(t *testing.T) {
	inVirtualTime(t, meter(windowed("10s")+"{name: peak, expr: mean, window: 20s, aggregate: max}, {name: duty, expr: a > 50, window: 10s, aggregate: mean}"), func(p *plant) {
		p.series(repeat("100", 2))
		p.poll("m", "a=20")
		time.Sleep(8 * time.Second)
		p.series("30 dead" + repeat("30", 8) + repeat("dead", 20) + repeat("dead", 5) + repeat("10", 5) + "10 12?" + repeat("10", 8))
		p.expect("m/mean", "36 30 input 10(partial) 10.2(out_of_range)")
		p.expect("m/min", "20 30 input 10(partial) 10(out_of_range)")
		p.expect("m/rise", "-80 10(partial) input -20(partial) 0(out_of_range)")
		p.expect("m/duty", "0.2 0 input 0(partial) 0(out_of_range)")
		p.expect("m/peak", "36 input 10.2(partial)")
		samples := p.take("m/max")
		for i, s := range samples {
			if want := time.Date(2000, 1, 1, 0, 0, 10*(i+1), 0, time.UTC); !s.Time.Equal(want) || len(samples) != 6 {
				t.Errorf("sample %d of %d is stamped %v", i, len(samples), s.Time)
			}
			if !s.AtWindowEnd {
				t.Errorf("sample %d does not say that its time is a window's end", i)
			}
		}
	})
}

func TestAWildReadingOfATotalIsInNoWindow(t *testing.T) {
	devices := strings.Replace(meter(windowed("2s")), "register: 30001", "register: 30001, unit: kWh", 1)
	inVirtualTime(t, devices, func(p *plant) {
		p.series("40 41 42 60000? 60000? 60000? 44 45")
		p.expect("m/rise", "1 1(partial) input 3(partial)")
		p.expect("m/max", "41 42(partial) input 45")
	})
}

func TestARiseFromAnUncertainValueIsUncertain(t *testing.T) {
	inVirtualTime(t, meter(windowed("2s")), func(p *plant) {
		p.series("40 900? dead dead 44 45 46 47")
		p.expect("m/rise", "860(out_of_range) input -855(out_of_range) 2")
	})
}

func TestARiseThatStartsLongBeforeItsWindowIsPartial(t *testing.T) {
	for interval, want := range map[string]string{"1s": "1 10(partial)", "10s": "1 10"} {
		devices := strings.Replace(meter(windowed("10s")), "register: 30001", "register: 30001, interval: "+interval, 1)
		inVirtualTime(t, devices, func(p *plant) {
			p.series("40 41")
			time.Sleep(9 * time.Second)
			p.series("51")
			time.Sleep(9 * time.Second)
			p.expect("m/rise", want)
		})
	}
}

func TestARiseIsNeverCountedTwice(t *testing.T) {
	devices := meter(windowed("2s"))
	inVirtualTime(t, devices, func(p *plant) {
		p.series("10 11")
		p.Stop()
		p.start(devices)
		p.series("20 21")
		p.kill()
		p.start(devices)
		p.series("30 32")
		p.reload(meter("{name: a, register: 30001, scale: 100}, " + windowed("2s")[len(a):]))
		p.series("3200 3500")
		p.expect("m/rise", "1 10 11 300")
	})
}

func TestAPollThatAReloadFindsOnTheWireIsInTheWindow(t *testing.T) {
	for name, c := range map[string]struct{ port, input, mean, peak string }{
		"a new label": {port: usualPort, input: "label: New", mean: "30", peak: "90"},
		"a new port":  {port: "tcp://other", input: "label: New", mean: "30", peak: "90"},
		"a new scale": {port: usualPort, input: "scale: 2", mean: "10(partial)", peak: "10(partial)"},
	} {
		t.Run(name, func(t *testing.T) {
			devices := meter(windowed("4s"))
			inVirtualTime(t, devices, func(p *plant) {
				p.series("10")
				replaced, _ := p.site.Find("m")
				late := p.Of(replaced.Info)
				p.putInForce(p.parse("", c.port, strings.Replace(devices, "register: 30001", "register: 30001, "+c.input, 1)))
				late.Update([]point.Sample{{Point: replaced.Points[0].Info, Value: point.Int(90), Time: time.Now()}})
				time.Sleep(time.Second)
				p.series("10 10")
				p.expect("m/mean", c.mean)
				p.expect("m/max", c.peak)
			})
		})
	}
}

var endings = map[string]func(*plant){"stop": (*plant).Stop, "kill": (*plant).kill}

func TestAnOpenWindowGoesOnAfterARestart(t *testing.T) {
	devices := meter(windowed("60s"))
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series("5" + repeat("35", 27) + "35")
				p.poll("m", "a=35")
				end(p)
				time.Sleep(2 * time.Second)
				p.start(devices)
				p.series("95" + repeat("65", 28))
				p.expect("m/mean", "50")
				p.expect("m/min", "5")
				p.expect("m/max", "95")
				p.expect("m/rise", "60")
			})
		})
	}
}

func TestAWindowThatEndsInADowntimeIsPublishedOnceAtTheStart(t *testing.T) {
	devices := meter(windowed("20s") + "{name: peak, expr: mean, window: 40s, aggregate: max}")
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				began := time.Now()
				p.series("10" + repeat("20", 18))
				p.poll("m", "a=20")
				end(p)
				time.Sleep(81 * time.Second)
				for range 2 {
					p.start(devices)
					end(p)
				}
				p.start(devices)
				for name, ends := range map[string]time.Duration{"m/max": 20 * time.Second, "m/peak": 40 * time.Second} {
					if got := p.take(name); len(got) != 1 || got[0].Reason != point.Partial || !got[0].Time.Equal(began.Add(ends)) {
						t.Errorf("%s gave %+v", name, got)
					}
				}
				p.series(repeat("90", 20) + repeat("95", 20))
				p.expect("m/rise", "10(partial) 70(partial) 5")
			})
		})
	}
}

func TestAWindowWaitsForAClockThatIsNotSetYet(t *testing.T) {
	devices := meter(windowed("60s"))
	inVirtualTime(t, devices, func(p *plant) {
		began := time.Now()
		p.series("10 20")
		p.kill()
		p.step.Store(int64(-1000 * time.Hour))
		p.start(devices)
		p.series("30 30 30")
		p.step.Store(0)
		p.series(repeat("40", 55))
		if got := p.take("m/rise"); len(got) != 1 || got[0].Value.Int() != 30 || !got[0].Time.Equal(began.Add(time.Minute)) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAnOpenWindowOutlastsAKillDuringATrial(t *testing.T) {
	devices := meter(windowed("30s"))
	inVirtualTime(t, devices, func(p *plant) {
		p.series("5" + repeat("10", 13))
		trial{port: usualPort, devices: meter(a)}.run(p, "900")
		p.kill()
		p.start(devices)
		p.series(repeat("30", 15))
		p.expect("m/rise", "25")
	})
}

func TestAComputedPointNeverGoesBackInTime(t *testing.T) {
	devices := meter(a+"{name: sum, expr: a + n.a}") + ", {name: n, driver: modbus, slave: 2, points: [" + a + "]}"
	inVirtualTime(t, devices, func(p *plant) {
		p.series("1")
		asked := time.Now()
		time.Sleep(time.Second)
		p.poll("n", "a=2")
		m, _ := p.site.Find("m")
		p.Of(m.Info).Update([]point.Sample{{Point: m.Points[0].Info, Value: point.Int(3), Time: asked}})
		if got := p.take("m/sum"); len(got) != 2 || got[1].Value.Int() != 5 || !got[1].Time.Equal(time.Now()) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAReloadLendsNoTimeToAPollThatWasOnItsWay(t *testing.T) {
	inVirtualTime(t, meter(a+"{name: twice, expr: a * 2}"), func(p *plant) {
		read := time.Now()
		time.Sleep(time.Second)
		p.Follow()
		m, _ := p.site.Find("m")
		p.Of(m.Info).Update([]point.Sample{{Point: m.Points[0].Info, Value: point.Int(3), Time: read}})
		if got := p.take("m/twice"); len(got) != 1 || !got[0].Time.Equal(read) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestWindowsEndByTheLocalClock(t *testing.T) {
	for _, c := range []struct {
		zone, now string
		length    time.Duration
		want      string
	}{
		{"Asia/Kolkata", "2026-03-01T10:00:00+05:30", time.Hour, "2026-03-01T11:00:00+05:30"},
		{"Europe/Berlin", "2026-03-29T00:00:00+01:00", 24 * time.Hour, "2026-03-30T00:00:00+02:00"},
		{"Europe/Berlin", "2026-10-25T00:00:00+02:00", 24 * time.Hour, "2026-10-26T00:00:00+01:00"},
		{"Europe/Berlin", "2026-10-25T02:50:00+02:00", 15 * time.Minute, "2026-10-25T02:00:00+01:00"},
	} {
		zone, _ := time.LoadLocation(c.zone)
		now, _ := time.Parse(time.RFC3339, c.now)
		if got := nextMultiple(now.In(zone), c.length).In(zone).Format(time.RFC3339); got != c.want {
			t.Errorf("%v after %s in %s ends at %s", c.length, c.now, c.zone, got)
		}
	}
}

func TestWindowsAddUpThroughOutagesAndClockSteps(t *testing.T) {
	const length = 10 * time.Second
	devices := meter(windowed("10s"))
	rapid.Check(t, func(rt *rapid.T) {
		rapid.SyncTest(rt, func(rt *rapid.T) {
			p := startPlant(rt, t.TempDir(), devices)
			defer func() { p.Stop() }()
			reading := 0
			steppedFar := false
			p.poll("m", "a=0")
			for step := range rapid.IntRange(1, 60).Draw(rt, "steps") {
				time.Sleep(time.Duration(rapid.IntRange(1, 15000).Draw(rt, "milliseconds")) * time.Millisecond)
				reading += rapid.IntRange(0, 9).Draw(rt, "rise")
				switch rapid.SampledFrom([]string{"poll", "poll", "poll", "dead", "small step", "large step", "reload", "restart", "kill"}).Draw(rt, "event") {
				case "poll":
					p.poll("m", fmt.Sprint("a=", reading))
				case "dead":
					p.poll("m", "a=dead")
				case "small step":
					p.step.Add(rapid.Int64Range(int64(-length/2), int64(length)).Draw(rt, "step"))
					time.Sleep(length)
				case "large step":
					p.step.Add(rapid.Int64Range(-1e15, 1e15).Draw(rt, "step"))
					steppedFar = true
				case "reload":
					p.reload(meter(windowed("10s") + fmt.Sprintf("{name: n%d, register: 30002}", step)))
				case "restart":
					p.Stop()
					p.start(devices)
				case "kill":
					synctest.Wait()
					p.kill()
					p.start(devices)
				}
			}
			p.poll("m", fmt.Sprint("a=", reading))
			time.Sleep(3 * length)
			synctest.Wait()

			var sum int64
			var last time.Time
			for _, s := range p.take("m/rise") {
				if s.Time.UnixNano()%int64(length) != 0 || !steppedFar && !s.Time.After(last) || s.Value.Int() < 0 {
					rt.Fatalf("%v at %v follows %v", s.Value, s.Time, last)
				}
				sum += s.Value.Int()
				last = s.Time
			}
			if sum != int64(reading) {
				rt.Fatalf("the rises add up to %d, and the meter rose by %d", sum, reading)
			}
			lowest := p.take("m/min")
			highest := p.take("m/max")
			for i, mean := range p.take("m/mean") {
				if mean.Value.Compare(lowest[i].Value) < 0 || mean.Value.Compare(highest[i].Value) > 0 || mean.Reason.Bad() != (mean.Reason == point.Input) {
					rt.Fatalf("the mean %v (%v) is of values from %v to %v", mean.Value, mean.Reason, lowest[i].Value, highest[i].Value)
				}
			}
		})
	})
}
