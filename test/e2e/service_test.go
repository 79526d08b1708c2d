package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const serviceSite = `
	mqtt: {url: %q}
	%s
	buses:
	  - name: line1
	    port: %q
	    baud: 38400
	    timeout: 2s
	    retries: 0
	    offline_after: 1s
	    devices:
	      - name: tank
	        driver: modbus
	        slave: 1
	        interval: 100ms
	        points:
	          - {name: level, register: 30001, scale: 0.1, unit: m}
	          - {name: total, register: 30002, type: uint64}
	          - {name: tag, register: 30006, type: string, length: 3}
	          - {name: bias, register: 40001, type: int16, writable: true, max: 50}
	          - {name: stop, register: 00001, type: trigger}`

// serviceRig is serviceSite, with its slave and a daemon that has yet to start.
type serviceRig struct {
	*harness.Gateway
	tank   *sim.Slave
	line   *sim.Line
	broker *harness.Broker
}

func newServiceRig(t *testing.T, topLevel string) serviceRig {
	// The tag is a terminal's "clear the screen", then OK.
	tank := sim.NewSlave(1).Set(sim.Inputs, 0, 234, 0x0020, 0, 0, 1, 0x1B5B, 0x324A, 0x4F4B).Set(sim.Holdings, 0, 1).Set(sim.Coils, 0, 0)
	tank.Tune(func(s *sim.Station) { s.Baud = 38400 })
	r := serviceRig{tank: tank, line: harness.Line(t, sim.LineOptions{}, tank), broker: harness.NewBroker(t)}
	r.Gateway = harness.Configure(t, serviceSite, r.broker.URL, topLevel, r.line.Address())
	return r
}

// withAndWithoutDaemon runs a test through the control socket, and on the port itself.
func withAndWithoutDaemon(t *testing.T, topLevel string, test func(*testing.T, serviceRig)) {
	t.Parallel()
	for name, daemon := range map[string]bool{"beside a daemon": true, "alone": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newServiceRig(t, topLevel)
			if daemon {
				r.Start()
			}
			test(t, r)
		})
	}
}

func TestReadShowsValuesExactlyAndSafely(t *testing.T) {
	withAndWithoutDaemon(t, "", func(t *testing.T, r serviceRig) {
		table := r.Run("read", "tank").Expect(t, 0, `level +23\.4 +m +good`, `total +9007199254740993 `, `tag +\\x1b\[2JOK`)
		if strings.Contains(table.Stdout, "\x1b") {
			t.Errorf("a device's text reached the terminal raw: %q", table.Stdout)
		}
		if all := harness.Decode[[]harness.Sample](t, r.Run("read", "tank", "--json").Expect(t, 0).Stdout); len(all) != 4 || all[2].Text != "\x1b[2JOK" {
			t.Errorf("got %+v", all)
		}
		if one := harness.Decode[harness.Sample](t, r.Run("read", "TANK/Total", "--json").Expect(t, 0).Stdout); one.Value != "9007199254740993" {
			t.Errorf("got %+v", one)
		}
		r.Run("read", "tnak").Expect(t, 2, `no device "tnak".*tank`)
		r.Run("read", "tank/levle").Expect(t, 2, `no point "levle".*level`)
		r.Run("read", "tank/stop").Expect(t, 2, `never read`)
	})
}

func TestReadFailsOnlyWhenNothingHasAValue(t *testing.T) {
	withAndWithoutDaemon(t, "", func(t *testing.T, r serviceRig) {
		r.tank.Remove(sim.Holdings, 0)
		r.Run("read", "tank").Expect(t, 0, `bias +- +bad \(refused\)`)
		r.Run("read", "tank/bias").Expect(t, 1, `Check the table`)
		r.tank.SetDead(true)
		r.Run("read", "tank").Expect(t, 1, `level +- +m +bad \(no_reply\)`, `A and B swapped`)
	})
}

