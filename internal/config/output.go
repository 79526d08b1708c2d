package config

import (
	"cmp"
	"time"

	"gatewayd/internal/bus"
)

// Output holds the keys that say how a point is written.
type Output struct {
	Failsafe       Opt[string]
	CommandTimeout Opt[time.Duration]
	// WriteRules is nil unless one of its keys is given.
	WriteRules *WriteRules
}

// WriteRules holds the keys for what a machine demands of its writes.
type WriteRules struct {
	// Table is given by `write_register`, and is 0 with `write_address`.
	Table            bus.Table
	Address          Opt[uint16]
	Refresh, Pulse   Opt[time.Duration]
	OnConnect, Allow Opt[string]
	Before, After    Opt[[]NamedValue]
	WriteIfChanged   Opt[bool]
}

// NamedValue is a point of the same device, and a value as a command would give it.
type NamedValue struct {
	At           Position
	Point, Value string
}

// WriteRuleKeys are the keys of WriteRules.
var WriteRuleKeys = writeRuleKeys.names()

// shortestBeat is the least period of a refresh and length of a pulse. One exchange takes about as long.
const shortestBeat = 10 * time.Millisecond

var writeRuleKeys = keys[WriteRules]{
	"write_address":    func(w *WriteRules, v value) { w.Address = v.address() },
	"refresh":          func(w *WriteRules, v value) { w.Refresh = v.duration(shortestBeat) },
	"pulse":            func(w *WriteRules, v value) { w.Pulse = v.duration(shortestBeat) },
	"on_connect":       func(w *WriteRules, v value) { w.OnConnect = v.text() },
	"allow":            func(w *WriteRules, v value) { w.Allow = Some(v.expression()) },
	"before":           func(w *WriteRules, v value) { w.Before = Some(v.namedValues()) },
	"after":            func(w *WriteRules, v value) { w.After = Some(v.namedValues()) },
	"write_if_changed": func(w *WriteRules, v value) { w.WriteIfChanged = v.boolean() },
	"write_register": func(w *WriteRules, v value) {
		w.Table, w.Address.Value = v.register()
		w.Address.Set = true
	},
}

var outputKeys = with(keys[Output]{
	"failsafe":        func(o *Output, v value) { o.Failsafe = v.text() },
	"command_timeout": func(o *Output, v value) { o.CommandTimeout = v.duration(time.Millisecond) },
}, writeRuleKeys, func(o *Output) *WriteRules {
	o.WriteRules = cmp.Or(o.WriteRules, &WriteRules{})
	return o.WriteRules
})

// namedValues reads {key: 1, save: 2}, or a list of such mappings, in which a point may come twice.
func (v value) namedValues() (list []NamedValue) {
	const most = 16
	before := v.r.problems.Count()
	for _, item := range v.oneOrMore() {
		entries, _ := item.entries()
		for _, entry := range entries {
			list = append(list, NamedValue{At: entry.at(), Point: entry.key, Value: entry.text().Value})
		}
	}
	if (len(list) == 0 || len(list) > most) && v.r.problems.Count() == before {
		v.failf("%s takes 1 to %d points of this device with their values, as in {key: 0x55AA}", v.key, most)
	}
	return list
}

// Inherit returns o with what it leaves out taken from below.
func (o Output) Inherit(below Output) Output {
	merged := Output{
		Failsafe:       o.Failsafe.Else(below.Failsafe),
		CommandTimeout: o.CommandTimeout.Else(below.CommandTimeout),
		WriteRules:     cmp.Or(o.WriteRules, below.WriteRules),
	}
	if own, under := o.WriteRules, below.WriteRules; own != nil && under != nil {
		merged.WriteRules = &WriteRules{
			Table:          under.Table,
			Address:        own.Address.Else(under.Address),
			Refresh:        own.Refresh.Else(under.Refresh),
			Pulse:          own.Pulse.Else(under.Pulse),
			OnConnect:      own.OnConnect.Else(under.OnConnect),
			Allow:          own.Allow.Else(under.Allow),
			Before:         own.Before.Else(under.Before),
			After:          own.After.Else(under.After),
			WriteIfChanged: own.WriteIfChanged.Else(under.WriteIfChanged),
		}
		if own.Address.Set {
			merged.WriteRules.Table = own.Table
		}
	}
	return merged
}
