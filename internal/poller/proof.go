package poller

import (
	"slices"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
)

// Proof says how sure it is that a reply is the read's own, and not one too many to another.
type Proof uint8

// The proofs, from the weakest.
const (
	Unproven Proof = iota
	// Distinct is for a read whose shape no other poll of the station has.
	Distinct
	// Numbered is for a reply with a transaction id.
	Numbered
	// Fetched is for what Fetch returns.
	Fetched
)

func (d *device) proofOf(read bus.Request) Proof {
	alike := func(t *task) bool {
		other := t.read.Request
		return other.Function == read.Function && other.Count == read.Count && other.Address != read.Address
	}
	inTwin := func(twin *device) bool { return slices.ContainsFunc(twin.plan.tasks, alike) }
	switch {
	case d.Line.Numbered():
		return Numbered
	case slices.ContainsFunc(d.plan.tasks, alike), slices.ContainsFunc(d.twins, inTwin):
		return Unproven
	default:
		return Distinct
	}
}

// findTwins tells each device of the others on its station.
func findTwins(on bus.Port, devices []*device) {
	stations := map[bus.Station][]*device{}
	for _, d := range devices {
		stations[d.Station(on)] = append(stations[d.Station(on)], d)
	}
	hasPulse := func(d *device) bool {
		return slices.ContainsFunc(d.Points, func(p *drivers.Point) bool { return p.Rule().Pulse > 0 })
	}
	for _, all := range stations {
		besidePulse := slices.ContainsFunc(all, hasPulse)
		for _, d := range all {
			d.besidePulse = besidePulse
			d.twins = slices.DeleteFunc(slices.Clone(all), func(other *device) bool { return other == d })
		}
	}
}
