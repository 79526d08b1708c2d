package site

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
)

// A point's key is copied from a channel, shared among like devices, planned for, and refused where it means nothing.
// Each of those goes by a list. These tests put every key through all of them, so that a new one cannot be forgotten.

// keyExample is a key in use, on a point that can take it.
type keyExample struct {
	on, with string
	// converts says that a profile's formulas must go on reading the channel without it.
	converts bool
}

const (
	aNumber   = "register: 40011"
	aLong     = "register: 40011, type: int32"
	aCoil     = "register: 00011"
	anOutput  = "register: 40011, writable: true"
	aRelay    = "register: 00011, writable: true"
	aFormula  = "expr: other + 1"
	aSwitch   = "expr: other > 1"
	otherKeys = "{name: other, register: 40001, writable: true}"
)

var keyExamples = map[string]keyExample{
	"register":         {with: aNumber},
	"table":            {with: "table: input, address: 3"},
	"address":          {with: "table: holding, address: 90"},
	"expr":             {with: aFormula},
	"label":            {on: aNumber, with: "label: Tank <slave>"},
	"type":             {on: aNumber, with: "type: int32"},
	"length":           {on: aNumber, with: "type: string, length: 4"},
	"value":            {on: aNumber, with: "type: trigger, value: 7"},
	"exponent":         {on: aNumber, with: "exponent: 40013"},
	"order":            {on: aLong, with: "order: CDAB"},
	"bit":              {on: aNumber, with: "bit: 3", converts: true},
	"mask":             {on: aNumber, with: "mask: 0x0F00", converts: true},
	"invert":           {on: aCoil, with: "invert: true", converts: true},
	"scale":            {on: aNumber, with: "scale: 0.1", converts: true},
	"offset":           {on: aNumber, with: "offset: 4", converts: true},
	"from":             {on: aNumber, with: "from: [0, 10, 20], to: [0, 1, 5]", converts: true},
	"to":               {on: aNumber, with: "from: [0, 10], to: [4, 20]", converts: true},
	"decimals":         {on: aNumber + ", type: float32", with: "decimals: 1", converts: true},
	"counter":          {on: aNumber, with: "counter: {max_rate: 5/h}", converts: true},
	"readable":         {on: anOutput, with: "readable: false", converts: true},
	"window":           {on: aFormula, with: "window: 1m, aggregate: mean", converts: true},
	"aggregate":        {on: aFormula, with: "window: 1m, aggregate: max", converts: true},
	"invalid":          {on: aNumber, with: "invalid: 0xFFFF"},
	"states":           {on: aNumber, with: "states: {0: idle}"},
	"unit":             {on: aNumber, with: "unit: V"},
	"min":              {on: aNumber, with: "min: 2"},
	"max":              {on: aNumber, with: "max: 9"},
	"deadband":         {on: aNumber, with: "deadband: 2"},
	"interval":         {on: aNumber, with: "interval: 7s"},
	"heartbeat":        {on: aNumber, with: "heartbeat: 7s"},
	"report":           {on: aNumber, with: "report: change"},
	"tags":             {on: aNumber, with: "tags: {room: hall}"},
	"topic":            {on: aNumber, with: "topic: own/<device>"},
	"set_topic":        {on: anOutput, with: "set_topic: own/<device>/set"},
	"unique_id":        {on: aNumber, with: "unique_id: id-<slave>"},
	"device_class":     {on: aNumber, with: "device_class: ph"},
	"state_class":      {on: aNumber, with: "state_class: total"},
	"alarm":            {on: aCoil, with: "alarm: true"},
	"clear":            {on: aSwitch, with: "clear: other < 1"},
	"delay":            {on: aSwitch, with: "delay: 3s"},
	"writable":         {on: aNumber, with: "writable: true"},
	"verify":           {on: anOutput, with: "verify: 7s"},
	"failsafe":         {on: anOutput, with: "failsafe: 3"},
	"command_timeout":  {on: anOutput, with: "failsafe: 3, command_timeout: 7s"},
	"write_address":    {on: "table: holding, address: 10, writable: true", with: "write_address: 70"},
	"write_register":   {on: anOutput, with: "write_register: 40071"},
	"refresh":          {on: anOutput, with: "refresh: 7s"},
	"pulse":            {on: aRelay, with: "pulse: 1s"},
	"on_connect":       {on: anOutput, with: "on_connect: 3"},
	"allow":            {on: anOutput, with: "allow: other > 1"},
	"before":           {on: anOutput, with: "before: {other: 1}"},
	"after":            {on: anOutput, with: "after: {other: 1}"},
	"write_if_changed": {on: anOutput, with: "write_if_changed: true"},
}

// namingKeys say which point is meant, and nothing about it.
var namingKeys = []string{"name", "channel", "enabled"}

func (e keyExample) keys() string { return strings.Trim(e.on+", "+e.with, ", ") }

