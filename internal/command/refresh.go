package command

import (
	"errors"
	"fmt"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/poller"
)

// refresh is a value that is written again and again.
type refresh struct {
	value        point.Value
	since, dueAt time.Time
	// answeredAt is when a write of it was last acknowledged, and by which device of those that reloads have made.
	answeredAt time.Time
	answeredBy *drivers.Device
}

// followRefresh has a write that was ok repeated. One that may have changed the point in another way ends the repeats.
func (f *rules) followRefresh(o *output, s drivers.Setting, outcome point.Status) {
	switch period := o.point.Rule().Refresh; {
	case period == 0 || outcome == point.Rejected || f.stopped:
	case outcome != point.OK:
		f.endRefresh(o, fmt.Errorf("a later command was %s", outcome))
	case f.byPoint[s.Point] != o:
		f.endRefresh(o, poller.ErrChanged)
	default:
		now := time.Now()
		o.refresh = &refresh{value: s.Value, since: now, dueAt: now.Add(period), answeredAt: now, answeredBy: o.device}
		o.queue.wake()
		f.timer.Reset(0)
	}
}

// endRefresh reports an end that nobody asked for. Only a new command starts the repeats again.
func (f *rules) endRefresh(o *output, cause error) {
	if o.refresh == nil {
		return
	}
	r := ruleRequest(byRefresh, o.device.Info.Name, drivers.Setting{Point: o.point, Value: o.refresh.value})
	o.refresh = nil
	f.record(r, r.Answer(point.Failed, fmt.Errorf("the value is no longer repeated: %w", cause)), true)
}

func (f *rules) stillRefreshed(r *request) error {
	if o := f.byPoint[r.settings[0].Point]; o == nil || o.refresh == nil {
		return errors.New("the refresh has ended")
	}
	return nil
}

// endsRefresh reports whether the repeats end for the reason why one of them was not sent.
// Without a read, a port that is down may hide a power cut.
func (r *request) endsRefresh(cause error) bool {
	return r.Source == byRefresh && (errors.Is(cause, errMoved) || writeOnly(cause) || bus.PortDown(cause) && !r.settings[0].Verified())
}

// nextRepeat returns the exchanges of a repeat that is due.
func (o *output) nextRepeat(q *queue, slave poller.Slave) (exchanges func()) {
	f := q.dispatcher.rules
	current := o.refresh
	if current == nil || o.device != q.device || f.inFlight(o.point) {
		return nil
	}
	s := drivers.Setting{Point: o.point, Value: current.value}
	period := o.point.Rule().Refresh
	// Without a read, only silence can show that the device has lost its power, and with it the value.
	silence := slave.LastSilence()
	if current.answeredBy != o.device {
		// The poller knows nothing of the time before a reload.
		silence = poller.Silence{From: current.answeredAt.Add(period), To: slave.Now}
	}
	if !s.Verified() && silence.To.After(current.since) && silence.To.Sub(silence.From) >= period*9/10 {
		f.endRefresh(o, errors.New("the device has not answered for a whole period"))
		return nil
	}
	if slave.Now.Before(current.dueAt) {
		slave.ReserveFromProbes(current.dueAt)
		// A poll that began now would delay the repeat's reads by more than its own length.
		if current.dueAt.Sub(slave.Now) < slave.Rest() && len(o.planRepeat(slave, s).reads()) > 0 {
			slave.StartRest()
		}
		return nil
	}
	r := o.planRepeat(slave, s)
	// Its acknowledgement proves nothing that anyone waits for, so only its reads must wait for late replies.
	if len(r.reads()) > 0 && r.mustWait(slave) || !slave.Fits(r.requests()...) {
		return nil
	}
	r.answer = func(result point.Result) {
		// The beat does not drift, and a repeat that was missed is not made up.
		current.dueAt = current.dueAt.Add(time.Since(current.dueAt).Truncate(period) + period)
		if result.Status == point.OK {
			current.answeredAt = time.Now()
			current.answeredBy = q.device
		}
		if result.Status == point.Failed && o.refresh == current {
			f.endRefresh(o, errors.New(result.Error))
		}
	}
	return (&write{request: r, queue: q}).prepare(slave)
}

func (o *output) planRepeat(slave poller.Slave, s drivers.Setting) *request {
	r := ruleRequest(byRefresh, o.device.Info.Name, s)
	r.steps = planSteps(slave, r.settings, true)
	return r
}
