package values

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const heldAlarm = "{name: high, expr: a > 180, clear: a < 170, delay: 2s, alarm: true}"

func TestAHeldAlarmOutlastsARestart(t *testing.T) {
	devices := meter(a + heldAlarm)
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, devices, func(p *plant) {
				restart := func(devices, readings, want string) {
					t.Helper()
					end(p)
					p.take("m/high")
					p.start(devices)
					p.series(readings)
					p.expect("m/high", want)
				}
				p.series("190 190 190")
				restart(devices, "190", "1")
				restart(devices, "175 160", "1 0")
				restart(devices, "175 190 190 190", "0 1")
				restart(strings.Replace(devices, "180", "200", 1), "175", "0")
				restart(devices, "175", "0")
			})
		})
	}
}

func TestAnAlarmThatChattersIsKnownAtEveryKill(t *testing.T) {
	devices := meter(a + heldAlarm)
	inVirtualTime(t, devices, func(p *plant) {
		synctest.Wait()
		p.diskFull.Store(true)
		for range 3 {
			for last, want := range map[string]string{"190": "1", "160": "0"} {
				p.series("160 190 190")
				p.poll("m", "a="+last)
				p.kill()
				p.take("m/high")
				p.start(devices)
				p.series("175")
				p.expect("m/high", want)
			}
		}
	})
}

func TestAnAlarmKeepsItsAge(t *testing.T) {
	devices := meter(a + "{name: high, expr: a > 180, alarm: true}")
	inVirtualTime(t, devices, func(p *plant) {
		expectAge := func(want time.Duration) {
			t.Helper()
			alarms := p.Alarms(p.site.Devices)
			if len(alarms) != 1 || time.Since(alarms[0].Since) != want {
				t.Errorf("got %+v, want one of %v", alarms, want)
			}
		}
		p.series("100 190 190")
		p.kill()
		time.Sleep(time.Minute)
		p.start(devices)
		p.series("dead 190")
		expectAge(64 * time.Second)
		p.series("100 190")
		expectAge(time.Second)
	})
}

// The fixture was written by the first version. It must never be written again.
func TestOpensAlarmsOfVersion1(t *testing.T) {
	fixture, err := os.ReadFile("testdata/alarms-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]string{string(fixture): "1", string(fixture[:20]): "0"} {
		inVirtualTime(t, meter(a+heldAlarm), func(p *plant) {
			p.kill()
			if err := os.WriteFile(filepath.Join(p.dir, "alarms.json"), []byte(file), 0o600); err != nil {
				t.Fatal(err)
			}
			p.start(meter(a + heldAlarm))
			p.series("175")
			p.expect("m/high", want)
		})
	}
}
