//go:build unix

package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"gatewayd/internal/status"
	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// reloadRig is a gateway with the point m/a, and a slave that also has b.
type reloadRig struct {
	*harness.Gateway
	t      *testing.T
	port   *sim.Port
	broker *harness.Broker
	mqtt   *harness.Client
	// first is the text that the daemon started with.
	first string
}

const (
	onlyA = `driver: modbus, points: [{name: a, register: 40001}]`
	aAndB = `driver: modbus, points: [{name: b, register: 40002}, {name: a, register: 40001}]`
)

func startReloadRig(t *testing.T, top, device string) reloadRig {
	t.Helper()
	t.Parallel()
	r := reloadRig{Gateway: harness.Configure(t, ""), t: t, broker: harness.NewBroker(t)}
	r.port = harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 11, 22))
	r.mqtt, r.first = r.broker.Client(), r.text(r.broker.URL, device)+top
	r.WriteFile("config.yaml", r.first)
	r.Start()
	r.mqtt.WaitOnline()
	return r
}

func (r reloadRig) text(url, device string) string {
	return fmt.Sprintf("id: test\nstate_dir: %q\nmqtt: {url: %q}\nbuses: [{name: line, port: %q, timeout: 2s, devices: [{name: m, slave: 1, interval: 100ms, %s}]}]\n",
		r.StateDir, url, r.port.Address(), device)
}

// elsewhere writes a file far from the configuration.
func (r reloadRig) elsewhere(text string) string {
	path := filepath.Join(harness.Dir(r.t), "new.yaml")
	harness.Must(r.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// startTrial offers a file whose broker is away, until its relay is restored.
func (r reloadRig) startTrial() (tool *harness.Process, text string, relay *harness.Relay) {
	relay = harness.NewRelay(r.t, r.broker.Address)
	relay.Cut()
	text = r.text(relay.URL, aAndB)
	tool = r.Spawn("reload", r.elsewhere(text), "--confirm", "1m")
	tool.WaitLog("On trial")
	return tool, text, relay
}

func (r reloadRig) status() status.Gateway {
	return harness.Decode[status.Gateway](r.t, r.Run("status", "--json").Expect(r.t, 0).Stdout)
}

// expectInForce looks at the file, the daemon and the broker.
func (r reloadRig) expectInForce(text string) {
	r.t.Helper()
	onDisk, err := os.ReadFile(r.Config)
	if err != nil || string(onDisk) != text {
		r.t.Errorf("the configuration is %q (%v), want %q", onDisk, err, text)
	}
	if s := r.status(); s.ConfigHash != shortHash(text) || len(s.ChangedFiles) > 0 || !s.TrialUntil.IsZero() {
		r.t.Errorf("in force is %s, want %s; %q differ; on trial until %v", s.ConfigHash, shortHash(text), s.ChangedFiles, s.TrialUntil)
	}
	r.mqtt.FromNow().WaitValue("m/a", 11, 0)
}

func (r reloadRig) expectNoDraft() {
	r.t.Helper()
	if left, _ := filepath.Glob(filepath.Join(r.Dir, ".*")); len(left) > 0 {
		r.t.Errorf("left behind: %q", left)
	}
}

func shortHash(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text)))[:12] }

func TestReloadSaysWhatChangedOrWhatIsWrong(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	r.Run("reload").Expect(t, 0, "no setting changed")

	r.WriteFile("config.yaml", r.first+"colour: red\n")
	r.Run("reload").Expect(t, 2, `config\.yaml:5: .*colour`)
	if s := r.status(); s.ConfigHash != shortHash(r.first) || !slices.Equal(s.ChangedFiles, []string{r.Config}) || s.ReloadError == "" {
		t.Errorf("after a refusal: %s, %q, %q", s.ConfigHash, s.ChangedFiles, s.ReloadError)
	}

	next := r.text(r.broker.URL, aAndB) + "failsafe_after: 1m\n"
	r.WriteFile("config.yaml", next)
	r.Run("reload").Expect(t, 0, shortHash(next), `(?m)^  failsafe_after changed\n  device m: point b added\n\z`)
	r.expectInForce(next)
	r.mqtt.WaitValue("m/b", 22, 0)

	r.Stop()
	r.Run("reload").Expect(t, 1, "no daemon")
}

func TestReloadReplacesALinkedFileAndKeepsItsOwnerAndMode(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	target := r.elsewhere(r.first)
	harness.Must(t, os.Chmod(target, 0o640))
	if os.Geteuid() == 0 {
		harness.Must(t, os.Chown(target, 1234, 5678))
	}
	harness.Must(t, os.Remove(r.Config))
	harness.Must(t, os.Symlink(target, r.Config))
	before := ownerAndMode(t, target)

	// The profile is beside the configuration, and neither beside the new file nor the link's target.
	profile := r.WriteFile("meter.yaml", "points: [{name: a, register: 40001}]")
	next := r.text(r.broker.URL, "driver: meter.yaml")
	r.Run("reload", r.elsewhere(next)).Expect(t, 0)
	r.expectInForce(next)
	if link, err := os.Readlink(r.Config); link != target || ownerAndMode(t, target) != before {
		t.Errorf("the link leads to %q (%v), which is %s and was %s", link, err, ownerAndMode(t, target), before)
	}

	r.WriteFile("meter.yaml", "points: [{name: a, register: 40002, unit: V}]")
	if changed := r.status().ChangedFiles; !slices.Equal(changed, []string{profile}) {
		t.Errorf("after an edit of the profile, %q differ", changed)
	}
}

