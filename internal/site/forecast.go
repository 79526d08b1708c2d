package site

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"gatewayd/internal/drivers"
)

// Forecast is what a bus will do once its devices are known, if each answers at once and refuses nothing.
type Forecast struct {
	Reads []ForecastRead
	// Timed is false where the speed of the wire is not known, and then so are the times and the load.
	Timed bool
	// Demand is the share of the bus that reads with an interval need; above 1, polls are skipped.
	Demand float64
	// Refreshes is the part of Demand that `refresh` needs while every such point is repeated.
	Refreshes float64
	// Load is Demand, or 1 if continuous reads fill the rest.
	Load float64
	// Round is the time for each continuous read to have a turn, or 0.
	Round time.Duration
	// CommandWait is the longest that a command waits for the exchange before it,
	// and CommandWaitSilent the longest if that exchange gets no reply.
	CommandWait, CommandWaitSilent time.Duration
}

// ForecastRead is one read of a forecast.
type ForecastRead struct {
	Device *drivers.Device
	PlannedRead
	Time time.Duration
}

// Forecast works out a bus's load from its configuration alone.
func (b *Bus) Forecast() Forecast {
	f := Forecast{Timed: true}
	var continuous time.Duration
	var planned plans
	for _, d := range b.Polled().Devices {
		f.Timed = f.Timed && d.Line.Baud > 0
		for _, p := range d.Points {
			if period := p.Rule().Refresh; period > 0 && !b.Port.ReadOnly {
				took, count := refreshTime(d, p)
				took += time.Duration(count) * (b.Port.RS485.DelayBefore + b.Port.RS485.DelayAfter)
				f.Refreshes += took.Seconds() / period.Seconds()
				f.CommandWait = max(f.CommandWait, took)
			}
		}
		for _, read := range planned.of(d) {
			took := d.Line.ExchangeTime(read.Request) + b.Port.RS485.DelayBefore + b.Port.RS485.DelayAfter
			f.Reads = append(f.Reads, ForecastRead{Device: d, PlannedRead: read, Time: took})
			f.CommandWait = max(f.CommandWait, took)
			f.CommandWaitSilent = max(f.CommandWaitSilent, took, d.Line.UnansweredTime(read.Request, b.Port))
			if read.Interval == drivers.Continuous {
				continuous += took
			} else {
				f.Demand += took.Seconds() / read.Interval.Seconds()
			}
		}
	}
	f.Demand += f.Refreshes
	f.Load = f.Demand
	if continuous > 0 && f.Demand < 1 {
		f.Load = 1
		f.Round = time.Duration(float64(continuous) / (1 - f.Demand))
	}
	return f
}

// crowdedLoad is the load at which the slaves' own reply times are likely to fill the rest.
const crowdedLoad = 0.85

// overloads warns of each bus whose reads need nearly all of the wire, or more. It also sets ReadsHash.
func (s *Site) overloads() (warnings []string) {
	reads := sha256.New()
	defer func() { s.ReadsHash = hex.EncodeToString(reads.Sum(nil)) }()
	for i, b := range s.Buses {
		const remedy = "lengthen intervals, read fewer points or raise the baud rate"
		at := s.Config.Buses[i].At.Position
		forecast := b.Forecast()
		for _, read := range forecast.Reads {
			fmt.Fprint(reads, b.Port.Address, b.ShareListen != "", read.Request.Slave, read.Request.Function, read.Request.Address, read.Request.Count, ";")
		}
		switch demand := forecast.Demand; {
		case demand > 1:
			warnings = append(warnings, fmt.Sprintf("%s: the bus %s is overloaded: its reads need %.1f%% of the wire, so polls will be skipped; %s", at, b.Name, 100*demand, remedy))
		case demand > crowdedLoad:
			warnings = append(warnings, fmt.Sprintf("%s: the bus %s is nearly full: its reads need %.1f%% of the wire, and the slaves' reply times come on top; %s", at, b.Name, 100*demand, remedy))
		}
	}
	return warnings
}
