package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// startRehearsal runs `simulate`, then the command that it prints, and waits for a good sample of every readable point.
func startRehearsal(t *testing.T, config string) (simulator *harness.Process, mqtt *harness.Client) {
	t.Helper()
	listen := harness.FreeAddress(t)
	simulator = harness.Spawn(t, harness.Command(t, "simulate", "--config", config, "--mqtt-listen", listen, "--http-listen", harness.FreeAddress(t)))
	printed := simulator.WaitStdout(`(?m)^  \S+gatewayd (run --config (\S+))\n`)
	harness.Spawn(t, harness.Command(t, strings.Fields(printed[1])...))
	loaded, err := site.Load(printed[2])
	harness.Must(t, err)
	mqtt = harness.Connect(t, "tcp://"+listen, harness.ClientOptions{Base: "gatewayd/" + loaded.Config.ID})
	mqtt.WaitOnline()
	for _, b := range loaded.Buses {
		for _, d := range b.Devices {
			for _, p := range d.Info.Points {
				if p.Readable {
					mqtt.WaitSample(d.Info.Name+"/"+p.Name, func(s harness.Sample) bool { return s.Quality == "good" })
				}
			}
		}
	}
	return simulator, mqtt
}

func TestSimulateTheExample(t *testing.T) {
	t.Parallel()
	simulator, mqtt := startRehearsal(t, filepath.Join(harness.Root(t), "config.example.yaml"))
	first := mqtt.Samples("skid/pressure")[0]
	mqtt.WaitSample("skid/pressure", func(s harness.Sample) bool { return s.Value != first.Value })
	mqtt.SetExpect("valve/opening", "40", "ok")
	simulator.WaitStdout(`valve  FC16 write holding 1328 = \[313B\]`)
}

func TestSimulateEveryProtocolAndLeaveTheRealSiteAlone(t *testing.T) {
	t.Parallel()
	realLine := harness.Line(t, sim.LineOptions{})
	realPort := harness.Port(t, sim.PortOptions{})
	realBroker := harness.Port(t, sim.PortOptions{})
	realConverter := harness.Port(t, sim.PortOptions{})
	loaded := harness.Configure(t, `
		mqtt: {url: %q, username: edge, password_file: absent}
		buses:
		  - name: serial
		    port: %q
		    baud: 115200
		    timeout: 2s
		    echo: true
		    rs485: true
		    devices:
		      - {name: meter, driver: sdm120, slave: 1, parity: even}
		      - {name: text, driver: own.yaml, slave: 2, protocol: ascii, data_bits: 7, parity: odd, baud: 38400}
		      - {name: bare, driver: cdaq1562, slave: 3, crc: false, stop_bits: 2}
		      - {name: board, driver: aic-dio32r, slave: 4, protocol: aob}
		  - {name: lan, port: %q, timeout: 2s, devices: [{name: relays, driver: waveshare-relay8, slave: 0}]}
		  - {name: converter, port: %q, timeout: 2s, protocol: rtu, echo: true, devices: [{name: inputs, driver: cdaq1812, slave: 1}]}
		`, realBroker.Address(), realLine.Address(), realPort.Address(), realConverter.Address())
	loaded.WriteFile("own.yaml", `points: [{name: tag, register: 40001, type: string, length: 4}, {name: gain, register: 40011, type: float32, writable: true}]`)

	simulator, mqtt := startRehearsal(t, loaded.Config)
	for point, value := range map[string]string{"text/gain": "1.5", "bare/ao2": "-3", "board/do7": "ON"} {
		mqtt.SetExpect(point, value, "ok")
	}
	mqtt.WaitValue("meter/voltage", 230, 10)

	if len(realLine.Log())+realPort.Connections().Accepted+realConverter.Connections().Accepted+realBroker.Connections().Accepted > 0 {
		t.Error("the simulation reached a real port or the real broker")
	}
	if _, err := os.Stat(loaded.StateDir); err == nil {
		t.Error("the simulation made the real state folder")
	}
	simulator.Stop()
}

func TestSimulateRefusesWhatRunWould(t *testing.T) {
	t.Parallel()
	loaded := harness.Configure(t, "buses: [{name: b, port: /absent, devices: [{name: d, driver: cdaq1813, slave: 1}]}]")
	loaded.Run("simulate").Expect(t, 2, `config\.yaml:1: .*cdaq1812`)
	loaded.Rewrite("buses: [{name: b, port: /absent, devices: [{name: d, driver: cdaq1812, slave: 1}]}]")
	loaded.Run("simulate", "--http-listen", "nowhere").Expect(t, 2, `^listen is "nowhere"; write host:port`)
}

func TestMbpollReadsAndWritesTheSimulator(t *testing.T) {
	t.Parallel()
	program := harness.Need(t, "mbpoll")
	simulator := harness.Configure(t, `
		buses:
		  - {name: serial, port: /absent, baud: 19200, devices: [{name: valve, driver: cdaq1562, slave: 2}, {name: panel, driver: aic-dio32r, slave: 3}]}
		  - {name: lan, port: "tcp://127.0.0.1:1", devices: [{name: meter, driver: sdm120, slave: 1},
		     {name: drive, driver: modbus, slave: 4, points: [{name: speed, register: 40010, writable: true}]}]}
		`).Spawn("simulate")
	ports := simulator.WaitStdout(`(?s)serial is simulated on (\S+).*lan is simulated on tcp://127.0.0.1:(\d+)\n`)
	rtu := "-m rtu -b 19200 -P none " + ports[1]
	tcp := "-m tcp -p " + ports[2] + " 127.0.0.1"
	mbpoll := func(flags, port, values string) harness.Outcome {
		return harness.Spawn(t, exec.Command(program, strings.Fields("-1 -0 -o 10 "+flags+" "+port+" "+values)...)).Wait()
	}

	mbpoll("-a 2 -t 4 -r 0x538", rtu, "12603 48521").Expect(t, 0)
	mbpoll("-a 2 -t 3:hex -r 0x538 -c 2", rtu, "").Expect(t, 0, `0x313B`, `0xBD89`)
	mbpoll("-a 3 -t 0 -r 10", rtu, "1").Expect(t, 0)
	mbpoll("-a 3 -t 4:hex -r 1", rtu, "").Expect(t, 0, `0x0400`)
	mbpoll("-a 4 -t 4 -r 9", tcp, "1450").Expect(t, 0)
	mbpoll("-a 4 -t 4 -r 9", tcp, "").Expect(t, 0, `\[9\]:\s+1450`)
	mbpoll("-a 1 -t 3:float -B -r 0", tcp, "").Expect(t, 0, `\[0\]:\s+2[23]\d`)
	mbpoll("-a 4 -t 4 -r 500", tcp, "").Expect(t, 1, `Illegal data address`)

	folder := filepath.Dir(ports[1])
	simulator.Stop()
	if _, err := os.Stat(folder); err == nil {
		t.Errorf("%s was left behind", folder)
	}
}
