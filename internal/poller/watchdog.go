package poller

import (
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/site"
)

// watchdogCheck is what a module's watchdog was last held against.
type watchdogCheck struct {
	bus      *site.Bus
	watchdog time.Duration
}

// checkWatchdog warns if one unanswered request on the bus can trip a module's watchdog, whose time only the module can tell.
func (d *device) checkWatchdog() {
	module, ok := d.driver.(interface {
		Watchdog() (trips, fedEvery time.Duration)
	})
	if !ok {
		return
	}
	trips, fedEvery := module.Watchdog()
	check := watchdogCheck{bus: d.port.config(), watchdog: trips}
	if trips == 0 || check == d.watchdogChecked {
		return
	}
	d.watchdogChecked = check
	slowest := d.Device
	longest := time.Duration(0)
	for _, other := range check.bus.Devices {
		if took := other.Line.UnansweredTime(bus.Request{Function: bus.ReadInput, Count: 1}, check.bus.Port); took > longest {
			slowest = other
			longest = took
		}
	}
	if fedEvery+longest >= trips {
		d.port.log.Warn("one timeout on this bus can trip a module's watchdog; shorten `timeout`, or lengthen the watchdog with `gatewayd setup`",
			zap.String("device", d.Info.Name), zap.Duration("watchdog", trips), zap.String("timeout_of", slowest.Info.Name),
			zap.Duration("holds_the_bus", longest.Round(time.Millisecond)), zap.Duration("must_be_under", trips-fedEvery))
	}
}
