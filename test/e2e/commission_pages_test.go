package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// A commissionStep is one command of a page, with the lines that the page shows after it.
type commissionStep struct {
	command string
	shows   []string
}

// commissionPage follows a page of the manual in a shell, with a simulated line in place of /dev/ttyUSB0.
type commissionPage struct {
	t       *testing.T
	dir     string
	port    string
	broker  string
	steps   []commissionStep
	prepare func(step commissionStep)
}

// openCommissionPage reads a page's commands, and saves each YAML block that begins with a file's name.
func openCommissionPage(t *testing.T, name string, devices ...sim.Device) *commissionPage {
	t.Helper()
	page := &commissionPage{t: t, dir: harness.Dir(t), port: harness.Line(t, sim.LineOptions{}, devices...).Address(), broker: harness.FreeAddress(t)}
	harness.Must(t, os.Symlink(harness.Binary(t), filepath.Join(page.dir, "gatewayd")))
	content, err := os.ReadFile(filepath.Join(harness.Root(t), "docs", name))
	harness.Must(t, err)
	text := strings.ReplaceAll(string(content), "/dev/ttyUSB0", page.port)
	for _, file := range regexp.MustCompile("(?s)```yaml\n# (\\S+)\n(.*?)```").FindAllStringSubmatch(text, -1) {
		harness.Must(t, os.WriteFile(filepath.Join(page.dir, file[1]), []byte(file[2]), 0o600))
	}
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)\n```").FindAllStringSubmatch(text, -1) {
		for _, step := range strings.Split("\n"+block[1], "\n$ ")[1:] {
			lines := strings.Split(step, "\n")
			page.steps = append(page.steps, commissionStep{lines[0], lines[1:]})
		}
	}
	if len(page.steps) == 0 {
		t.Fatalf("%s has no commands", name)
	}
	return page
}

// follow runs each command. It must print the lines shown, where … is any text, and end well.
func (p *commissionPage) follow() {
	for _, step := range p.steps {
		if p.prepare != nil {
			p.prepare(step)
		}
		command, inBackground := strings.CutSuffix(step.command, " &")
		if rest, subscribes := strings.CutPrefix(command, "mosquitto_sub"); subscribes {
			harness.WaitListening(p.t, p.broker)
			host, port, _ := net.SplitHostPort(p.broker)
			command = fmt.Sprintf("%s -h %s -p %s%s", harness.Need(p.t, "mosquitto_sub"), host, port, rest)
		}
		shell := exec.Command(harness.Need(p.t, "sh"), "-c", "exec "+command)
		shell.Dir = p.dir
		shell.Env = []string{"PATH=" + p.dir + ":" + os.Getenv("PATH"), "STATE_DIRECTORY=" + p.dir, "TMPDIR=" + p.dir}
		process := harness.Spawn(p.t, shell)
		for _, line := range step.shows {
			if line == "^C" {
				process.Signal(os.Interrupt)
				continue
			}
			pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.Join(strings.Fields(line), " ")), "…", ".*")
			shown := regexp.MustCompile(`(?m)^ *` + strings.ReplaceAll(pattern, " ", " +") + `$`)
			process.WaitUntil(fmt.Sprintf("%q from %q", line, step.command), func() bool { return shown.MatchString(process.Stdout() + "\n" + process.Log()) })
		}
		if !inBackground {
			process.Wait().Expect(p.t, 0)
		}
	}
}

func TestTheCommissioningPageLeadsToAValueOnMQTT(t *testing.T) {
	t.Parallel()
	module := commissionAt(sim.NewCdaq1812(1), 9600, 0)
	module.SetVolts(1, 2.5)
	page := openCommissionPage(t, "commissioning.md", module)
	page.prepare = func(step commissionStep) {
		switch {
		case strings.HasSuffix(step.command, "> site.yaml"):
			module.PowerCycle()
		case strings.HasPrefix(step.command, "gatewayd run"):
			// The host's name and the usual MQTT port are not the test's to use.
			path := filepath.Join(page.dir, "site.yaml")
			site, err := os.ReadFile(path)
			harness.Must(t, err)
			harness.Must(t, os.WriteFile(path, fmt.Appendf(site, "id: edge-01\nmqtt: {listen: %q}\n", page.broker), 0o600))
		}
	}
	page.follow()
}

func TestThePageOnAddingADeviceReadsItsProfile(t *testing.T) {
	t.Parallel()
	openCommissionPage(t, "adding-a-device.md", sim.NewSlave(5).Set(sim.Inputs, 0, 0x0000, 0x4020, 215, 0).Set(sim.Holdings, 10, 800)).follow()
}
