package values

import (
	"strings"
	"testing"
	"time"
)

// try puts a site on trial, and returns its way back.
func (p *plant) try(port, devices string) (wayBack func()) {
	before := p.site
	p.putOnTrial(p.parse("", port, devices))
	return func() { p.putInForce(before) }
}

type trial struct{ port, devices string }

// trialsOf lacks or changes the device m, its point a, or what follows from that.
func trialsOf(devices string) map[string]trial {
	return map[string]trial{
		"no device":     {port: usualPort, devices: strings.Replace(meter(a), "name: m", "name: other", 1)},
		"no point":      {port: usualPort, devices: meter(a)},
		"other slave":   {port: usualPort, devices: strings.Replace(devices, "slave: 1", "slave: 2", 1)},
		"other address": {port: usualPort, devices: strings.Replace(devices, "30001", "30002", 1)},
		"other scale":   {port: usualPort, devices: strings.Replace(devices, "30001", "30001, scale: 2", 1)},
		"other port":    {port: "tcp://elsewhere", devices: devices},
	}
}

// run polls m/a during the trial, if there is such a point.
func (tr trial) run(p *plant, readings string) (wayBack func()) {
	wayBack = p.try(tr.port, tr.devices)
	if _, err := p.site.Find("m"); err == nil {
		p.series(readings)
	} else {
		time.Sleep(time.Duration(len(strings.Fields(readings))) * time.Second)
	}
	return wayBack
}

func TestATrialClearsNoAlarm(t *testing.T) {
	devices := meter(a + heldAlarm)
	trials := trialsOf(devices)
	trials["other expr"] = trial{port: usualPort, devices: strings.Replace(devices, "180", "200", 1)}
	trials["other clear"] = trial{port: usualPort, devices: strings.Replace(devices, "170", "179", 1)}
	wayOuts := map[string]func(p *plant, wayBack func()){
		"way back": func(_ *plant, wayBack func()) { wayBack() },
		"kill after the way back": func(p *plant, wayBack func()) {
			wayBack()
			p.kill()
			p.start(devices)
		},
		"stop after the way back": func(p *plant, wayBack func()) {
			wayBack()
			p.Stop()
			p.start(devices)
		},
		"stop on trial": func(p *plant, _ func()) {
			p.Stop()
			p.start(devices)
		},
		"kill on trial, and an edited file": func(p *plant, _ func()) {
			p.kill()
			p.start(devices + " ")
		},
	}
	for name, tr := range trials {
		for ending, end := range wayOuts {
			t.Run(name+", "+ending, func(t *testing.T) {
				inVirtualTime(t, devices, func(p *plant) {
					p.series("190 190 190 175")
					wayBack := tr.run(p, repeat("100", 70))
					p.take("m/high")
					end(p, wayBack)
					p.series("175 160")
					p.expect("m/high", "1 0")
				})
			})
		}
	}
}

func TestATrialNeitherRaisesAnAlarmNorRestartsItsDelay(t *testing.T) {
	devices := meter(a + heldAlarm)
	for name, tr := range trialsOf(devices) {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series("175")
				wayBack := tr.run(p, "190 190 190")
				p.take("m/high")
				wayBack()
				p.series("175 190")
				p.expect("m/high", "0")

				wayBack = tr.run(p, "100")
				p.take("m/high")
				wayBack()
				p.series("190")
				p.expect("m/high", "1")
			})
		})
	}
}

func TestAnAlarmThatATrialLeavesAloneGoesOn(t *testing.T) {
	devices := meter(a + heldAlarm)
	relabelled := strings.Replace(devices, "30001", "30001, label: Level", 1)
	for readings, want := range map[[2]string]string{{"190 190 190", "160"}: "0", {"160", "190 190 190"}: "1"} {
		inVirtualTime(t, devices, func(p *plant) {
			p.series(readings[0])
			wayBack := p.try(usualPort, relabelled)
			p.series(readings[1])
			p.take("m/high")
			wayBack()
			p.series("175")
			p.expect("m/high", want)
		})
	}
}

