package e2e

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"unicode/utf8"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

func TestValuesArriveExactly(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).
		Set(sim.Holdings, 0, 0x0000, 0x4368, 0x6554, 0x3473, 0x8000, 0x0000).
		Set(sim.Holdings, 6, 0x7FC0, 0x0000, 0x7F80, 0x0000, 0x4366, 0x8000).
		Set(sim.Holdings, 12, 23773, 234, 0x4366, 0x3333, 0x0020, 0, 0, 1).
		Set(sim.Holdings, 20, 0x5055, 0x4D50, 0x2D32, 0x4B37, 0x2D41, 0x00FF, 0x1B5A, 0x41FF, 1)
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `baud: 115200, timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, order: CDAB, interval: 100ms, points: [
		{name: swapped, table: holding, address: 0, type: float32},
		{name: bytes, table: holding, address: 2, type: string, length: 2, order: BADC},
		{name: none, table: holding, address: 4, type: int32, order: ABCD, invalid: [0x80000000]},
		{name: nan, table: holding, address: 6, type: float32, order: ABCD},
		{name: infinite, table: holding, address: 8, type: float32, order: ABCD},
		{name: finite, table: holding, address: 10, type: float32, order: ABCD},
		{name: hundredths, table: holding, address: 12, scale: 0.01},
		{name: tenths, table: holding, address: 13, scale: 0.1},
		{name: float, table: holding, address: 14, type: float32, order: ABCD},
		{name: wide, table: holding, address: 16, type: uint64, order: ABCD, writable: true},
		{name: tag, table: holding, address: 20, type: string, length: 3},
		{name: cut, table: holding, address: 23, type: string, length: 4},
		{name: foreign, table: holding, address: 27, type: string, length: 1},
		{name: mode, table: holding, address: 28, states: {0: stopped, 1: running}}]}]`)

	for point, want := range map[string]string{"swapped": "232.0", "finite": "230.5", "hundredths": "237.73", "tenths": "23.4", "float": "230.2", "wide": "9007199254740993"} {
		if s := b.mqtt.WaitSample("d/"+point, nil); string(s.Value) != want || s.Quality != "good" {
			t.Errorf("%s: %+v, want %s", point, s, want)
		}
	}
	for point, want := range map[string]string{"bytes": "Tes4", "tag": "PUMP-2", "cut": "K7-A"} {
		if s := b.mqtt.WaitSample("d/"+point, nil); s.Text != want {
			t.Errorf("%s: %+v, want %s", point, s, want)
		}
	}
	if m := b.mqtt.Wait(b.mqtt.Topic("data/d/foreign"), nil); !utf8.ValidString(m.Payload) || !strings.HasPrefix(harness.Decode[harness.Sample](t, m.Payload).Text, "A") {
		t.Errorf("a byte that is not UTF-8 gave %q", m.Payload)
	}

	for _, step := range []struct {
		raw   uint16
		state string
	}{{1, "running"}, {6, ""}, {0, "stopped"}} {
		slave.Set(sim.Holdings, 28, step.raw)
		if s := b.mqtt.WaitValue("d/mode", float64(step.raw), 0); s.State != step.state {
			t.Errorf("mode %d: %+v", step.raw, s)
		}
	}

	for _, point := range []string{"none", "nan", "infinite"} {
		if got := b.mqtt.Samples("d/" + point); len(got) != 1 || got[0].Reason != "invalid" || got[0].Value != "" {
			t.Errorf("%s: %+v, want one bad sample", point, got)
		}
	}
	if got := b.mqtt.Messages(b.mqtt.Topic("status/d")); len(got) == 0 || got[len(got)-1].Payload != "online" {
		t.Errorf("the device's status: %v", got)
	}

	if result := b.mqtt.SetExpect("d/wide", "9007199254740995", "ok"); result.Value != "9007199254740995" {
		t.Errorf("%+v", result)
	}
	expectWrites(t, line, "FC16 16 [0020 0000 0000 0003]")
}

