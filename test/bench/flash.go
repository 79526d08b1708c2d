package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const (
	flashMeters, totalsInMeter = 10, 10
	// flashWindow holds three syncs of the totals.
	flashWindow = 84 * time.Second
)

// flashWear gives the bytes written in a day, by a site whose 100 totals all rise at every poll, once a second.
func flashWear(r *run) {
	port := harness.Port(r, sim.PortOptions{Unlogged: true})
	buses := fmt.Sprintf("  - name: b\n    port: %s\n    devices:\n", port.Address())
	for n := range flashMeters {
		port.Add(risingMeter(uint8(n + 1)))
		buses += fmt.Sprintf("      - name: meter-%d\n        driver: modbus\n        slave: %[1]d\n        interval: 1s\n        points:\n", n+1)
		for p := range totalsInMeter {
			buses += fmt.Sprintf("          - {name: energy_%d, table: input, address: %d, type: uint32, scale: 0.01, counter: {max_rate: 1/s}}\n", p, 2*p)
		}
	}
	const configuration = "mqtt: {url: %q}\nbuses:\n%s"

	healthy := writtenInADay(r, harness.Configure(r, configuration, harness.Mosquitto(r).URL, buses))
	r.atMost("100 totals: written by the process in a day", megabytes, 100, healthy.process)
	r.note("100 totals: written to the disk in a day", megabytes, healthy.disk)
	outage := writtenInADay(r, harness.Configure(r, configuration, "tcp://"+harness.FreeAddress(r), buses))
	r.note("in an outage: written by the process in a day", megabytes, outage.process)
	r.note("in an outage: written to the disk in a day", megabytes, outage.disk)
}

func risingMeter(address uint8) *sim.Slave {
	began := time.Now()
	meter := sim.NewSlave(address)
	meter.SetHook(func(request sim.Request, _ func(sim.Request) sim.Reply) sim.Reply {
		words := make([]uint16, request.Count)
		for i := 0; i+1 < len(words); i += 2 {
			words[i] = 100
			words[i+1] = uint16(time.Since(began).Seconds() * float64(7+i))
		}
		return sim.Reply{Values: words}
	})
	return meter
}

// written is in megabytes. The kernel charges the process with each page that it makes dirty.
// The disk's figure also has the file system's journal, and every other writer: set TMPDIR to a disk that has none.
type written struct{ process, disk float64 }

func writtenInADay(r *run, g *harness.Gateway) written {
	g.Start()
	defer g.Stop()
	r.sleep(5 * time.Second)
	window := max(r.window, flashWindow)
	before := writtenSoFar(r, g)
	r.sleep(window)
	after := writtenSoFar(r, g)
	if after.process == before.process {
		r.Fatalf("the kernel counts no writes to %s; set TMPDIR to a folder on a disk", g.StateDir)
	}
	windows := float64(24*time.Hour) / float64(window)
	return written{process: (after.process - before.process) * windows, disk: (after.disk - before.disk) * windows}
}

func writtenSoFar(r *run, g *harness.Gateway) written {
	const sectorSize, sectorsWrittenField = 512, 6
	var process, sectors int64
	counts, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", g.Pid()))
	harness.Must(r, err)
	_, rest, _ := strings.Cut(string(counts), "\nwrite_bytes:")
	_, err = fmt.Sscan(rest, &process)
	harness.Must(r, err)

	device, err := exec.CommandContext(r.ctx, "findmnt", "--noheadings", "--output", "MAJ:MIN", "--target", g.StateDir).Output()
	harness.Must(r, err)
	counts, err = os.ReadFile("/sys/dev/block/" + strings.TrimSpace(string(device)) + "/stat")
	harness.Must(r, err)
	_, err = fmt.Sscan(strings.Fields(string(counts))[sectorsWrittenField], &sectors)
	harness.Must(r, err)
	return written{process: inMegabytes(process), disk: inMegabytes(sectors * sectorSize)}
}
