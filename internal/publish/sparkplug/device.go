package sparkplug

import (
	"slices"
	"time"

	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// doubts says, by Point.Index, whose last quality since the DBIRTH was not good. A host may
// keep a quality until it is sent another, so the return to good is spelled out.
type doubts []bool

// alive says whether hosts should take a device for alive. One that has not been
// tried yet is, since births belong right after the node's. So is one that is never
// polled: only a command could bring it back, and hosts send none to the dead.
func alive(device *format.Device) bool {
	polled := func(p *point.Point) bool { return p.Readable }
	return device.Health != format.Offline || !slices.ContainsFunc(device.Points, polled) && !slices.ContainsFunc(device.Unreported, polled)
}

func (n *node) AnnounceDevice(out *format.Out, device *format.Device) {
	n.DeviceStatus(out, device)
	n.unannounced = max(0, n.unannounced-1)
	n.sendResults(out)
}

func (n *node) DeviceStatus(out *format.Out, device *format.Device) {
	if !alive(device) {
		n.Withdraw(out, device.Device)
	} else if _, born := n.born[device.Name]; !born {
		n.birth(out, device)
	}
}

func (n *node) Withdraw(out *format.Out, device *point.Device) {
	delete(n.tooLarge, device.Name)
	if _, born := n.born[device.Name]; born {
		delete(n.born, device.Name)
		n.send(out, n.message("DDEATH", device.Name, nil))
		n.died[device.Name] = time.Now()
	}
}

// birth reports whether the device is born. Its description gives way to the broker's limit.
func (n *node) birth(out *format.Out, device *format.Device) bool {
	if n.tooLarge[device.Name] {
		return false
	}
	m, doubted := n.birthMessage(device, describe)
	if out.ShouldSplit(m) {
		m, _ = n.birthMessage(device, func(*point.Point) []property { return nil })
	}
	if n.unborn || !n.send(out, m) {
		n.tooLarge[device.Name] = true
		return false
	}
	n.born[device.Name] = doubted
	return true
}

// birthMessage dates no metric before the last death: a host that has marked it stale as of then would ignore it.
func (n *node) birthMessage(device *format.Device, description func(*point.Point) []property) (format.Message, doubts) {
	now := time.Now()
	death := later(n.died[device.Name], n.firstBirth)
	metrics := make([]metric, len(device.Points))
	doubted := make([]bool, len(device.Points))
	for i, p := range device.Points {
		sample := device.Latest[i]
		judgement := qualityOf(sample.Reason)
		doubted[i] = sample.Reason != point.None
		if sample.Point == nil {
			sample = point.Sample{Point: p, Time: now}
			if p.Kind == point.Trigger {
				sample.Value = point.Int(0) // a button at rest
			} else if p.Readable {
				judgement = quality(qualityStale, "not_read_yet")
				doubted[i] = true
			}
		}
		metrics[i] = metricOf(sample)
		metrics[i].time = later(sample.Time, death)
		metrics[i].properties = slices.Concat(description(p), judgement)
	}
	return n.message("DBIRTH", device.Name, chronological(metrics)), doubted
}

func (n *node) Live(out *format.Out, device *format.Device, samples []point.Sample) {
	held, born := n.born[device.Name]
	if n.tooLarge[device.Name] {
		out.LeaveOut(len(samples))
	}
	if !born {
		return // DDEATH has said all that bad samples say, and good ones go in the next birth
	}
	metrics := make([]metric, len(samples))
	for i, sample := range samples {
		metrics[i] = metricOf(sample)
		if doubted := &held[sample.Point.Index]; *doubted || sample.Reason != point.None {
			metrics[i].properties = qualityOf(sample.Reason)
			*doubted = sample.Reason != point.None
		}
	}
	n.sendData(out, "DDATA", device.Name, chronological(metrics))
}

// Replay can send only what a birth describes, so it gives up the samples of a
// point that has since been removed, or has another type or unit.
func (n *node) Replay(out *format.Out, site *format.Site, poll point.Poll) {
	device := site.Device(poll.Device.Name)
	if device == nil {
		out.Lost += len(poll.Samples)
		return
	}
	points := pointsByName(device.Device)
	metrics := make([]metric, 0, len(poll.Samples))
	for _, sample := range poll.Samples {
		m := metricOf(sample)
		if p := points[m.name]; p == nil || datatypeOf(p) != m.datatype || p.Unit != sample.Point.Unit {
			continue
		}
		m.historical = true
		if sample.Reason != point.None {
			m.properties = qualityOf(sample.Reason)
		}
		metrics = append(metrics, m)
	}
	withheld := out.Withheld
	n.sendHistory(out, device, metrics)
	// A poll that is withheld comes again, and must not be counted twice.
	if out.Withheld == withheld {
		out.Lost += len(poll.Samples) - len(metrics)
	}
}

func (n *node) sendHistory(out *format.Out, device *format.Device, metrics []metric) {
	if len(metrics) == 0 {
		return
	}
	// A host takes no data from a dead device, so it is born for as long as that takes.
	if _, born := n.born[device.Name]; !born {
		if !n.birth(out, device) {
			out.LeaveOut(len(metrics))
			return
		}
		defer n.Withdraw(out, device.Device)
	}
	n.sendData(out, "DDATA", device.Name, metrics)
}

func pointsByName(device *point.Device) map[string]*point.Point {
	points := make(map[string]*point.Point, len(device.Points))
	for _, p := range device.Points {
		points[p.Name] = p
	}
	return points
}
