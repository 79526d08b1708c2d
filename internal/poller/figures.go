package poller

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
)

// window is the time over which load and overload are judged, in seconds.
const window = 10

// portFigures is what a port shows of itself. The bus's goroutine alone changes it, and so reads it without the lock.
type portFigures struct {
	mu     sync.Mutex
	known  bool
	err    error
	echo   bus.Echo
	counts bus.Counts
	busy   time.Duration
	// busyIn holds the time spent in each recent second, by its number since the start.
	busyIn [window + 1]struct {
		second int
		busy   time.Duration
	}
}

// addBusy takes times since the start.
func (f *portFigures) addBusy(from, to time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.busy += to - from
	for from < to {
		second := int(from / time.Second)
		slot := &f.busyIn[second%len(f.busyIn)]
		if slot.second != second {
			slot.second = second
			slot.busy = 0
		}
		next := min(to, time.Duration(second+1)*time.Second)
		slot.busy = slot.busy + next - from
		from = next
	}
}

// load looks at whole seconds, since most intervals divide them.
func (f *portFigures) load(uptime time.Duration) float64 {
	now := int(uptime / time.Second)
	var busy time.Duration
	for _, slot := range f.busyIn {
		if slot.second < now && slot.second >= now-window {
			busy += slot.busy
		}
	}
	return min(busy.Seconds()/float64(max(min(now, window), 1)), 1)
}

// overload logs when skipping polls starts or stops being the rule.
type overload struct {
	since          time.Time
	polls, skipped uint64
	logged         bool
}

// count notes a poll, and so many before it that were skipped.
func (o *overload) count(skipped uint64, log *zap.Logger) {
	o.polls++
	o.skipped += skipped
	if o.since.IsZero() {
		o.since = time.Now()
	}
	if time.Since(o.since) < window*time.Second {
		return
	}
	switch {
	case !o.logged && o.skipped > o.polls/4:
		o.logged = true
		log.Warn("bus cannot keep up, and skips polls; see `gatewayd check` and `gatewayd status`", zap.Uint64("made", o.polls), zap.Uint64("skipped", o.skipped))
	case o.logged && o.skipped <= o.polls/20:
		o.logged = false
		log.Info("bus keeps up again")
	}
	o.since = time.Now()
	o.polls = 0
	o.skipped = 0
}

// deviceFigures is like portFigures, for a device.
type deviceFigures struct {
	skipped   atomic.Uint64
	badPoints atomic.Int64

	mu          sync.Mutex
	state       string
	since       time.Time
	lastError   error
	lastErrorAt time.Time
	requests    uint64
	errors      [point.PortDown + 1]uint64
	replies     status.ReplyTimes
	quirks      quirkEvidence
}

// quirkEvidence is what a device's replies have looked like. One such reply may be a stranger's frame.
type quirkEvidence struct {
	once, twice bus.Quirks
	at          time.Time
}

// recent outlasts the pause between two probes on a full bus.
func (e *quirkEvidence) recent() bool { return time.Since(e.at) < 5*time.Minute }

func (e *quirkEvidence) add(seen bus.Quirks) {
	if !e.recent() {
		*e = quirkEvidence{}
	}
	*e = quirkEvidence{once: e.once | seen, twice: e.twice | e.once&seen, at: time.Now()}
}

func (f *deviceFigures) setState(state string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.state = state
	f.since = time.Now()
}

func (f *deviceFigures) is(state string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.state == state
}

func (f *deviceFigures) count(reply bus.Reply, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.requests++
	if answered(err) {
		f.replies.Observe(reply.End.Sub(reply.Start))
	}
	if err != nil {
		f.errors[reasonOf(err)]++
		f.lastError = err
		f.lastErrorAt = time.Now()
		if seen := bus.MissingQuirks(err); seen != 0 {
			f.quirks.add(seen)
		}
	}
}

// Status returns a snapshot of the bus.
func (p *Poller) Status() status.Bus {
	config := p.port.config()
	f := &p.port.figures
	f.mu.Lock()
	snapshot := status.Bus{
		Name:          config.Name,
		Port:          config.Port.Address,
		Protocol:      string(config.Line.Protocol),
		Baud:          config.Line.Baud,
		Line:          config.Line,
		Up:            f.known && f.err == nil,
		Echo:          [...]string{bus.EchoAuto: "undecided", bus.EchoOn: "yes", bus.EchoOff: "no"}[f.echo],
		Load:          f.load(time.Since(p.port.started)),
		BusySeconds:   f.busy.Seconds(),
		StrayBytes:    f.counts.StrayBytes,
		ForeignFrames: f.counts.ForeignFrames,
		LateReplies:   f.counts.LateReplies,
		Devices:       []status.Device{},
	}
	if down, ok := errors.AsType[*bus.PortError](f.err); ok {
		snapshot.Error = down.Cause.Error()
	}
	f.mu.Unlock()
	for _, d := range *p.devices.Load() {
		snapshot.Devices = append(snapshot.Devices, d.status())
	}
	return snapshot
}

func (d *device) status() status.Device {
	f := &d.figures
	f.mu.Lock()
	defer f.mu.Unlock()
	snapshot := status.Device{
		Name:      d.Info.Name,
		Label:     d.Info.Label,
		Driver:    d.Info.Driver,
		Slave:     d.Slave,
		Line:      d.Line,
		State:     f.state,
		Since:     f.since,
		Requests:  f.requests,
		Errors:    map[string]uint64{},
		Skipped:   f.skipped.Load(),
		BadPoints: int(f.badPoints.Load()),
		Replies:   f.replies,
	}
	for _, reason := range []point.Reason{point.NoReply, point.BadFrame, point.Refused, point.PortDown} {
		snapshot.Errors[reason.String()] = f.errors[reason]
	}
	if f.state == status.Paused {
		snapshot.BadPoints = 0
	}
	if f.quirks.recent() && (f.state != status.Online || snapshot.BadPoints > 0) {
		snapshot.MissingQuirks = f.quirks.twice
	}
	if f.lastError != nil {
		snapshot.LastError = f.lastError.Error()
		snapshot.LastCause = reasonOf(f.lastError).String()
		snapshot.LastErrorAt = f.lastErrorAt
	}
	return snapshot
}