func TestWatchFollowsAPointUntilInterrupted(t *testing.T) {
	withAndWithoutDaemon(t, "", func(t *testing.T, r serviceRig) {
		watch := r.Spawn("read", "tank/level", "--watch", "--interval", "50ms")
		watch.WaitStdout(`tank/level +23\.4 m +good`)
		r.tank.Remove(sim.Inputs, 0)
		watch.WaitStdout(`bad \(refused\)`)
		r.tank.Set(sim.Inputs, 0, 31)
		watch.WaitStdout(`3\.1 m +good`)
		watch.Stop()
	})
}

func TestWriteKeepsEveryGuard(t *testing.T) {
	withAndWithoutDaemon(t, "", func(t *testing.T, r serviceRig) {
		r.Run("write", "tank/bias", "-5").Expect(t, 0, `ok, bias holds -5`)
		if result := harness.Decode[harness.Result](t, r.Run("write", "tank/bias", "-7", "--json").Expect(t, 0).Stdout); result.Value != "-7" {
			t.Errorf("got %+v", result)
		}
		for _, refused := range [][]string{{"tank/bias", "51"}, {"tank/bias", "lots"}, {"tank/level", "1"}, {"tnak/bias", "1"}, {"tank", "1"}} {
			r.Run("write", refused...).Expect(t, 1, `rejected`)
		}
		r.Run("write", "tank/bias").Expect(t, 2)
		r.Run("write", "tank/bias", "1", "--jsno").Expect(t, 2, `jsno`)
		if writes := r.line.Log().Writes(); len(writes) != 2 || r.tank.Get(sim.Holdings, 0) != 0xFFF9 {
			t.Errorf("the wire saw %v", writes)
		}
	})
}

func TestWriteIsRefusedUnderReadOnly(t *testing.T) {
	withAndWithoutDaemon(t, "read_only: true", func(t *testing.T, r serviceRig) {
		r.Run("write", "tank/bias", "5").Expect(t, 1, `rejected`, `read_only`)
		if writes := r.line.Log().Writes(); len(writes) > 0 {
			t.Errorf("the wire saw %v", writes)
		}
	})
}

func TestAWriteThatLosesItsDaemonIsUnknownAndSentOnce(t *testing.T) {
	t.Parallel()
	r := newServiceRig(t, "")
	r.Start()
	r.tank.SetHook(func(request sim.Request, serve func(sim.Request) sim.Reply) sim.Reply {
		if request.Function.Writes() {
			r.Signal(os.Kill)
		}
		return serve(request)
	})
	r.Run("write", "tank/stop", "ON").Expect(t, 1, `unknown`, `may or may not`)
	r.Wait()
	r.Run("status").Expect(t, 1, `no daemon is running`)
	r.Start().Run("status").Expect(t, 0, `tank`) // over the socket that the kill left
	if writes := r.line.Log().Writes(); len(writes) != 1 {
		t.Errorf("the wire saw %v", writes)
	}
}

func TestAnotherFileNeverReachesTheDaemonsPlant(t *testing.T) {
	t.Parallel()
	plant := newServiceRig(t, "")
	simulation := newServiceRig(t, "")
	plant.Start()
	simulation.Rewrite(serviceSite, simulation.broker.URL, "state_dir: "+plant.StateDir, simulation.line.Address())
	simulation.Run("write", "tank/bias", "9").Expect(t, 0)
	harness.Must(t, os.WriteFile(simulation.Config, []byte("state_dir: "+plant.StateDir+"\nbuses: ["), 0o600))
	simulation.Run("write", "tank/bias", "9").Expect(t, 2)
	if len(plant.line.Log().Writes()) > 0 || simulation.tank.Get(sim.Holdings, 0) != 9 {
		t.Errorf("the plant saw %v, and the simulation %v", plant.line.Log().Writes(), simulation.line.Log().Writes())
	}

	// The daemon's own file, though, may be half edited.
	plant.Rewrite("buses: [")
	plant.Run("read", "tank/level").Expect(t, 0, `23\.4`)
	plant.Reload()
	plant.Run("status").Expect(t, 0, `WARNING +reload`, filepath.Base(plant.Config)+`:\d`)
}

