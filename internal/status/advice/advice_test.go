package advice

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/status"
	"gatewayd/test/harness"
)

func TestEachFailureGetsItsOwnAdvice(t *testing.T) {
	serial := bus.Port{Address: "/dev/none"}
	socket := bus.Port{Address: "tcp://plc:502"}
	opening := func(errno syscall.Errno) error {
		return &bus.NotSentError{Cause: &bus.PortError{Cause: &fs.PathError{Op: "open", Path: "x", Err: errno}}}
	}
	for _, c := range []struct {
		err  error
		port bus.Port
		want string
	}{
		{bus.ErrNoReply, serial, "A and B swapped"},
		{bus.ErrNoReply, socket, "0 or 255"},
		{bus.ErrNoReply, bus.Port{Address: "udp://plc:502"}, "firewall"},
		{fmt.Errorf("%w; %v: minicom", bus.ErrNoReply, bus.ErrPortShared), serial, "only one master"},
		{fmt.Errorf("%w; %v", bus.ErrNoReply, bus.ErrLineNotTaken), serial, "another adapter"},
		{bus.ErrOtherSlave, serial, "longer timeout"},
		{bus.ErrBadFrame, serial, "termination"},
		{bus.ErrWrongReply, serial, "line works"},
		{bus.IllegalAddress, serial, "from 1"},
		{bus.Busy, serial, "busy"},
		{bus.DeviceFailure, serial, "fault of its own"},
		{bus.TargetSilent, socket, "behind it"},
		{opening(syscall.EACCES), serial, "dialout"},
		{opening(syscall.ENOENT), serial, "plugged in"},
		{opening(syscall.ECONNREFUSED), socket, "502"},
		{&bus.PortError{Cause: bus.ErrPortBusy}, serial, "fuser"},
	} {
		if got := For(c.err, c.port); !strings.Contains(got, c.want) {
			t.Errorf("%v: %q lacks %q", c.err, got, c.want)
		}
	}
	if got := For(bus.ErrUnsupported, serial); got != "" {
		t.Errorf("advice for nothing: %q", got)
	}
}

func TestTheHolderOfAPortIsNamed(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc")
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "port"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	link := file.Name() + "-by-id"
	holder := exec.CommandContext(t.Context(), harness.Need(t, "sleep"), "60")
	holder.Stdin = file
	err = os.Symlink(file.Name(), link)
	if err == nil {
		err = holder.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = holder.Wait() })
	got := For(bus.ErrPortBusy, bus.Port{Address: link})
	if want := fmt.Sprintf(`(pid %d). `, holder.Process.Pid); !strings.Contains(got, want) || strings.Count(got, "pid") != 1 {
		t.Errorf("%q should name only %s", got, want)
	}
}

