package simulate

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
	latest "gatewayd/internal/values"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, text string, noPty bool) (*Simulation, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "site.yaml")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), "meter.yaml"), []byte("points: [{name: p, register: 30001}]"), 0o600))
	r, err := Start(path, Options{
		Dir: t.TempDir(), MQTTListen: "127.0.0.1:11883", HTTPListen: "127.0.0.1:18080", noPty: noPty,
		FreeAddress: func() (string, error) { return "127.0.0.1:15020", nil },
	})
	if err == nil {
		t.Cleanup(r.Close)
	}
	return r, err
}

func TestTheCopyReachesNothingReal(t *testing.T) {
	t.Setenv("LAN", "tcp://real.invalid:502")
	const loaded = "\uFEFF" + `
ID: edge-01
State_Dir: /real/state
http: {listen: "0.0.0.0:80"}
MQTT:
  url: tls://real.invalid
  username: real
  password: ${REAL_AND_UNSET}
  tls: {ca: /real/ca.pem}
  client_id: real
  format: device
buses: [
  &base {name: a, enabled: false, port: /real/tty0, rs485: true, share: {listen: "0.0.0.0:502"}},
  {<<: *base, enabled: true, devices: [&meter {name: m, driver: meter.yaml, slave: 010, baud: 2400}]}, {name: b, Port: "${LAN}",
   devices: [{<<: *meter, name: n, baud: 9600}], baud: 9600}]
`
	for _, noPty := range []bool{false, true} {
		r, err := start(t, loaded, noPty)
		must(t, err)
		text, err := os.ReadFile(r.Path)
		must(t, err)
		for _, word := range []string{"real", "REAL", "0.0.0.0", "LAN", "rs485"} {
			if strings.Contains(string(text), word) {
				t.Errorf("the copy holds %q:\n%s", word, text)
			}
		}
		copied, err := site.Load(r.Path)
		must(t, err)
		if c := copied.Config; c.ID != "edge-01" || c.MQTT.Format != "device" || len(copied.Buses) != 2 || copied.Buses[0].ShareListen != "127.0.0.1:15020" {
			t.Fatalf("the copy has lost something:\n%s", text)
		}
		for _, b := range copied.Buses {
			d := b.Devices[0]
			d.Line.Timeout = 10 * time.Second
			port, err := bus.Open(b.Port, d.Line)
			must(t, err)
			if _, err := port.Exchange(t.Context(), d.Line, bus.Request{Slave: 10, Function: bus.ReadInput, Count: 1}); err != nil {
				t.Errorf("%s on %s: %v", d.Info.Name, b.Port.Address, err)
			}
			port.Close()
		}
	}
}

