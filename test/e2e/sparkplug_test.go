package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// throughScript gives a script of the publish packages' test data JSON, and reads JSON from it.
func throughScript[Out, In any](t *testing.T, input In, interpreter, script string, arguments ...string) Out {
	t.Helper()
	text, err := json.Marshal(input)
	harness.Must(t, err)
	cmd := exec.Command(interpreter, append([]string{filepath.Join(harness.Root(t), "internal/publish", script)}, arguments...)...)
	cmd.Stdin = bytes.NewReader(text)
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	harness.Must(t, err)
	return harness.Decode[Out](t, string(output))
}

// sparkplugHost is a host application that reads and writes through Eclipse's library.
type sparkplugHost struct {
	*harness.Client
	t *testing.T
}

func newSparkplugHost(t *testing.T, broker *harness.Broker) sparkplugHost {
	if exec.Command(harness.Need(t, "node"), "-e", `require.resolve("sparkplug-payload")`).Run() != nil {
		harness.Missing(t, "npm's sparkplug-payload")
	}
	return sparkplugHost{broker.Client(), t}
}

func (h sparkplugHost) encode(metrics string) string {
	return string(throughScript[[][]byte](h.t, json.RawMessage("[["+metrics+"]]"), "node", "sparkplug/testdata/eclipse.js", "encode")[0])
}

func (h sparkplugHost) setState(online bool) {
	h.Retain("spBv1.0/STATE/scada", fmt.Sprintf(`{"online":%t,"timestamp":%d}`, online, time.Now().UnixMilli()))
}

// transcript returns a line for each message of the node: its verb, its device, and each metric as
// name=value, with ~ before one that is historical. It checks the sequence numbers on the way.
func (h sparkplugHost) transcript() (lines []string) {
	messages := slices.DeleteFunc(h.Messages("spBv1.0/plant/#"), func(m harness.Message) bool { return strings.Contains(m.Topic, "CMD/") })
	payloads := [][]byte{}
	for _, m := range messages {
		payloads = append(payloads, []byte(m.Payload))
	}
	type payload struct {
		Seq     string
		Metrics []struct {
			Name, Value string
			Historical  bool
		}
	}
	due := "an NBIRTH"
	for i, p := range throughScript[[]payload](h.t, payloads, "node", "sparkplug/testdata/eclipse.js", "decode") {
		levels := strings.Split(messages[i].Topic, "/")
		line := strings.Join(slices.Delete(levels[2:], 1, 2), " ")
		for _, m := range p.Metrics {
			line += " " + map[bool]string{true: "~"}[m.Historical] + m.Name + "=" + m.Value
		}
		lines = append(lines, line+" ")
		switch seq, _ := strconv.Atoi(p.Seq); {
		case levels[2] == "NDEATH":
			due = "an NBIRTH"
		case p.Seq == due || levels[2] == "NBIRTH" && p.Seq == "0":
			due = strconv.Itoa((seq + 1) % 256)
		default:
			h.t.Fatalf("seq %s came where %s was due:\n%s", p.Seq, due, strings.Join(lines, "\n"))
		}
	}
	return lines
}

// hear waits for lines of the transcript that hold each of the texts, in this order.
func (h sparkplugHost) hear(texts ...string) {
	h.t.Helper()
	var lines []string
	seen := -1
	if !harness.Within(harness.LongestWait, func() bool {
		count := len(h.Messages("#"))
		if count == seen {
			return false
		}
		seen = count
		lines = h.transcript()
		rest := texts
		for _, line := range lines {
			for len(rest) > 0 && strings.Contains(line, rest[0]) {
				_, line, _ = strings.Cut(line, rest[0])
				rest = rest[1:]
			}
		}
		return len(rest) == 0
	}) {
		h.t.Fatalf("gave up waiting for %q in:\n%s", texts, strings.Join(lines, "\n"))
	}
}

const sparkplugSite = `
	mqtt: {url: %s, format: sparkplug, sparkplug: {group: plant, %s}}
	buses:
	  - name: b
	    port: %q
	    timeout: 2s
	    offline_after: 200ms
	    devices:
	      - name: pump
	        driver: modbus
	        slave: 1
	        interval: 50ms
	        points:
	          - {name: speed, register: 40001, scale: 0.1, max: 100, writable: true}
	          - {name: run, register: 00001, writable: true}
	          %s`

func sparkplugPlant(t *testing.T) (*sim.Slave, *sim.Port) {
	pump := sim.NewSlave(1).Set(sim.Holdings, 0, 234, 7).Set(sim.Coils, 0, 0)
	return pump, harness.Port(t, sim.PortOptions{}, pump)
}

