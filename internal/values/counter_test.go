package values

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"gatewayd/internal/point"
)

func total(keys string) string { return meter("{name: a, register: 30001, " + keys + "}") }

func repeat(reading string, polls int) string { return strings.Repeat(" "+reading+" ", polls) }

func TestCounters(t *testing.T) {
	const whole, tenths = "counter: {max_rate: 10/s}", "scale: 0.1, counter: {max_rate: 1/s}"
	for name, c := range map[string]struct{ keys, readings, want string }{
		"wraps":                 {"type: uint32, counter: {max_rate: 60/s}", "4294967283 37", "4294967283 4294967333"},
		"wraps, scaled":         {tenths, "6553.4 0.1 0.3", "6553.4 6553.7 6553.9"},
		"wraps, signed":         {"type: int16, " + whole, "32767 -32766", "32767 32770"},
		"wraps, as a dial":      {"counter: {max_rate: 10/s, wraps_at: 10000}", "9998 3", "9998 10003"},
		"a float never wraps":   {"type: float32, " + whole, "65535.5 0.5", "65535.5 implausible"},
		"no wrap past half":     {"counter: {max_rate: 10/s, wraps_at: 100}", "98" + repeat("dead", 4) + "2", "98 no_reply implausible"},
		"steps back":            {tenths, "215.7 215.6 215.8 0 215.9", "215.7 implausible 215.8 implausible 215.9"},
		"moves in steps":        {whole, repeat("5", 30) + "305 305 327 328 328", "5 305 implausible 305 328"},
		"counts on from a step": {whole, repeat("5", 30) + "205 210 215", "5 210 215"},
		"one wild, idle":        {whole, repeat("5", 30) + "205 5 6 205 6", "5 6 implausible 6"},
		"two wild, idle":        {whole, repeat("5", 30) + "105 205 5 6", "5 6"},
		"wild twice, idle":      {whole, repeat("5", 30) + "205 5 205 9000 205 5", "5 implausible 5"},
		"wild wrap, idle":       {whole, repeat("65500", 30) + "100 65500", "65500"},
		"rose while dead":       {whole, "5" + repeat("dead", 30) + "205", "5 no_reply 205"},
		"wild like the old":     {whole, "5000" + repeat("0", 30) + "5200 1", "5000 implausible 5000 5001"},
		"one count is free":     {"counter: {max_rate: 1/d}", "5 6 8", "5 6 implausible"},
		"wild":                  {tenths, "4.4 4000? 4000? 4000? 4.5", "4.4 implausible 4.5"},
		"wild at first":         {tenths, repeat("4000?", 20) + "4.5", "implausible 4.5"},
		"replaced":              {whole, "5000" + repeat("3", 11) + "6", "5000 implausible 5000 5003"},
		"not yet replaced":      {whole, "5000" + repeat("3", 10), "5000 implausible"},
		"wild at random":        {whole, "5000" + repeat("3 3000", 20), "5000 implausible"},
		"0 all night":           {tenths, "215.7" + repeat("0", 600) + "215.8", "215.7 implausible 215.7 215.8"},
		"two false resets":      {whole, "5000" + repeat("0", 12) + repeat("40000", 12) + "5100 5100", "5000 implausible 5000 implausible 5000 5100"},
		"climbs past its old":   {whole, "20" + repeat("0", 11) + "10 19 21", "20 implausible 20 30 39 41"},
		"the old line ends":     {whole, "5000" + repeat("0", 11) + "1" + repeat("dead", 3600) + "2 9000", "5000 implausible 5000 5001 no_reply 5002 implausible"},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, total(c.keys), func(p *plant) {
				p.series(c.readings)
				p.expect("m/a", c.want)
			})
		})
	}
}

func TestATotalGoesOnThroughChangesOfConfiguration(t *testing.T) {
	inVirtualTime(t, total("counter: {max_rate: 10/s}"), func(p *plant) {
		p.series("65535 4")
		replaced, _ := p.site.Find("m")
		late := p.Of(replaced.Info)
		p.reload(total("counter: {max_rate: 20/s}, label: Water"))
		late.Update([]point.Sample{{Point: replaced.Points[0].Info, Value: point.Int(5), Time: time.Now()}})
		p.series("6")
		p.reload(total("scale: 0.1, counter: {max_rate: 20/s}"))
		p.series("0.6 0.9")
		p.reload(total("label: No counter"))
		p.reload(total("type: uint32, counter: {max_rate: 20/s}"))
		p.series("77 78")
		p.expect("m/a", "65535 65540 65542 65542.3 65543 65544")
		if logged := p.logs.FilterMessageSnippet("new address or scale").Len(); logged != 2 {
			t.Errorf("%d changes were logged", logged)
		}
	})
}