func TestWhatATrialHasComputedClearsNoAlarm(t *testing.T) {
	devices := meter(a+"{name: high, expr: s.level > 180, clear: s.level < 170, alarm: true}") +
		", {name: s, driver: computed, points: [{name: level, expr: m.a}]}"
	inVirtualTime(t, devices, func(p *plant) {
		p.series("190")
		wayBack := trialsOf(devices)["other slave"].run(p, "100")
		p.take("m/high")
		wayBack()
		p.series("175")
		p.expect("m/high", "1")
	})
}

func TestALatePollFromATrialsPortClearsNoAlarm(t *testing.T) {
	devices := meter(a + heldAlarm)
	inVirtualTime(t, devices, func(p *plant) {
		p.series("190 190 190")
		before := p.site
		p.try("tcp://elsewhere", devices)
		p.take("m/high")
		p.Switch(before.After(p.site), false)
		p.series("100")
		p.Follow()
		p.series("175")
		p.expect("m/high", "1")
	})
}

func TestReadOnlyClearsNoAlarm(t *testing.T) {
	devices := meter(a + "{name: out, register: 40001, writable: true, failsafe: 0}, " + heldAlarm)
	inVirtualTime(t, devices, func(p *plant) {
		p.series("190 190 190")
		p.putInForce(p.parse("read_only: true, ", usualPort, devices))
		p.series("175")
		p.reload(devices)
		p.series("175")
		p.expect("m/high", "0 1")
	})
}

func TestAReloadThatStaysBringsNoAlarmBack(t *testing.T) {
	devices := meter(a + heldAlarm)
	sooner := strings.Replace(devices, "170", "179", 1)
	inVirtualTime(t, devices, func(p *plant) {
		p.series("190 190 190")
		p.reload(sooner)
		p.series("175")
		p.Stop()
		p.take("m/high")
		p.start(sooner)
		p.series("180")
		p.expect("m/high", "0")

		p.series("190 190 190")
		p.reload(meter(a))
		p.reload(sooner)
		p.take("m/high")
		p.series("180")
		p.expect("m/high", "0")
	})
}

func TestATotalLosesNothingToATrialAndNeverFalls(t *testing.T) {
	devices := total("counter: {max_rate: 10/s}")
	for name, tr := range trialsOf(devices) {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series("65530 4")
				wayBack := tr.run(p, repeat("9000", 12)+"9002")
				p.take("m/a")
				wayBack()
				p.series("30 31")
				p.expect("m/a", "65566 65567")
			})
		})
	}
	inVirtualTime(t, devices, func(p *plant) {
		p.series("100")
		wayBack := trialsOf(devices)["other slave"].run(p, "9000 9010")
		wayBack()
		p.Stop()
		p.start(devices)
		p.series("102 103")
		p.expect("m/a", "100 110 111")
	})
}

func TestAnOpenWindowOutlastsATrial(t *testing.T) {
	devices := meter(windowed("30s"))
	trials := trialsOf(devices)
	trials["other length"] = trial{port: usualPort, devices: meter(windowed("1h"))}
	for name, tr := range trials {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series(repeat("10", 14))
				tr.run(p, "900 900")()
				p.series(repeat("30", 14))
				p.expect("m/mean", "20")
				p.expect("m/max", "30")
				p.expect("m/rise", "20")
			})
		})
	}
}

func TestAWindowThatEndsDuringATrialIsPublishedOnce(t *testing.T) {
	devices := meter(windowed("10s"))
	for name, c := range map[string]struct{ devices, want string }{
		"lacked":  {devices: meter(a), want: "2(partial) 7(partial)"},
		"shorter": {devices: meter(windowed("5s")), want: "5(partial) 4(partial)"},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series(repeat("10", 7) + "12")
				trial{port: usualPort, devices: c.devices}.run(p, "14 15 16 17")()
				p.series(repeat("19", 8))
				p.expect("m/rise", c.want)
			})
		})
	}
}