func TestSparkplugLifeOfANode(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	host := newSparkplugHost(t, broker)
	pump, port := sparkplugPlant(t)
	const commands = "spBv1.0/plant/DCMD/test/pump"
	host.Retain(commands, host.encode(`{"name":"run","type":"Boolean","value":true}`))
	g := harness.Configure(t, sparkplugSite, strconv.Quote(broker.URL), "", port.Address(), "").Start()
	host.hear("NBIRTH", " bdSeq=0 ", "DBIRTH pump", "speed=23.4 ")
	host.hear("NDATA", `"rejected"`, "retained")

	host.Publish(commands, host.encode(`{"name":"run","type":"Boolean","value":true},{"name":"speed","type":"Double","value":100.1}`))
	host.hear("NDATA", `"rejected"`, "out of range")
	if writes := port.Log().Writes(); len(writes) > 0 {
		t.Fatalf("rejected commands wrote %v", writes)
	}
	host.Publish(commands, host.encode(`{"name":"run","type":"Boolean","value":true},{"name":"speed","type":"Float","value":0.3}`))
	host.hear("DDATA pump", "speed=0.3 ")
	host.hear("NDATA", `"ok"`)
	if speed, run := pump.Get(sim.Holdings, 0), pump.Get(sim.Coils, 0); speed != 3 || run != 1 {
		t.Errorf("the pump holds %d and %d", speed, run)
	}

	host.Publish("spBv1.0/plant/NCMD/test", host.encode(`{"name":"Node Control/Rebirth","type":"Boolean","value":true}`))
	host.hear("NBIRTH", "NBIRTH", " bdSeq=0 ", "DBIRTH pump", "run=true ")
	port.Unplug()
	host.hear("DDEATH pump")
	harness.Must(t, port.Plug())
	host.hear("DDEATH pump", "DBIRTH pump", "speed=0.3 ")

	g.Rewrite(sparkplugSite, strconv.Quote(broker.URL), "", port.Address(), "- {name: added, register: 40002}")
	g.Reload()
	host.hear("DDEATH pump", "DBIRTH pump", "NBIRTH", " bdSeq=0 ", "DBIRTH pump", "added=7 ")
	g.Stop()
	g.Start()
	host.hear("NDEATH bdSeq=0 ", "NBIRTH", " bdSeq=1 ")
	g.Kill()
	host.hear("NDEATH bdSeq=1 ")
	if other := slices.DeleteFunc(host.Messages("#"), func(m harness.Message) bool { return strings.HasPrefix(m.Topic, "spBv1.0/") }); len(other) > 0 {
		t.Errorf("it also published %v", other)
	}
}

func TestSparkplugStoresWhileItsHostIsAway(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	host := newSparkplugHost(t, broker)
	pump, port := sparkplugPlant(t)
	host.setState(true)
	g := harness.Configure(t, sparkplugSite, strconv.Quote(broker.URL), "primary_host: scada", port.Address(), "").Start()
	host.hear("speed=23.4 ")

	host.setState(false)
	host.hear("NDEATH bdSeq=0 ")
	host.Publish("spBv1.0/plant/DCMD/test/pump", host.encode(`{"name":"run","type":"Boolean","value":true}`))
	for speed := range uint16(3) {
		pump.Set(sim.Holdings, 0, 10*speed)
		polled := len(port.Log())
		harness.Eventually(t, "more polls", func() bool { return len(port.Log()) > polled+4 })
	}
	port.Unplug()
	offline := regexp.MustCompile(`pump +1 +offline`) // the status may say the same of the host
	harness.Eventually(t, "the pump to be offline", func() bool { return offline.MatchString(g.Run("status").Stdout) })
	if lines := host.transcript(); !strings.HasPrefix(lines[len(lines)-1], "NDEATH") {
		t.Fatalf("it spoke without its host: %q", lines)
	}

	host.setState(true)
	host.hear("NDEATH", "NBIRTH", " bdSeq=1 ", "DBIRTH pump", "speed=null ", "~speed=0 ", "~speed=1 ", "~speed=2 ", "DDEATH pump")
	if writes := port.Log().Writes(); len(writes) > 0 {
		t.Errorf("a command from while it was dead wrote %v", writes)
	}
}

func TestSparkplugFollowsItsHostToAnotherBroker(t *testing.T) {
	t.Parallel()
	first := harness.NewBroker(t)
	second := harness.NewBroker(t)
	here := newSparkplugHost(t, first)
	there := newSparkplugHost(t, second)
	_, port := sparkplugPlant(t)
	there.setState(true)
	here.setState(true)
	harness.Configure(t, sparkplugSite, fmt.Sprintf("[%q, %q]", first.URL, second.URL), "primary_host: scada", port.Address(), "").Start()
	here.hear("NBIRTH", "speed=23.4 ")
	here.setState(false)
	here.hear("NDEATH bdSeq=0 ")
	there.hear("NBIRTH", " bdSeq=1 ", "DBIRTH pump", "speed=23.4 ")
}