func TestATotalOutlastsAKillOnAFullDisk(t *testing.T) {
	devices := total("counter: {max_rate: 10/s}")
	inVirtualTime(t, devices, func(p *plant) {
		synctest.Wait()
		p.diskFull.Store(true)
		p.series("5000 5005")
		p.poll("m", "a=5010")
		p.kill()
		p.start(devices)
		p.series(repeat("0", 11) + "1")
		p.expect("m/a", "5000 5005 5010 implausible 5010 5011")
	})
}

func TestARiseInADowntimeOfUnknownLengthNeedsASecondPoll(t *testing.T) {
	devices := total("counter: {max_rate: 1/s}")
	for name, boot := range map[string]func(*plant){
		"the clock went back":   func(p *plant) { p.step.Store(int64(-24 * time.Hour)) },
		"the clock stood still": func(p *plant) { p.boot.ID = "second" },
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series("100 101")
				p.kill()
				boot(p)
				p.start(devices)
				p.series("50000 30000 30001 40000")
				p.expect("m/a", "100 101 30001 implausible")

				p.Stop()
				p.boot.ID = "third"
				p.boot.Synchronised = true
				p.start(devices)
				p.series("40000 40000")
				p.expect("m/a", "implausible")
			})
		})
	}
}

func TestOneWildReadingIsNoReturnToTheOldReadings(t *testing.T) {
	// By the old readings, they are behind the total, on it, just ahead, and far ahead.
	for _, wild := range []string{"5005", "5020", "5025", "5100"} {
		inVirtualTime(t, total("counter: {max_rate: 10/s}"), func(p *plant) {
			p.series("5000 " + repeat("0", 11) + "10 20 " + wild + " 30 40")
			p.expect("m/a", "5000 implausible 5000 5010 5020 5030 5040")
		})
	}
}

func TestASecondStartKnowsThatADowntimeWasOfUnknownLength(t *testing.T) {
	devices := total("counter: {max_rate: 1/s}")
	for name, between := range map[string]string{"a dead meter": devices, "no meter": meter("{name: b, register: 30001}")} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				p.series("100 101")
				p.kill()
				p.boot.ID = "second"
				p.start(between)
				synctest.Wait()
				p.kill()
				p.start(devices)
				p.series("30000 30001")
				p.expect("m/a", "100 101 30001")
			})
		})
	}
}

func TestAWildReadingOfAnIdleMeterIsNotCountedAfterAKill(t *testing.T) {
	devices := total("counter: {max_rate: 1/s}")
	for _, idle := range []int{10, 59, 62, 300} {
		inVirtualTime(t, devices, func(p *plant) {
			p.series(repeat("100", idle))
			p.kill()
			p.start(devices)
			p.series("105 100")
			p.expect("m/a", "100")
		})
	}
}

func TestATotalThatRestsSparesTheDisk(t *testing.T) {
	inVirtualTime(t, total("counter: {max_rate: 1/s}"), func(p *plant) {
		p.series(repeat("100", 100))
		p.diskBroken.Store(true)
		p.series(repeat("100", 1000))
		if p.logs.Len() > 0 {
			t.Errorf("the log has %v", p.logs.All())
		}
		p.series("101")
		if p.logs.FilterMessageSnippet("cannot save").Len() != 1 {
			t.Errorf("after a rise the log has %v", p.logs.All())
		}
	})
}

func TestTheRiseOfADowntimeIsInNoGoodWindowThoughItWaitsForAPoll(t *testing.T) {
	devices := meter("{name: a, register: 30001, counter: {max_rate: 10/s}}, {name: used, expr: a, window: 10s, aggregate: rise}")
	inVirtualTime(t, devices, func(p *plant) {
		p.series(repeat("100", 75))
		p.kill()
		time.Sleep(104 * time.Second)
		p.start(devices)
		p.take("m/used")
		p.series(repeat("900", 21))
		p.expect("m/used", "input 800(partial) 0")
	})
}

func TestAnOldFileThatStaysDoesNotSetATotalBack(t *testing.T) {
	devices := meter("{name: a, register: 30001, scale: 0.1, counter: {max_rate: 1/s}}")
	inVirtualTime(t, devices, func(p *plant) {
		fixture, err := os.ReadFile("testdata/totals-v1.json")
		if err != nil {
			t.Fatal(err)
		}
		startWithOldFile := func() {
			p.kill()
			if err := os.WriteFile(filepath.Join(p.dir, "totals.json"), fixture, 0o600); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Minute)
			p.start(devices)
		}
		startWithOldFile()
		p.step.Store(int64(-24 * time.Hour))
		p.series("0.9 1 1.5")
		p.expect("m/a", "6554.5 6554.6 6555.1")
		startWithOldFile()
		// The meter has been reset meanwhile.
		p.series(repeat("0", 12))
		if samples := p.take("m/a"); samples[len(samples)-1].Value.Float() != 6555.1 {
			t.Errorf("the total is %v, want 6555.1", samples[len(samples)-1].Value)
		}
	})
}

