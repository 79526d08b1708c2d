package command

import (
	"slices"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// stepOnConnect gives the `on_connect` value to a device that has come online, and says when to look again.
func (f *rules) stepOnConnect(o *output, now time.Time) time.Duration {
	value := o.point.Rule().OnConnect
	online, _ := o.queue.state()
	if value.IsNull() || !o.connectDue || !online || o.onConnect.attempt != nil || f.link.fired || o.timedOut {
		return idle
	}
	if wait := o.onConnect.nextTry(false).Sub(now); wait > 0 {
		return wait
	}
	r := ruleRequest(byOnConnect, o.device.Info.Name, drivers.Setting{Point: o.point, Value: value})
	o.onConnect.begin(r, f.record, func(outcome point.Status) {
		// It is tried again only for a few seconds, and only if the line kept it from being sent or lost it.
		// A write long after an interlock has refused it would come as a surprise.
		unsent := outcome == point.Rejected && !r.inputs.refused
		lost := outcome != point.OK && r.lost && repeatable(r.settings[0])
		o.connectDue = (unsent || lost) && o.onConnect.pause < longestPause
		if !o.connectDue {
			o.onConnect = retry{}
		}
		f.timer.Reset(0)
	})
	o.queue.add(r)
	return idle
}

// repeatable reports whether a read can show that all of an earlier try has had no effect.
func repeatable(s drivers.Setting) bool {
	rules := s.Point.Rule()
	return s.Verified() && len(rules.Before)+len(rules.After) == 0
}

// endOnConnect keeps another try from undoing a command to the same bits, by whatever name.
func (q *queue) endOnConnect(r *request) {
	for _, o := range q.outputs {
		if o.onConnect != (retry{}) && slices.ContainsFunc(r.settings, drivers.Setting{Point: o.point}.Overlaps) {
			o.connectDue = false
			o.onConnect = retry{}
		}
	}
}
