package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestWritesAreRoundedAndChecked(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0, 0, 0, 0, 3)
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `baud: 115200, timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, interval: 1h, points: [
		{name: hundredths, register: 40001, scale: 0.01, writable: true},
		{name: tenths, register: 40002, scale: 0.1, max: 50, writable: true},
		{name: signed, register: 40003, type: int16, writable: true},
		{name: unsigned, register: 40004, writable: true},
		{name: flag, register: 40005, bit: 6, writable: true},
		{name: flags, register: 40005}]}]`)
	b.mqtt.WaitValue("d/flags", 3, 0)

	for _, command := range [][2]string{
		{"d/signed", "40000"}, {"d/unsigned", "-1"}, {"d/tenths", "50.1"}, {"d/flags", "1"}, {"d/nothing", "1"}, {"nobody/x", "1"},
		{"d/signed", "NaN"}, {"d/signed", `{"value":`}, {"d/signed", `{"value": 1, "expires": "2001-01-01T00:00:00Z"}`},
		{"d", `{"values": {"signed": 1, "unsigned": -1}}`},
	} {
		if result := b.mqtt.SetExpect(command[0], command[1], "rejected"); result.Error == "" {
			t.Errorf("%v was rejected without a reason", command)
		}
	}
	if result := b.mqtt.SetExpect("d/hundredths", `{"value": 0.29, "id": "a \"1\""}`, "ok"); result.ID != `a "1"` || result.Value != "0.29" {
		t.Errorf("%+v", result)
	}
	b.mqtt.WaitValue("d/hundredths", 0.29, 0)
	b.mqtt.SetExpect("d/tenths", "23.4", "ok")
	b.mqtt.SetExpect("d/signed", "-2", "ok")
	slave.Set(sim.Holdings, 4, 7)
	b.mqtt.SetExpect("d/flag", "ON", "ok")
	expectWrites(t, line, "FC06 0 [001D]", "FC06 1 [00EA]", "FC06 2 [FFFE]", "FC06 4 [0047]")
}

func TestWriteThatIsSlowToApplyOrNeverDoes(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 1, 1)
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if !r.Function.Writes() {
			return serve(r)
		}
		if r.Address == 0 {
			time.AfterFunc(300*time.Millisecond, func() { serve(r) })
		}
		return sim.Reply{}
	})
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, points: [
		{name: slow, register: 40001, writable: true, verify: 5s}, {name: stuck, register: 40002, writable: true, verify: 200ms}]}]`)
	b.mqtt.SetExpect("d/slow", "2", "ok")
	b.mqtt.SetExpect("d/stuck", "2", "failed")
	expectWrites(t, line, "FC06 0 [0002]", "FC06 1 [0002]")
}

func TestDraggedSliderEndsWhereItWasLetGo(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 0)
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `baud: 19200, timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, points: [{name: p, register: 40001, writable: true}]}]`)
	const last = 200
	for value := 1; value <= last; value++ {
		b.mqtt.Publish(b.mqtt.Topic("set/d/p"), fmt.Sprintf(`{"value": %d, "id": "%[1]d"}`, value))
	}
	b.mqtt.WaitCount(b.mqtt.Topic("result/d/p"), last)

	written := map[string]bool{}
	previous := uint16(0)
	for _, x := range line.Log().Writes() {
		if x.Request.Values[0] <= previous {
			t.Errorf("%d was written after %d", x.Request.Values[0], previous)
		}
		previous = x.Request.Values[0]
		written[strconv.Itoa(int(previous))] = true
	}
	for _, result := range b.mqtt.Results("d/p") {
		if (result.Status == "rejected") == written[result.ID] {
			t.Errorf("%+v, and written is %t", result, written[result.ID])
		}
	}
	if got := slave.Get(sim.Holdings, 0); got != last {
		t.Errorf("the device holds %d", got)
	}
}

func TestTriggerWithNothingToPoll(t *testing.T) {
	t.Parallel()
	pump := sim.NewStopController(2)
	line := harness.Line(t, sim.LineOptions{}, pump)
	b := startOneBus(t, line.Address(), `timeout: 1s, late_limit: 1500ms, offline_after: 1s, echo: false,
		devices: [{name: pump, driver: modbus, slave: 2, points: [{name: stop, register: 00001, type: trigger}]}]`)

	pump.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		serve(r)
		return sim.Reply{Silent: true}
	})
	b.mqtt.SetExpect("pump/stop", "ON", "unknown")
	pump.SetHook(nil)
	b.mqtt.SetExpect("pump/stop", `{"value": true, "id": "once"}`, "ok")
	b.mqtt.SetExpect("pump/stop", `{"value": true, "id": "once"}`, "ok")
	b.mqtt.SetExpect("pump/stop", "OFF", "rejected")
	if pump.Presses(0) != 2 {
		t.Errorf("%d presses, want 2", pump.Presses(0))
	}
}

func TestDeviceWithOnlyFC16(t *testing.T) {
	t.Parallel()
	only16 := sim.Limits{Functions: []sim.Function{sim.ReadHolding, sim.WriteRegisters}}
	line := harness.Line(t, sim.LineOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 0).Limit(only16), sim.NewSlave(2).Set(sim.Holdings, 0, 0).Limit(only16))
	b := startOneBus(t, line.Address(), `timeout: 2s, devices: [
		{name: told, driver: modbus, slave: 1, write_function: multiple, points: [{name: p, register: 40001, writable: true}]},
		{name: untold, driver: modbus, slave: 2, points: [{name: p, register: 40001, writable: true}]}]`)
	b.mqtt.SetExpect("told/p", "5", "ok")
	if result := b.mqtt.SetExpect("untold/p", "6", "failed"); !strings.Contains(result.Error, "illegal function") {
		t.Errorf("the result does not name the exception: %+v", result)
	}
	expectWrites(t, line, "FC16 0 [0005]", "FC06 0 [0006]")
}

func TestCoilsOnlyAsABlock(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Coils, 0, 0, 0, 1, 0, 0, 0, 0, 0).Limit(sim.Limits{Blocks: []sim.Block{{Table: sim.Coils, Count: 8}}})
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, blocks: [{table: coil, address: 0, count: 8}],
		points: [{name: two, table: coil, address: 2}, {name: five, table: coil, address: 5, writable: true}]}]`)
	b.mqtt.WaitValue("d/two", 1, 0)
	b.mqtt.SetExpect("d/five", "ON", "ok")
	if split := line.Log().Where(func(x sim.Exchange) bool { return x.Request.Function == sim.ReadCoils && x.Request.Count != 8 }); len(split) > 0 {
		t.Errorf("the block was split: %+v", split)
	}
}