// The fixture was written by the first version. It must never be written again.
func TestOpensTotalsOfVersion1(t *testing.T) {
	devices := meter("{name: a, register: 30001, scale: 0.1, counter: {max_rate: 1/s}}, {name: used, expr: a, window: 2s, aggregate: rise}")
	fixture, err := os.ReadFile("testdata/totals-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ file, total, used, logged string }{
		{string(fixture), "6554.5 6554.6", "0.6(partial)", "back at its readings"},
		{string(fixture[:40]), "0.9 1", "0.1", "totals are lost"},
	} {
		inVirtualTime(t, devices, func(p *plant) {
			p.kill()
			// A folder of that version has no other file.
			p.dir = t.TempDir()
			if err := os.WriteFile(filepath.Join(p.dir, "totals.json"), []byte(c.file), 0o600); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Minute)
			p.start(devices)
			p.series("0.9 1")
			p.expect("m/a", c.total)
			p.expect("m/used", c.used)
			if _, err := os.Stat(filepath.Join(p.dir, "totals.json")); err == nil {
				t.Error("the old file is still there")
			}
			if logs := p.logs.All(); len(logs) != 1 || !strings.Contains(logs[0].Message, c.logged) {
				t.Errorf("the log has %v", logs)
			}
		})
	}
}

// The model meter is a uint16 that counts at most 10 a second. Each good total must be all that it has counted.
func TestCounterAgainstAModelMeter(t *testing.T) {
	const rate, wrap = 10, 1 << 16
	devices := total("counter: {max_rate: 10/s}")
	rapid.Check(t, func(rt *rapid.T) {
		rapid.SyncTest(rt, func(rt *rapid.T) {
			p := startPlant(rt, t.TempDir(), devices)
			defer func() { p.Stop() }()
			register := rapid.Int64Range(wrap-3000, wrap-1).Draw(rt, "first")
			truth := register
			count := func(seconds int64, busy bool) {
				time.Sleep(time.Duration(seconds) * time.Second)
				if busy {
					rise := rapid.Int64Range(1, rate*seconds).Draw(rt, "rise")
					register = (register + rise) % wrap
					truth += rise
				}
			}
			read := func() {
				p.series(fmt.Sprint(register))
				p.expect("m/a", fmt.Sprint(truth))
			}
			// wild is too far from the register for a rise or a wrap.
			wild := func() int64 { return (register + rapid.Int64Range(25000, 40000).Draw(rt, "wild")) % wrap }
			read()
			for resets, steps := 0, rapid.IntRange(1, 25).Draw(rt, "steps"); steps > 0; steps-- {
				switch rapid.SampledFrom([]string{"count", "step", "away", "glitch", "long glitch", "reset", "kill", "stop", "reload", "clock"}).Draw(rt, "event") {
				case "step":
					for range 20 {
						read()
					}
					register = (register + 20*rate) % wrap
					p.series(fmt.Sprint(register))
					p.expect("m/a", fmt.Sprint(truth))
					truth += 20 * rate
				case "away":
					p.series("dead")
					p.expect("m/a", "no_reply")
					count(300, true)
				case "glitch":
					p.series(repeat(fmt.Sprint(wild()), rapid.IntRange(1, 9).Draw(rt, "polls")))
					p.expect("m/a", "implausible")
				case "long glitch":
					// Soon after a reset, a wild reading may rightly be taken for the old meter's.
					if resets == 0 {
						p.series(repeat(fmt.Sprint(wild()), 15))
						p.expect("m/a", fmt.Sprint("implausible ", truth))
					}
				case "reset":
					register = wild()
					resets++
					p.series(repeat(fmt.Sprint(register), 11))
					p.expect("m/a", fmt.Sprint("implausible ", truth))
					for range 40 {
						count(100, true)
						read()
					}
				case "kill":
					p.kill()
					count(60, true)
					p.start(devices)
				case "stop":
					p.Stop()
					count(600, true)
					p.start(devices)
				case "reload":
					p.reload(total(fmt.Sprintf("counter: {max_rate: 10/s}, label: n%d", steps)))
				case "clock":
					p.Stop()
					p.step.Add(int64(-time.Hour))
					p.start(devices)
				}
				count(1, true)
				read()
			}
		})
	})
}
