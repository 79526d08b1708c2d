package values

import (
	"strings"
	"testing"
	"time"
)

func TestARestartBringsBackNoAlarmThatAReloadHasDisplaced(t *testing.T) {
	devices := meter(a + heldAlarm)
	inVirtualTime(t, devices, func(p *plant) {
		p.series("190 190 190")
		p.reload(meter(a))
		p.series("160")
		p.kill()
		p.take("m/high")
		p.start(devices)
		p.series("190 190 190")
		p.expect("m/high", "0 1")
		if age := time.Since(p.Alarms(p.site.Devices)[0].Since); age != time.Second {
			t.Errorf("the alarm has been on for %v", age)
		}
	})
}

func TestAStartAfterATrialHasTheAlarmOfItsOwnFile(t *testing.T) {
	devices := meter(a + heldAlarm)
	tr := trialsOf(devices)["other slave"]
	for file, want := range map[string]string{devices: "0", tr.devices: "1"} {
		inVirtualTime(t, devices, func(p *plant) {
			p.series("175")
			tr.run(p, "190 190 190")
			p.kill()
			p.take("m/high")
			p.start(file)
			p.series("175")
			p.expect("m/high", want)
		})
	}
}

func TestAKillOnTrialCostsATotalAndAWindowNothing(t *testing.T) {
	devices := meter("{name: a, register: 30001, counter: {max_rate: 10/s}}, {name: used, expr: a, window: 20s, aggregate: rise}")
	inVirtualTime(t, devices, func(p *plant) {
		p.series("100 105")
		p.try(usualPort, strings.Replace(devices, "slave: 1", "slave: 2", 1))
		p.series("9000 9001")
		p.kill()
		p.take("m/a")
		p.start(devices + " ")
		p.series(repeat("125", 17))
		p.expect("m/a", "125")
		p.expect("m/used", "25")
	})
}
