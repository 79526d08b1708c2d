package reload

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
	"gatewayd/test/harness"
)

const (
	oldText = "buses: [{name: line, port: /dev/ttyUSB0, devices: [{name: m, driver: modbus, slave: 1, points: [{name: a, register: 40001, writable: true}]}]}]\n"
	newText = oldText + "mqtt: {url: 'tcp://127.0.0.1:1884'}\n"
)

// fakeDaemon has a good link under its first site, and the test's under any other.
type fakeDaemon struct {
	first, site *site.Site
	link        func(switched time.Time) Link
	switched    time.Time
	switches    int
	committed   *site.Site
}

func session(since time.Time, hearing bool) Link {
	return Link{Broker: status.Broker{Connected: true, Since: since}, Hearing: hearing}
}

func (d *fakeDaemon) Site() *site.Site { return d.site }

func (d *fakeDaemon) Switch(next *site.Site, _ bool) ([]string, error) {
	d.site = next
	d.switched = time.Now()
	d.switches++
	return nil, nil
}

func (d *fakeDaemon) Commit() { d.committed = d.site }

func (*fakeDaemon) Online() []string { return []string{"m"} }

// Poll is answered by slave 1 alone.
func (d *fakeDaemon) Poll(context.Context, string) (point.Poll, error) {
	if d.site.Buses[0].Devices[0].Slave != 1 {
		return point.Poll{Samples: []point.Sample{{Reason: point.NoReply}}}, nil
	}
	return point.Poll{Samples: []point.Sample{{Value: point.Int(1)}}}, nil
}

func (d *fakeDaemon) Link() Link {
	if d.site == d.first {
		return session(time.Time{}, true)
	}
	return d.link(d.switched)
}

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	harness.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func run(t *testing.T, path string, link func(time.Time) Link, hangups <-chan os.Signal) (*Reloader, *fakeDaemon) {
	t.Helper()
	first, err := site.Load(path)
	harness.Must(t, err)
	r := New(zap.NewNop())
	d := &fakeDaemon{first: first, site: first, link: link}
	go r.Run(t.Context(), d, hangups, func(reload func()) { reload() })
	return r, d
}

func TestOnlyASteadySessionThatHearsCommandsPasses(t *testing.T) {
	lateBy := func(delay time.Duration) func(time.Time) Link {
		return func(switched time.Time) Link {
			if time.Since(switched) < delay {
				return Link{}
			}
			return session(switched.Add(delay), true)
		}
	}
	for name, c := range map[string]struct {
		link      func(time.Time) Link
		installs  bool
		wantError string
		wantTime  time.Duration
	}{
		"at once":        {lateBy(0), true, "", time.Second},
		"just in time":   {lateBy(59900 * time.Millisecond), true, "", 61 * time.Second},
		"too late":       {lateBy(61 * time.Second), true, "not reached within 1m0s", time.Minute},
		"no commands":    {func(at time.Time) Link { return session(at, false) }, true, "no commands", time.Minute},
		"keeps dropping": {func(time.Time) Link { return session(time.Now().Add(-100*time.Millisecond), true) }, true, "does not last", time.Minute},
		"tool is stuck":  {lateBy(0), false, "not replaced", 11 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				path := writeConfig(t, oldText)
				r, d := run(t, path, c.link, nil)
				draft, err := NewDraft(path, []byte(newText))
				harness.Must(t, err)
				start := time.Now()
				_, err = r.Ask(t.Context(), Request{Draft: draft.Name(), Confirm: time.Minute}, func(p Progress) {
					if p.Stage == Passed && c.installs {
						harness.Must(t, draft.Install())
					}
				})
				passed := c.wantError == ""
				if took := time.Since(start).Round(time.Second); took != c.wantTime || passed != (err == nil) || !passed && !strings.Contains(err.Error(), c.wantError) {
					t.Errorf("after %v: %v", took, err)
				}
				if passed == (d.site == d.first) || len(d.site.ChangedFiles()) > 0 {
					t.Errorf("the first site is in force: %t; %q differ", d.site == d.first, d.site.ChangedFiles())
				}
				if d.committed != d.site {
					t.Error("the site in force is not committed")
				}
			})
		})
	}
}

func TestAHangupWaitsForTheTrial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hangups := make(chan os.Signal, 1)
		r, d := run(t, writeConfig(t, oldText), func(time.Time) Link { return Link{} }, hangups)
		start := time.Now()
		_, err := r.Ask(t.Context(), Request{Confirm: time.Minute}, func(Progress) { hangups <- syscall.SIGHUP })
		synctest.Wait()
		if !errors.Is(err, ErrRefused) || d.switches != 3 || d.switched.Sub(start) < time.Minute {
			t.Errorf("%v, with %d switches, the last after %v", err, d.switches, d.switched.Sub(start))
		}
	})
}