func TestMovingExponent(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, make([]uint16, 61)...)
	var reads atomic.Uint32
	// The pair changes between any two requests, so only a reading of both at once is right.
	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if reads.Add(1)%2 == 0 {
			slave.Set(sim.Holdings, 0, 1234).Set(sim.Holdings, 60, 0xFFFF)
		} else {
			slave.Set(sim.Holdings, 0, 12345).Set(sim.Holdings, 60, 0xFFFE)
		}
		return serve(r)
	})
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `baud: 115200, timeout: 2s, devices: [{name: d, driver: modbus, slave: 1, interval: 50ms,
		points: [{name: power, register: 40001, type: int16, exponent: 40061}]}]`)
	b.mqtt.WaitValue("d/power", 123.4, 0)
	b.mqtt.WaitValue("d/power", 123.45, 0)

	slave.SetHook(func(r sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		slave.Set(sim.Holdings, 60, 0x8000)
		return serve(r)
	})
	b.mqtt.WaitBad("d/power", "invalid")
	expectOnlyValue(t, b.mqtt, "d/power", "123.4", "123.45")
}

func TestDeadSensor(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Inputs, 0, 23)
	line := harness.Line(t, sim.LineOptions{}, slave)
	b := startOneBus(t, line.Address(), `timeout: 300ms, offline_after: 1s, devices: [{name: d, driver: modbus, slave: 1, interval: 100ms,
		points: [{name: t, register: 30001, scale: 0.1}]}]`)
	b.mqtt.WaitValue("d/t", 2.3, 0)

	after := b.mqtt.FromNow()
	slave.SetDead(true)
	after.WaitStatus("d", "offline")
	after.WaitBad("d/t", "no_reply")
	waitPolls(t, line, 1)
	slave.Set(sim.Inputs, 0, 31).SetDead(false)
	after.WaitValue("d/t", 3.1, 0)
	after.WaitStatus("d", "online")

	var story []string
	for _, s := range after.Samples("d/t") {
		story = append(story, string(s.Value)+s.Reason)
	}
	story = story[slices.Index(story, "no_reply"):]
	if story[1] != "3.1" || slices.Contains(story, "2.3") {
		t.Errorf("from the first bad sample on: %v", story)
	}
	expectOnlyValue(t, b.mqtt, "d/t", "2.3", "3.1")
}

func TestReportByChangeDeadbandAndHeartbeat(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Inputs, 0, 100, 5, 0)
	port := harness.Port(t, sim.PortOptions{}, slave)
	b := startOneBus(t, port.Address(), `timeout: 5s, devices: [{name: d, driver: modbus, slave: 1, interval: 20ms, points: [
		{name: banded, register: 30001, deadband: 5},
		{name: beating, register: 30002, report: change, heartbeat: 300ms},
		{name: always, register: 30003}]}]`)
	// A slow drift must be seen, though no single step is over the deadband.
	for _, value := range []uint16{100, 103, 97, 104, 108} {
		slave.Set(sim.Inputs, 0, value, 5, value)
		b.mqtt.WaitValue("d/always", float64(value), 0)
	}
	b.mqtt.WaitValue("d/banded", 108, 0)
	b.mqtt.WaitCount(b.mqtt.Topic("data/d/beating"), 3)
	if got := b.mqtt.Samples("d/banded"); len(got) != 2 {
		t.Errorf("banded: %+v, want 100 and 108", got)
	}
	if beats := b.mqtt.Samples("d/beating"); beats[2].Time.Sub(beats[0].Time).Milliseconds() < 500 {
		t.Errorf("an unchanged value came faster than its heartbeat: %+v", beats)
	}
}

func TestTCPReplyOutOfStep(t *testing.T) {
	t.Parallel()
	slave := sim.NewSlave(1).Set(sim.Inputs, 0, 1000).Set(sim.Inputs, 500, 1500)
	var held []byte
	var count atomic.Int32
	port := harness.Port(t, sim.PortOptions{Mangle: func(x sim.Exchange) []byte {
		switch count.Add(1) {
		case 3:
			held = x.Reply
			return nil
		case 4:
			return append(held, x.Reply...)
		}
		return x.Reply
	}}, slave)
	b := startOneBus(t, port.Address(), `timeout: 300ms, retries: 0, devices: [{name: d, driver: modbus, slave: 1, interval: 50ms,
		points: [{name: a, register: 30001}, {name: b, register: 30501}]}]`)
	waitPolls(t, port, 10)
	b.mqtt.FromNow().WaitValue("d/a", 1000, 0)
	expectOnlyValue(t, b.mqtt, "d/a", "1000")
	expectOnlyValue(t, b.mqtt, "d/b", "1500")
}
