package site

import (
	"fmt"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// RuleWrite is a write that can happen without a command.
type RuleWrite struct {
	Device string `json:"device"`
	Point  string `json:"point"`
	Rule   string `json:"rule"`
	Value  string `json:"value"`
	When   string `json:"when"`
}

// RuleWrites lists every write that the configuration's rules can make. Under read_only there is none.
func (s *Site) RuleWrites() []RuleWrite {
	writes := []RuleWrite{}
	for _, b := range s.Buses {
		for _, d := range b.Devices {
			for _, p := range d.Points {
				if !s.Config.ReadOnly {
					writes = append(writes, s.ruleWritesOf(d, p)...)
				}
			}
		}
	}
	return writes
}

func (s *Site) ruleWritesOf(d *drivers.Device, p *drivers.Point) (writes []RuleWrite) {
	add := func(to *drivers.Point, rule, value, when string) {
		writes = append(writes, RuleWrite{Device: d.Info.Name, Point: to.Info.Name, Rule: rule, Value: value, When: when})
	}
	rules := p.Rule()
	if p.Failsafe.Set {
		when := fmt.Sprintf("after %v without the broker", s.Config.FailsafeAfter)
		if p.CommandTimeout > 0 {
			when += fmt.Sprintf(", or %v without a command", p.CommandTimeout)
		}
		add(p, "failsafe", p.Failsafe.Value, when)
	}
	if !rules.OnConnect.IsNull() {
		add(p, "on_connect", rules.OnConnect.String(), "when the device comes online")
	}
	if rules.Refresh > 0 {
		add(p, "refresh", "the last", fmt.Sprintf("every %v after a command", rules.Refresh))
	}
	if rules.Pulse > 0 {
		add(p, "pulse", "OFF", fmt.Sprintf("%v after each ON", rules.Pulse))
	}
	for _, key := range rules.Before {
		add(key.Point, "before", key.Value.String(), "before each write to "+p.Info.Name)
	}
	for _, save := range rules.After {
		add(save.Point, "after", save.Value.String(), "after each write to "+p.Info.Name)
	}
	return writes
}

// refreshTime is the wire time of one repeat. Without transaction ids each of its reads is made twice.
func refreshTime(d *drivers.Device, p *drivers.Point) (took time.Duration, count int) {
	s := drivers.Setting{Point: p, Value: point.Int(0)}
	if !p.Info.Lowest.IsNull() {
		s.Value = p.Info.Lowest
	} else if p.Info.Kind == point.Text {
		s.Value = point.String("")
	}
	plan := d.Model.Handler(d).Write([]drivers.Setting{s})
	reads := plan.Fetch()
	requests := plan.Outline()
	if s.Verified() {
		reads = append(reads, plan.ReadBack()...)
	}
	for _, read := range reads {
		requests = append(requests, read.Request)
		if !d.Line.Numbered() {
			requests = append(requests, read.Request)
		}
	}
	for _, r := range requests {
		took += d.Line.ExchangeTime(r)
	}
	return took, len(requests)
}