func pointsWith(keys string) string {
	return fmt.Sprintf("points: [%s, {name: p, %s}]", otherKeys, keys)
}

func siteOfDevices(devices ...string) string {
	return "buses: [{name: b, port: /dev/ttyS0, devices: [{" + strings.Join(devices, "}, {") + "}]}]\n"
}

func writtenOut(slave int, keys string) string {
	return fmt.Sprintf("name: d%d, slave: %[1]d, driver: modbus, %s", slave, pointsWith(keys))
}

func forEachKey(t *testing.T, test func(t *testing.T, e keyExample)) {
	for key, e := range keyExamples {
		t.Run(key, func(t *testing.T) { test(t, e) })
	}
}

func TestEveryKeyOfAPointHasAnExample(t *testing.T) {
	expectSame(t, "the keys", slices.Sorted(slices.Values(slices.AppendSeq(slices.Clone(namingKeys), maps.Keys(keyExamples)))), config.PointKeys)
}

func TestAChannelPassesOnEveryKey(t *testing.T) {
	forEachKey(t, func(t *testing.T, e keyExample) {
		want := firstBus(t, siteOfDevices(writtenOut(1, e.keys())), "").Devices[0].Point("p")
		got := firstBus(t, siteOfDevices("name: d1, slave: 1, driver: profile.yaml"), pointsWith(e.keys())).Devices[0].Point("p")
		// Own is the part of the scale that the site's file gives.
		got.Codec.Own = want.Codec.Own
		expectSame(t, "the channel", got, want)
	})
}

func TestEveryKeyOverridesAChannelOrIsRefused(t *testing.T) {
	forEachKey(t, func(t *testing.T, e keyExample) {
		if e.on == "" {
			return
		}
		want := firstBus(t, siteOfDevices(writtenOut(1, e.keys())), "").Devices[0].Point("p")
		device := "name: d1, slave: 1, driver: profile.yaml, points: [{name: other}, {name: p, " + e.with + "}]"
		site, err := parseSite(t, siteOfDevices(device), pointsWith(e.on))
		if err == nil {
			expectSame(t, "the point", site.Buses[0].Devices[0].Point("p"), want)
		} else if !strings.Contains(err.Error(), "the driver settles") {
			t.Error(err)
		}
	})
}

func TestAProfilesFormulaSeesItsChannelUnconverted(t *testing.T) {
	forEachKey(t, func(t *testing.T, e keyExample) {
		if e.on == "" {
			return
		}
		profile := fmt.Sprintf("points: [%s, {name: p, %s}, {name: sum, expr: p + 1}]", otherKeys, e.on)
		device := "name: d1, slave: 1, driver: profile.yaml, points: [{name: other}, {name: sum}, {name: p, " + e.with + "}]"
		site, err := parseSite(t, siteOfDevices(device), profile)
		if err == nil {
			input := site.Buses[0].Devices[0].Point("sum").Formula.Expr.Inputs[0]
			expectSame(t, "whether the formula has an input of its own", input.Point != "p", e.converts)
		} else if !strings.Contains(err.Error(), "the driver settles") {
			t.Error(err)
		}
	})
}

func TestNoKeyCarriesOverToAnotherDevice(t *testing.T) {
	readsOf := func(b *Bus, d *drivers.Device) (reads []PlannedRead) {
		for _, read := range b.Forecast().Reads {
			if read.Device == d {
				reads = append(reads, read.PlannedRead)
			}
		}
		return reads
	}
	forEachKey(t, func(t *testing.T, e keyExample) {
		alone := firstBus(t, siteOfDevices(writtenOut(2, e.keys())), "")
		for _, neighbour := range []string{e.keys(), e.on} {
			if neighbour == "" {
				continue
			}
			together := firstBus(t, siteOfDevices(writtenOut(1, neighbour), writtenOut(2, e.keys())), "")
			expectSame(t, "beside "+neighbour, together.Devices[1], alone.Devices[0])
			expectSame(t, "the reads beside "+neighbour, readsOf(together, together.Devices[1]), readsOf(alone, alone.Devices[0]))
		}
	})
}

func TestNoKeyIsIgnoredOnAComputedPoint(t *testing.T) {
	forEachKey(t, func(t *testing.T, e keyExample) {
		for _, formula := range []string{aFormula, aSwitch} {
			without := firstBus(t, siteOfDevices(writtenOut(1, formula)), "")
			site, err := parseSite(t, siteOfDevices(writtenOut(1, formula+", "+e.with)), "")
			// A bit is reported on a change by default.
			isDefault := formula == aSwitch && e.with == "report: change"
			if err == nil && !isDefault && reflect.DeepEqual(site.Buses[0], without) {
				t.Errorf("%s is accepted beside %s, and changes nothing", e.with, formula)
			}
		}
	})
}