func TestFaultsAreNamedByTheUsersOwnLines(t *testing.T) {
	for text, want := range map[string]string{
		"# one\n\nbuses:\n  - {name: a, port: /x, baudd: 1}": "site.yaml:4: unknown key",
		"buses: &loop [*loop]":                               "site.yaml:1:",
		"- a list":                                           "site.yaml:1:",
		"buses: {name: a}":                                   "must be a list",
		"":                                                   "empty",
	} {
		_, err := start(t, text, false)
		if _, ok := errors.AsType[ConfigError](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func parseBus(t *testing.T, devices string) *site.Bus {
	t.Helper()
	loaded, err := site.Parse("site.yaml", fmt.Appendf(nil, "buses: [{name: b, port: /x, devices: [%s]}]", devices))
	must(t, err)
	return loaded.Buses[0]
}

func read(t *testing.T, slave sim.Device, p *drivers.Point) (point.Value, point.Reason) {
	t.Helper()
	words := func(address uint16, count int) []uint16 {
		reply := slave.Serve(sim.Request{Function: sim.Function(p.Table.Read()), Address: address, Count: uint16(count)})
		if len(reply.Values) != count {
			t.Fatalf("%s: %+v", p.Info.Name, reply)
		}
		return reply.Values
	}
	var exponent int16
	if p.Exponent.Set {
		exponent = int16(words(p.Exponent.Value, 1)[0])
	}
	return p.Codec.Decode(words(p.Address, p.Codec.Words()), exponent)
}

func TestEveryReadingMovesAndIsGood(t *testing.T) {
	devices := []string{`{name: own, driver: modbus, slave: 1, points: [
		{name: plain, register: 30001}, {name: narrow, register: 30002, scale: 0.001, min: 7, max: 7.5},
		{name: cold, register: 30003, type: int16, unit: °C, max: -18}, {name: high, register: 30004, min: 5000},
		{name: coarse, register: 30005, scale: 1000}, {name: tiny, register: 30006, scale: 0.000001},
		{name: bcd, register: 30007, type: bcd16}, {name: field, register: 30008, mask: 0x0030}, {name: bit, register: 30008, bit: 0},
		{name: wide, register: 30010, type: float64, order: DCBA}, {name: falling, register: 30015, from: [0, 100], to: [50, -50]},
		{name: big, register: 30020, type: int16, exponent: 30022, min: 100000, max: 900000}, {name: mode, register: 30030, states: {3: a, 9: b}},
		{name: door, register: 10001}, {name: last, table: holding, address: 65535}]}`,
		`{name: loop, driver: cdaq1812, slave: 2, points: [{name: level, channel: ai8, from: [1, 5], to: [0, 3.2], min: 0, max: 3.2}]}`}
	for i, driver := range drivers.Names() {
		if driver != "modbus" {
			devices = append(devices, fmt.Sprintf("{name: %s, driver: %[1]s, slave: %d}", driver, 10+i))
		}
	}
	b := parseBus(t, strings.Join(devices, ","))
	synctest.Test(t, func(t *testing.T) {
		for i, slave := range slavesOf(b, nil, nil) {
			for _, p := range b.Devices[i].Readable() {
				seen := map[point.Value]bool{}
				for range 30 {
					time.Sleep(3 * time.Second)
					value, reason := read(t, slave, p)
					if _, named := p.Info.StateOf(value); reason != point.None || len(p.Info.States) > 0 && !named {
						t.Fatalf("%s/%s is %v %v", b.Devices[i].Info.Name, p.Info.Name, value, reason)
					}
					seen[value] = true
				}
				if moves := len(seen) > 1; moves == p.Info.Writable {
					t.Errorf("%s/%s took the values %v", b.Devices[i].Info.Name, p.Info.Name, seen)
				}
			}
		}
	})
}

func TestAComputedCounterRisesAndIsGood(t *testing.T) {
	for _, total := range []string{
		`expr: 1000 * b + a, counter: {max_rate: 2/s}`, `expr: b << 16 | a, counter: {max_rate: 600/h}`,
		`expr: a + b, counter: {max_rate: 1/s}`, `expr: a * 10 + b * 10, counter: {max_rate: 1/s}`,
		`expr: a - b, offset: 500, counter: {max_rate: 1/s}`, `expr: inner / 1000, decimals: 2, counter: {max_rate: 50/h, step: 0.01}`,
	} {
		loaded, err := site.Parse("site.yaml", fmt.Appendf(nil, `{state_dir: %q, buses: [{name: b, port: /x, devices: [{name: m, driver: modbus, slave: 1, points: [
			{name: a, register: 30001}, {name: b, register: 30002}, {name: inner, expr: a + b}, {name: total, %s}]}]}]}`, t.TempDir(), total))
		must(t, err)
		synctest.Test(t, func(t *testing.T) {
			d := loaded.Buses[0].Devices[0]
			table := latest.NewTable(func(point.Poll) {})
			table.OnDemand = true
			table.Switch(loaded, false)
			slave := slavesOf(loaded.Buses[0], ratesOfParts(loaded), nil)[0]
			seen := map[point.Value]bool{}
			for range 300 {
				time.Sleep(time.Second)
				var poll []point.Sample
				for _, p := range d.Points[:2] {
					value, reason := read(t, slave, p)
					poll = append(poll, point.Sample{Point: p.Info, Value: value, Reason: reason, Time: time.Now()})
				}
				table.Of(d.Info).Update(poll)
				s := table.Of(d.Info).Latest(d.Point("total").Info.Index)
				if s.Reason != point.None {
					t.Fatalf("%s is %v", total, s.Reason)
				}
				seen[s.Value] = true
			}
			if len(seen) < 5 {
				t.Errorf("%s took the values %v", total, seen)
			}
		})
	}
}

func TestOutputsKeepWhatIsWritten(t *testing.T) {
	b := parseBus(t, `
		{name: one, driver: modbus, slave: 1, points: [{name: word, register: 40001}, {name: setpoint, register: 40002, min: 10, writable: true}]},
		{name: twin, driver: modbus, slave: 1, points: [{name: field, register: 40001, mask: 0x00F0, writable: true, failsafe: 3}]}`)
	var heard []string
	slaves := slavesOf(b, nil, func(device string, write bus.Request) { heard = append(heard, device+" "+write.String()) })
	if len(slaves) != 1 {
		t.Fatalf("%d slaves on one address", len(slaves))
	}
	expect := func(p *drivers.Point, want int64) {
		t.Helper()
		if got, _ := read(t, slaves[0], p); got.Int() != want {
			t.Errorf("%s is %v, want %d", p.Info.Name, got, want)
		}
	}
	expect(b.Devices[0].Points[1], 10)
	expect(b.Devices[1].Points[0], 3)
	slaves[0].Serve(sim.Request{Function: sim.WriteRegister, Count: 1, Values: []uint16{0x00E0}})
	expect(b.Devices[1].Points[0], 14)
	if len(heard) != 1 || heard[0] != "one FC06 write holding 0 = [00E0]" {
		t.Errorf("told of %q", heard)
	}
}

func TestWritesGoWhereTheConfigurationSays(t *testing.T) {
	b := parseBus(t, `{name: d, driver: modbus, slave: 1, blocks: [{table: holding, address: 10, count: 2, write: true}], points: [
		{name: speed, register: 30004, write_register: 48194, writable: true}, {name: limit, register: 40011, writable: true}]}`)
	slave := slavesOf(b, nil, nil)[0]
	write := func(address uint16, values ...uint16) sim.Exception {
		return slave.Serve(sim.Request{Function: sim.WriteRegisters, Address: address, Count: uint16(len(values)), Values: values}).Exception
	}
	if write(8193, 42) != 0 || write(10, 7, 0) != 0 || write(10, 8) == 0 {
		t.Error("the write address and the whole block must be taken, and a part of the block refused")
	}
	for i, want := range []int64{42, 7} {
		if got, _ := read(t, slave, b.Devices[0].Points[i]); got != point.Int(want) {
			t.Errorf("point %d is %v, want %d", i, got, want)
		}
	}
}
