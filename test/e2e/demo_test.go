package e2e

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"gatewayd/test/harness"
)

// startDemo runs the demo, and waits until it hears commands.
func startDemo(t *testing.T, arguments ...string) (*harness.Process, *harness.Client) {
	t.Helper()
	if arguments == nil {
		arguments = []string{"demo", "--mqtt-listen", harness.FreeAddress(t), "--http-listen", harness.FreeAddress(t)}
	}
	demo := harness.Spawn(t, harness.Command(t, arguments...))
	mqtt := harness.Connect(t, demo.WaitStdout(`MQTT broker +(\S+)\n`)[1], harness.ClientOptions{Base: "gatewayd/demo"})
	mqtt.WaitOnline()
	return demo, mqtt
}

// demoHint returns the words of the printed command that has a text in it.
func demoHint(demo *harness.Process, text string) []string {
	return strings.Fields(strings.ReplaceAll(demo.WaitStdout(`(?m)^  (\S*` + text + `.*)\n`)[1], "'", ""))
}

func TestDemoPlantFollowsItsCommands(t *testing.T) {
	t.Parallel()
	demo, mqtt := startDemo(t)
	for _, device := range []string{"tank", "valve", "panel", "pump", "outlet"} {
		mqtt.WaitStatus(device, "online")
	}
	demo.WaitStdout(`tank: level \d\.\d\d m`)
	login := demo.WaitStdout(`Status page +http://(\S+)\n.* user (\S+), password (\S+)\n`)
	page, err := http.Get("http://" + login[2] + ":" + login[3] + "@" + login[1])
	harness.Must(t, err)
	defer page.Body.Close()
	if text, _ := io.ReadAll(page.Body); page.StatusCode != http.StatusOK || !strings.Contains(string(text), "<html") {
		t.Errorf("the page: %s, %.200s", page.Status, text)
	}

	mqtt.WaitSample("tank/volume", func(s harness.Sample) bool { return s.Number() > 3 })
	mqtt.WaitSample("pump/pumped", func(s harness.Sample) bool { return s.Number() > 1 })
	mqtt.WaitValue("tank/low_supply", 0, 0)

	mqtt.SetExpect("valve/opening", "120", "rejected")
	demo.WaitLog(`WARN command result: rejected`)

	hinted := func(subcommand string) []string { return demoHint(demo, " "+subcommand)[1:] }
	harness.Run(t, hinted("write valve")...).Expect(t, 0, "ok")
	harness.Run(t, hinted("write pump")...).Expect(t, 0, "ok")
	harness.Run(t, hinted("write dosing")...).Expect(t, 0, "ok")
	harness.Run(t, hinted("write panel")...).Expect(t, 0, "ok")
	mqtt.WaitValue("dosing/frequency", 30, 0.3)
	harness.Run(t, hinted("commands")...).Expect(t, 0, `horn`)
	mqtt.WaitSample("tank/inflow", func(s harness.Sample) bool { return s.Number() > 24 })
	mqtt.WaitSample("panel/motor", func(s harness.Sample) bool { return s.State == "stopped" })
	harness.Run(t, hinted("read")...).Expect(t, 0, `level .* m`)
	harness.Run(t, hinted("status")...).Expect(t, 0, `outlet .*online`)
	harness.Spawn(t, harness.Command(t, hinted("trace")...)).WaitStdout(`tank`)

	demo.Signal(syscall.SIGINT)
	demo.Wait().Expect(t, 0)
	config := hinted("status")[2]
	if _, err := os.Stat(config); err == nil {
		t.Errorf("%s was left behind", config)
	}
}

func TestDemoHintsForMosquittosClients(t *testing.T) {
	t.Parallel()
	subscribe := harness.Need(t, "mosquitto_sub")
	publish := harness.Need(t, "mosquitto_pub")
	demo, mqtt := startDemo(t)
	harness.Spawn(t, exec.Command(subscribe, demoHint(demo, "mosquitto_sub")[1:]...)).WaitStdout(`gatewayd/demo/data/tank/level \{"value":\d`)
	harness.Spawn(t, exec.Command(publish, demoHint(demo, "mosquitto_pub")[1:]...)).Wait().Expect(t, 0)
	mqtt.WaitValue("panel/mixer", 1, 0)
}

func TestDemoOnABusyPortOffersACommandThatWorks(t *testing.T) {
	t.Parallel()
	busy, err := net.Listen("tcp", harness.FreeAddress(t))
	harness.Must(t, err)
	defer busy.Close()
	refusal := harness.Run(t, "demo", "--mqtt-listen", busy.Addr().String(), "--http-listen", "0").Expect(t, 1, `MQTT broker cannot listen on .*in use`)
	startDemo(t, strings.Fields(regexp.MustCompile(`demo --mqtt-listen.*`).FindString(refusal.Stderr))...)

	harness.Run(t, "demo", "--mqtt-listen", "0.0.0.0:0").Expect(t, 2, "only on loopback")
	harness.Run(t, "demo", "--mqtt-listen", "0", "--http-listen", "eighty").Expect(t, 2, "--http-listen .* write a port")
}
