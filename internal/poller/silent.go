package poller

import (
	"slices"
	"time"
)

// silentDevices have stopped answering a read that they used to answer. One alone
// gets every chance to speak. When there are several, the line may be down, and
// their timeouts would keep old values standing for many times offline_after. So
// they go offline by the clock, without waiting for another turn.
type silentDevices []silentDevice

type silentDevice struct {
	*device
	cause error
	// lineDown is true once another device has been silent at the same time.
	lineDown bool
}

// add notes such a silence, and reports whether the line may be down.
func (s *silentDevices) add(d *device, cause error) (lineDown bool) {
	i := slices.IndexFunc(*s, func(other silentDevice) bool { return other.device == d })
	if i < 0 {
		i = len(*s)
		*s = append(*s, silentDevice{device: d})
	}
	list := *s
	list[i].cause = cause
	if len(list) > 1 {
		list[0].lineDown = true
		list[i].lineDown = true
	}
	return list[i].lineDown
}

func (s *silentDevices) remove(d *device) {
	*s = slices.DeleteFunc(*s, func(other silentDevice) bool { return other.device == d })
}

func (s silentDevices) judge(now time.Time) {
	for _, d := range slices.Clone(s) {
		switch limit := d.health.silentSince.Add(d.OfflineAfter); {
		case !d.lineDown:
		case now.Before(limit):
			d.schedule.wakeBy(limit)
		default:
			d.goOffline(d.cause)
		}
	}
}