func TestARawReadShowsEveryDecoding(t *testing.T) {
	withAndWithoutDaemon(t, "", func(t *testing.T, r serviceRig) {
		r.tank.Set(sim.Holdings, 99, 0x8000, 0x4366)
		read := func(flags string) harness.Outcome {
			return r.Run("read", append([]string{"--port", r.line.Address(), "--baud", "38400", "--timeout", "2s"}, strings.Fields(flags)...)...)
		}
		read("--slave 1 --register 40100 --count 2").Expect(t, 0, `40100 +holding 99 +8000`, `ABCD +32768 +-32768 +8000`, `CDAB +1130790912 +1130790912 +230\.5`)
		read("--slave 01 --table Input --address 0x1 --count 4").Expect(t, 0, `ABCD +9007199254740993 `)
		read("--slave 1 --table holding --address 0100 --json").Expect(t, 0, `"uint16": 17254`)
		read("--slave 1 --register 00001").Expect(t, 0, `00001 +coil 0 +0`)
		read("--slave 1 --register 40200").Expect(t, 1, `exception 02`, `from 1`)
		read("--slave 2 --register 40100 --timeout 50ms").Expect(t, 1, `no reply`, `A and B swapped`)
		for _, flags := range []string{"--register 40100", "--slave 256 --register 40100", "--slave 1", "--slave 1 --register 40100 --count 126", "--slave 1 --register 40100 --parity mark", "tank"} {
			read(flags).Expect(t, 2)
		}
		if collided := r.line.Log().Where(func(x sim.Exchange) bool { return x.Collided && x.Frame[0] == 1 }); len(collided) > 0 {
			t.Errorf("two masters met on the line: %v", collided)
		}
	})
}

func TestARawReadBorrowsTheDaemonsPortOrNamesItsHolder(t *testing.T) {
	t.Parallel()
	r := newServiceRig(t, "")
	r.Start().Run("read", "tank").Expect(t, 0)
	pty, err := filepath.EvalSymlinks(r.line.Address())
	harness.Must(t, err)
	raw := []string{"--port", pty, "--slave", "1", "--register", "30001"}
	r.Run("read", raw...).Expect(t, 0, `\b234\b`) // by another path, and at the daemon's 38400 baud

	stranger := harness.Configure(t, serviceSite, r.broker.URL, "", r.line.Address())
	holder := fmt.Sprintf(`held by .*"gatewayd.*" \(pid %d\)`, r.Pid())
	stranger.Run("read", raw...).Expect(t, 1, holder)
	stranger.Run("write", "tank/bias", "1").Expect(t, 1, `rejected`, holder)
}

func TestARawReadSharesTheDaemonsOneConnection(t *testing.T) {
	t.Parallel()
	port := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Inputs, 0, 234))
	g := harness.Configure(t, `
		mqtt: {url: %q}
		buses: [{name: b, port: %q, devices: [{name: m, driver: modbus, slave: 1, points: [{name: v, register: 30001}]}]}]`,
		harness.NewBroker(t).URL, port.Address()).Start()
	g.Run("read", "--port", strings.Replace(port.Address(), "127.0.0.1", "LocalHost", 1), "--slave", "1", "--register", "30001").Expect(t, 0, `\b234\b`)
	g.Run("read", "--port", strings.TrimPrefix(port.Address(), "tcp://"), "--slave", "1", "--register", "30001").Expect(t, 2, `tcp://host:port`)
	if connections := port.Connections(); connections.Accepted != 1 {
		t.Errorf("connections: %+v", connections)
	}
}

func TestStatusNamesTheCause(t *testing.T) {
	for cause, c := range map[string]struct {
		spoil func(serviceRig)
		want  string
	}{
		"silence":   {func(r serviceRig) { r.tank.SetDead(true) }, "FAULT tank: offline: no reply.*A and B swapped"},
		"unplugged": {func(r serviceRig) { r.line.Unplug() }, "PORT DOWN.*FAULT bus line1.*plugged in"},
		"refusal":   {func(r serviceRig) { r.tank.Remove(sim.Holdings, 0) }, "WARNING tank: .*exception 02.*Check the table"},
		"no broker": {func(r serviceRig) { r.broker.Stop() }, "NOT CONNECTED.*FAULT broker"},
		"garbage": {func(r serviceRig) {
			r.line.Tune(func(o *sim.LineOptions) {
				o.Mangle = func(sim.Exchange) []byte { return []byte("\x91\x92\x93\x94\x95\x96\x97") }
			})
		}, "damaged reply.*termination"},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			r := newServiceRig(t, "")
			r.Start()
			r.statusSays(t, "rtu 38400 8N1.*tank 1 online.*All is well")
			c.spoil(r)
			if screen := r.statusSays(t, c.want); strings.Count(screen, "\n") > 24 {
				t.Errorf("more than a screen:\n%s", screen)
			}
			if findings := harness.Decode[struct{ Findings []json.RawMessage }](t, r.Run("status", "--json").Expect(t, 0).Stdout).Findings; len(findings) == 0 {
				t.Error("--json has no findings")
			}
		})
	}
}