func TestOnlyADraftBesideTheConfigurationIsRead(t *testing.T) {
	path := writeConfig(t, oldText)
	other := writeConfig(t, newText)
	r, d := run(t, path, nil, nil)
	for _, name := range []string{other, "config.yaml", ".config.yaml.reload-1/../../" + filepath.Base(filepath.Dir(other)) + "/config.yaml"} {
		if _, err := r.Ask(t.Context(), Request{Draft: name}, func(Progress) {}); !errors.Is(err, ErrRefused) || d.switches > 0 {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestInstallRemovesAbandonedDrafts(t *testing.T) {
	path := writeConfig(t, oldText)
	var drafts [3]*Draft
	for i := range drafts {
		var err error
		drafts[i], err = NewDraft(path, []byte(newText))
		harness.Must(t, err)
	}
	harness.Must(t, os.Chtimes(drafts[0].path, time.Time{}, time.Now().Add(-time.Hour)))
	harness.Must(t, drafts[1].Install())
	if left, _ := filepath.Glob(filepath.Join(filepath.Dir(path), ".*")); !slices.Equal(left, []string{drafts[2].path}) {
		t.Errorf("left: %q", left)
	}
}

func TestChanges(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"buses:", "# moved down\nbuses:", ""},
		{"buses:", "read_only: true\nbuses:", "read_only changed"},
		{"mqtt: {", "mqtt: {username: u, password: secret, ", "mqtt changed"},
		{"mqtt: {url: 'tcp://127.0.0.1:1884'}", "", "mqtt changed|the built-in broker takes the place of mqtt.url"},
		{"ttyUSB0", "ttyUSB1", "bus line changed"},
		{"name: m, driver: modbus, slave: 1", "name: 'm<slave>', driver: modbus, slave: 1-12", "devices m1, m2, m3, m4, m5, m6, m7, m8, m9, m10 and 2 more added|device m removed"},
		{"slave: 1", "slave: 2", "device m: settings changed"},
		{"points: [", "points: [{name: b, register: 40002}, ", "device m: point b added"},
		{"writable: true", "scale: 0.1", "device m: point a changed"},
	} {
		old, err := site.Parse("config.yaml", []byte(newText))
		harness.Must(t, err)
		next, err := site.Parse("config.yaml", []byte(strings.Replace(newText, c.from, c.to, 1)))
		harness.Must(t, err)
		if got := strings.Join(Changes(old, next), "|"); got != c.want {
			t.Errorf("%q: got %q, want %q", c.to, got, c.want)
		}
	}
}

func TestAPanicOfTheCompilerIsARefusal(t *testing.T) {
	_, err := withoutPanic(func(string, []byte) (*site.Site, error) { panic("index out of range") }, "site.yaml", nil)
	if err == nil || !strings.HasPrefix(err.Error(), "site.yaml: ") || !strings.Contains(err.Error(), "index out of range") {
		t.Errorf("got %v", err)
	}
}

func TestATrialLosesNoMessageAndNoDevice(t *testing.T) {
	const site = "id: edge\n" + oldText
	for name, c := range map[string]struct{ text, refused, wantError string }{
		"a mistyped id":    {text: "id: egde\n" + oldText, refused: "gatewayd/egde/status", wantError: "does not take gatewayd/egde/status: no"},
		"the same topic":   {text: site, refused: "gatewayd/edge/data/m/a", wantError: "does not take"},
		"a renamed point":  {text: strings.Replace(site, "name: a,", "name: b,", 1), refused: "gatewayd/edge/data/m/b", wantError: "does not take"},
		"an added point":   {text: strings.Replace(site, "points: [", "points: [{name: b, register: 40002}, ", 1), refused: "gatewayd/edge/data/m/b"},
		"a mistyped slave": {text: strings.Replace(site, "slave: 1", "slave: 2", 1), wantError: "have not answered within 1m0s: m"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				path := writeConfig(t, site)
				r, d := run(t, path, func(switched time.Time) Link {
					link := session(time.Time{}, true)
					if c.refused != "" && time.Since(switched) > 600*time.Millisecond {
						link.Refusals = map[string]string{c.refused: "no"}
					}
					return link
				}, nil)
				harness.Must(t, os.WriteFile(path, []byte(c.text), 0o600))
				_, err := r.Ask(t.Context(), Request{Confirm: time.Minute}, func(Progress) {})
				if c.wantError == "" {
					harness.Must(t, err)
				} else if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), c.wantError) || d.site != d.first {
					t.Errorf("%v", err)
				}
			})
		})
	}
}