func TestFindings(t *testing.T) {
	now := time.Now()
	well := status.Device{Name: "well", State: status.Online, Requests: 1000}
	failing := func(name, state, cause string, failures uint64, ago time.Duration) status.Device {
		return status.Device{
			Name: name, State: state, Requests: 1000, Errors: map[string]uint64{cause: failures},
			LastCause: cause, LastError: strings.ReplaceAll(cause, "_", " "), LastErrorAt: now.Add(-ago),
		}
	}
	dead := func(name string) status.Device { return failing(name, status.Offline, "no_reply", 1000, time.Hour) }
	on := func(devices ...status.Device) status.Bus { return status.Bus{Name: "b", Up: true, Devices: devices} }
	refusing := func(name string, exception bus.Exception) status.Device {
		d := failing(name, status.Online, "refused", 50, 0)
		d.LastError = exception.Error()
		d.BadPoints = 1
		return d
	}
	odd := dead("a")
	paused := failing("a", status.Paused, "no_reply", 50, 0)
	odd.Line.Quirks = bus.CRCSwapped
	odd.MissingQuirks = bus.AnySlave
	paused.BadPoints = 3
	paused.Since = now.Add(-5 * time.Minute)
	paused.PausedUntil = now.Add(2 * time.Hour)
	late := on(failing("a", status.Online, "no_reply", 50, 0))
	full := on(status.Device{Skipped: 7})
	late.LateReplies = 50
	full.Load = 0.99

	for name, c := range map[string]struct {
		bus  status.Bus
		want string
	}{
		"all well":           {on(well), ""},
		"the odd lost one":   {on(failing("a", status.Online, "bad_frame", 5, 0)), ""},
		"long past":          {on(failing("a", status.Online, "bad_frame", 500, time.Hour)), ""},
		"a hole was learnt":  {on(failing("a", status.Online, "refused", 50, 0)), ""},
		"skipped long ago":   {on(status.Device{Skipped: 7}), ""},
		"full by choice":     {status.Bus{Up: true, Load: 1, Devices: []status.Device{{Skipped: 7, Requests: 1000}}}, ""},
		"all silent":         {on(dead("a"), dead("b")), "true a, b offline: no reply " + serialSilence},
		"many silent":        {on(dead("a"), dead("b"), dead("c"), dead("d"), dead("e"), dead("f")), "true a, b, c, d and 2 more"},
		"one silent":         {on(well, dead("a")), "true a offline: no reply Others on this bus answer"},
		"noise":              {on(failing("a", status.Online, "bad_frame", 50, 0)), "false a bad frame (50 of 1000 requests) " + garbage},
		"invalid values":     {on(status.Device{Name: "a", BadPoints: 1}), "false a online, but some points have no value"},
		"a wrong address":    {on(refusing("a", bus.IllegalAddress)), refusal},
		"a device's fault":   {on(refusing("a", bus.DeviceFailure)), deviceFault},
		"behind a converter": {on(refusing("a", bus.TargetSilent)), unreachable},
		"a quirk":            {on(odd), "`quirks: [any_slave, crc_swapped]`"},
		"paused":             {on(paused), "paused false a paused 5m ago; the pause ends in 2h"},
		"only computed":      {on(dead("a"), status.Device{Driver: "computed", State: status.Online}), serialSilence},
		"late":               {late, "Raise `timeout`"},
		"overload":           {full, "99% busy, and 7 polls"},
		"no permission":      {status.Bus{Error: "open x: permission denied", Devices: []status.Device{dead("a")}}, "dialout"},
	} {
		findings := Findings(status.Gateway{Broker: status.Broker{Connected: true}, Buses: []status.Bus{c.bus}}, nil, now)
		if got := fmt.Sprint(findings); findings == nil || len(findings) != min(len(c.want), 1) || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %q", name, got, c.want)
		}
	}
}

func TestOnlyAnAbsentBrokerIsToBeLookedFor(t *testing.T) {
	for problem, want := range map[string]bool{"dial tcp: " + syscall.ECONNREFUSED.Error(): true, "bad user name or password": false} {
		got := Findings(status.Gateway{Broker: status.Broker{Error: problem}}, nil, time.Now())[0].Advice
		if strings.Contains(got, noBroker) != want {
			t.Errorf("%s: %q", problem, got)
		}
	}
}

func TestManyFindingsOfOneLevelHideNoneOfAnother(t *testing.T) {
	g := status.Gateway{ReloadError: "a warning", Buses: make([]status.Bus, 30)}
	for i := range g.Buses {
		g.Buses[i].Error = "unplugged"
	}
	findings, further := AtMost(5, Findings(g, nil, time.Now()))
	if len(findings) != 6 || findings[0].Subject != "broker" || findings[5].Subject != "reload" || further != 26 {
		t.Errorf("got %v, and %d further", findings, further)
	}
}

func TestALockoutIsNotContradicted(t *testing.T) {
	findings := ofSession(status.Broker{LockedOut: true, RefusedCount: 1, Refused: []status.RefusedTopic{{Topic: "a/b", Reason: "not authorized"}}})
	text := fmt.Sprint(findings)
	if !strings.Contains(text, "a/b") || strings.Contains(text, "go on") || strings.Contains(text, "max_packet_size") {
		t.Error(text)
	}
}