// statusSays waits until the output, with its white space squeezed, matches.
func (r serviceRig) statusSays(t *testing.T, pattern string) (screen string) {
	t.Helper()
	if !harness.Within(harness.LongestWait, func() bool {
		time.Sleep(200 * time.Millisecond) // each try is a process
		screen = r.Run("status").Expect(t, 0).Stdout
		return regexp.MustCompile(pattern).MatchString(strings.Join(strings.Fields(screen), " "))
	}) {
		t.Fatalf("status never said %q:\n%s", pattern, screen)
	}
	return screen
}

func TestTraceDecodesFrames(t *testing.T) {
	t.Parallel()
	r := newServiceRig(t, "")
	r.Run("trace").Expect(t, 1, `no daemon is running`)
	r.Start().Run("trace", "tnak").Expect(t, 2, `no device`)
	text := r.Spawn("trace", "tank")
	objects := r.Spawn("trace", "--json")
	failures := r.Spawn("trace", "--errors")
	failures.WaitLog(`Tracing`)
	text.WaitStdout(`line1/tank slave 1: FC03 read holding 0 ×1 → \[0001\] .*\n +> 01 03 00 00 00 01 84 0A\n +< 01 03 02 00 01 79 84\n`)
	objects.WaitStdout(`(?m)^\{.*"sent":"01 03 00 00 00 01 84 0A".*"values":\[1\].*\}$`)
	r.Run("write", "tank/bias", "2").Expect(t, 0)
	text.WaitStdout(`FC06 write holding 0 = \[0002\] → acknowledged`)

	r.Run("read", "--port", r.line.Address(), "--slave", "9", "--register", "40001", "--timeout", "50ms").Expect(t, 1)
	failures.WaitStdout(`line1 slave 9: .* → no reply`)
	text.Stop()
	if strings.Contains(text.Stdout(), "slave 9") || strings.Contains(failures.Stdout(), "acknowledged") {
		t.Errorf("a filter let too much through:\n%s\n%s", text.Stdout(), failures.Stdout())
	}
	r.Stop()
	objects.Wait().Expect(t, 1, `lost the connection`)
}

func TestTheDaemonServesMetricsHealthAndLiveValues(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	r := newServiceRig(t, fmt.Sprintf("http: {listen: %q}", address))
	r.Start().Run("write", "tank/bias", "3").Expect(t, 0)
	serves := func(path string, texts ...string) {
		t.Helper()
		for _, text := range texts {
			harness.Eventually(t, text+" on "+path, func() bool {
				response, err := http.Get("http://" + address + path)
				harness.Must(t, err)
				defer response.Body.Close()
				body, err := io.ReadAll(response.Body)
				return err == nil && response.StatusCode == http.StatusOK && strings.Contains(string(body), text)
			})
		}
	}
	serves("/", "<title>gatewayd")
	serves("/view", `"value":"23.4"`, `"value":"9007199254740993"`, `"target":"tank/bias"`)
	serves("/metrics", `gatewayd_device_up{bus="line1",device="tank"} 1`, `gatewayd_commands_total{status="ok"} 1`, "process_resident_memory_bytes")

	r.tank.SetDead(true)
	r.broker.Stop()
	serves("/metrics", `gatewayd_device_up{bus="line1",device="tank"} 0`, "gatewayd_broker_connected 0")
	serves("/view", `"reason":"no_reply"`)
	serves("/healthz", "ok")
}