func ownerAndMode(t *testing.T, path string) string {
	t.Helper()
	var info syscall.Stat_t
	harness.Must(t, syscall.Stat(path, &info))
	return fmt.Sprintf("%d:%d %o", info.Uid, info.Gid, info.Mode)
}

func TestARefusedFileChangesNothing(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	r.Run("reload", r.elsewhere(r.first+"colour: red\n")).Expect(t, 2, `new\.yaml:5: .*colour`)
	r.Run("reload", r.elsewhere("")).Expect(t, 2, `new\.yaml:`)
	r.Run("reload", filepath.Join(r.Dir, "absent.yaml")).Expect(t, 2, `absent\.yaml`)
	r.Run("reload", r.elsewhere(strings.Replace(r.first, r.StateDir, r.StateDir+"2", 1))).Expect(t, 2, "state_dir .* restart")
	// The limit on a file's size stands in for a full disk.
	full := exec.Command("sh", "-c", `ulimit -f 0 && exec "$@"`, "sh", harness.Binary(t), "reload", r.elsewhere(r.text(r.broker.URL, aAndB)), "--config", r.Config)
	harness.Spawn(t, full).Wait().Expect(t, 1, "cannot replace")
	r.Run("reload", "--confirm", "0s").Expect(t, 2, "above 0")
	r.expectInForce(r.first)
	r.expectNoDraft()
}

func TestATrialIsTakenBackBeforeTheFailsafe(t *testing.T) {
	const output = `driver: modbus, points: [{name: a, register: 40001, writable: true, failsafe: 0}]`
	r := startReloadRig(t, "failsafe_after: 8s\n", output)
	r.mqtt.SetExpect("m/a", "11", "ok")
	wrong := r.elsewhere(r.text("tcp://"+harness.FreeAddress(t), output) + "failsafe_after: 8s\n")
	// The second trial finds the fail-safe clock half run.
	for range 2 {
		r.Run("reload", wrong, "--confirm", "12s").Expect(t, 2, "before the fail-safe", "was not reached")
		r.expectInForce(r.first)
	}
	r.expectNoDraft()
	expectWrites(t, r.port, "FC06 0 [000B]")
}

func TestATrialWithoutAFileSaysThatTheDiskStillHasTheChange(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	r.WriteFile("config.yaml", r.text("tcp://"+harness.FreeAddress(t), onlyA))
	r.Run("reload", "--confirm", "300ms").Expect(t, 2, "was not reached", `config\.yaml still has the change`)
	r.mqtt.FromNow().WaitValue("m/a", 11, 0)
}

func TestATrialOutlastsItsTerminalAndAdmitsNoOther(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	tool, next, relay := r.startTrial()
	tool.Signal(syscall.SIGHUP)
	r.Run("reload", r.elsewhere(r.first)).Expect(t, 1, "on trial")
	if r.status().TrialUntil.IsZero() {
		t.Error("status shows no trial")
	}
	relay.Restore()
	tool.Wait().Expect(t, 0, "mqtt changed")
	r.expectInForce(next)
	r.expectNoDraft()
}

func TestTheDaemonGoesBackWhenTheToolIsKilled(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	tool, _, _ := r.startTrial()
	tool.Kill()
	r.WaitLog("taken back")
	r.expectInForce(r.first)
}

func TestADaemonThatEndsOnTrialStartsWithTheOldFile(t *testing.T) {
	r := startReloadRig(t, "", onlyA)
	for _, end := range []func(*harness.Process){(*harness.Process).Kill, (*harness.Process).Stop} {
		tool, _, _ := r.startTrial()
		end(r.Process)
		tool.Wait().Expect(t, 1, "is as it was")
		r.Start()
		r.expectInForce(r.first)
		r.expectNoDraft()
	}
}

func TestATrialTriesANewPassword(t *testing.T) {
	t.Parallel()
	// Another gateway's built-in broker asks for a login.
	address := harness.FreeAddress(t)
	const bus = "\nbuses: [{name: line, port: /dev/absent}]"
	harness.Configure(t, "id: hub\nmqtt: {listen: %q, username: edge, password: right}"+bus, address).Start()
	g := harness.Configure(t, `mqtt: {url: "tcp://%s", username: edge, password: right}`+bus, address).Start()
	g.Run("reload", "--confirm", "30s").Expect(t, 0)

	text, err := os.ReadFile(g.Config)
	harness.Must(t, err)
	g.Run("reload", g.WriteFile("new.yaml", strings.Replace(string(text), "right", "wrong", 1)), "--confirm", "2s").Expect(t, 2, "was not reached")
	g.Run("reload", "--confirm", "30s").Expect(t, 0, "no setting changed")
}
