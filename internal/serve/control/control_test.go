//go:build unix

package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"

	"gatewayd/internal/bus"
	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/status"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type backend struct {
	stuck    error
	poll     point.Poll
	command  func(context.Context, point.Command) point.Result
	exchange func(string, bus.Line, bus.Request) ([]uint16, error)
	// frames is how many exchanges a trace is offered.
	frames int
}

func (backend) Status() status.Gateway { return status.Gateway{ID: "edge"} }

func (b backend) Healthy() error { return b.stuck }

func (b backend) Read(context.Context, string) (point.Poll, error) { return b.poll, nil }

func (b backend) Command(ctx context.Context, c point.Command) point.Result { return b.command(ctx, c) }

func (b backend) Exchange(_ context.Context, port string, line bus.Line, r bus.Request) ([]uint16, error) {
	return b.exchange(port, line, r)
}

func (b backend) Trace(ctx context.Context) <-chan status.Exchange {
	out := make(chan status.Exchange, b.frames)
	for i := range b.frames {
		out <- status.Exchange{Bus: "line1", Record: bus.Record{Sent: []byte{byte(i), 0xFF}}}
	}
	context.AfterFunc(ctx, func() { close(out) })
	return out
}

func (backend) AskReload(context.Context, reload.Request, func(reload.Progress)) (reload.Progress, error) {
	return reload.Progress{}, reload.ErrRefused
}

func serve(t *testing.T, dir string, b backend) (*Server, Client) {
	t.Helper()
	server, err := Listen(dir, b, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server, Client{dir}
}

func expectAnswer(t *testing.T, client Client) {
	t.Helper()
	if g, err := client.Status(t.Context()); err != nil || g.ID != "edge" || g.Stuck != nil {
		t.Fatalf("status: %q, %v", g.ID, err)
	}
}

func TestTheModeIgnoresTheUmaskAndThePathsLength(t *testing.T) {
	for _, umask := range []int{0, 0o077} {
		for _, folder := range []string{"state", strings.Repeat("long/", 60)} {
			dir := filepath.Join(t.TempDir(), folder)
			before := syscall.Umask(umask)
			server, client := serve(t, dir, backend{})
			syscall.Umask(before)
			expectAnswer(t, client)
			if info, err := os.Stat(filepath.Join(dir, socketName)); err != nil || info.Mode().Perm() != 0o660 {
				t.Errorf("umask %o: %v, %v", umask, info, err)
			}
			server.Close()
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("left behind: %v", left)
			}
			if _, err := client.Status(t.Context()); !errors.Is(err, ErrNoDaemon) {
				t.Errorf("after Close: %v", err)
			}
		}
	}
}

// impostor listens on the socket, and leaves the file behind as a crash would.
func impostor(t *testing.T, dir string) *net.UnixListener {
	t.Helper()
	listener, err := bind(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener.(*net.UnixListener)
}

func TestAStaleSocketIsReplacedAndALiveOneIsNot(t *testing.T) {
	dir := t.TempDir()
	impostor(t, dir).Close()
	if _, err := (Client{dir}).Status(t.Context()); !errors.Is(err, ErrNoDaemon) {
		t.Fatalf("a stale socket: %v", err)
	}
	_, client := serve(t, dir, backend{})
	if _, err := Listen(dir, backend{}, zap.NewNop()); !errors.Is(err, ErrRunning) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("a second daemon: %v", err)
	}
	expectAnswer(t, client)
}

func TestStatusTellsOfAStuckBus(t *testing.T) {
	_, client := serve(t, t.TempDir(), backend{stuck: errors.New("bus line1 is stuck")})
	if report, err := client.Status(t.Context()); err != nil || fmt.Sprint(report.Stuck) != "bus line1 is stuck" {
		t.Errorf("got %v, %v", report.Stuck, err)
	}
}

func TestBusErrorsSurviveTheTrip(t *testing.T) {
	failures := []error{
		bus.IllegalAddress, bus.Exception(0), fmt.Errorf("slave 3: %w", bus.TargetSilent),
		&bus.PortError{Cause: syscall.EIO},
		&bus.NotSentError{Cause: &bus.PortError{Cause: &fs.PathError{Op: "open", Path: "/dev/x", Err: syscall.EACCES}}},
	}
	for _, sentinel := range sentinels {
		failures = append(failures, sentinel, &bus.NotSentError{Cause: sentinel})
	}
	_, client := serve(t, t.TempDir(), backend{exchange: func(_ string, _ bus.Line, r bus.Request) ([]uint16, error) {
		return nil, failures[r.Address]
	}})
	describe := func(err error) string {
		exception, refused := errors.AsType[bus.Exception](err)
		var is []string
		for name, sentinel := range sentinels {
			if errors.Is(err, sentinel) {
				is = append(is, name)
			}
		}
		slices.Sort(is)
		return fmt.Sprint(err, is, bus.NotSent(err), bus.PortDown(err), refused, uint8(exception))
	}
	for i, want := range failures {
		_, got := client.Port("p").Exchange(t.Context(), bus.Line{}, bus.Request{Address: uint16(i)})
		if describe(got) != describe(want) {
			t.Errorf("got %s, want %s", describe(got), describe(want))
		}
	}
}

func TestEveryErrorOfTheBusIsListed(t *testing.T) {
	declared, err := os.ReadFile("../../bus/errors.go")
	listed, listErr := os.ReadFile("wire.go")
	names := regexp.MustCompile(`(?m)^\t(Err\w+) +=`).FindAllStringSubmatch(string(declared), -1)
	if err != nil || listErr != nil || len(names) == 0 {
		t.Fatal(err, listErr, names)
	}
	for _, name := range names {
		if !strings.Contains(string(listed), "bus."+name[1]+",") {
			t.Errorf("add bus.%s to the sentinels in wire.go", name[1])
		}
	}
}

func TestAnExchangeKeepsItsLineAndRequest(t *testing.T) {
	line := bus.DefaultLine(bus.Port{})
	request := bus.Request{Slave: 255, Function: bus.WriteRegisters, Address: 65535, Values: []uint16{1, 65535}}
	_, client := serve(t, t.TempDir(), backend{exchange: func(port string, l bus.Line, r bus.Request) ([]uint16, error) {
		if port != "/dev/x" || l != line || !reflect.DeepEqual(r, request) {
			t.Errorf("got %s, %v, %v", port, l, r)
		}
		return r.Values, nil
	}})
	if values, err := client.Port("/dev/x").Exchange(t.Context(), line, request); err != nil || !slices.Equal(values, request.Values) {
		t.Errorf("got %v, %v", values, err)
	}
}

func TestValuesArriveExactly(t *testing.T) {
	poll := point.Poll{Device: &point.Device{Name: "m"}}
	for i, value := range []point.Value{
		point.Uint(math.MaxUint64), point.Int(math.MinInt64), point.Int(1<<53 + 1), point.Float(230.2), point.Float(1e30), point.String("12"), {},
	} {
		p := &point.Point{Name: fmt.Sprint("p", i), Index: i, Unit: "m³"}
		poll.Device.Points = append(poll.Device.Points, p)
		poll.Samples = append(poll.Samples, point.Sample{Point: p, Value: value, Time: time.Now(), Reason: point.Reason(i)})
	}
	_, client := serve(t, t.TempDir(), backend{poll: poll})
	got, err := client.Read(t.Context(), "m")
	if err != nil || len(got.Samples) != len(poll.Samples) {
		t.Fatal(got, err)
	}
	for i, want := range poll.Samples {
		if got := got.Samples[i]; string(got.AppendJSON(nil)) != string(want.AppendJSON(nil)) || got.Point.Name != want.Point.Name {
			t.Errorf("got %s, want %s", got.AppendJSON(nil), want.AppendJSON(nil))
		}
	}
}

func TestALostAnswerIsUnknownAndNotRepeated(t *testing.T) {
	client := Client{t.TempDir()}
	if result := client.Command(t.Context(), point.Command{}); result.Status != point.Rejected {
		t.Errorf("with no daemon: %+v", result)
	}
	listener := impostor(t, client.StateDir)
	var heard atomic.Int32
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if json.NewDecoder(conn).Decode(&request{}) == nil {
				heard.Add(1)
			}
			conn.Close()
		}
	}()
	if result := client.Command(t.Context(), point.Command{ID: "7"}); result.Status != point.Unknown || result.ID != "7" {
		t.Errorf("a command: %+v", result)
	}
	if _, err := client.Port("p").Exchange(t.Context(), bus.Line{}, bus.Request{Function: bus.WriteCoil}); bus.NotSent(err) || !bus.PortDown(err) {
		t.Errorf("a raw write: %v", err)
	}
	if heard.Load() != 2 {
		t.Errorf("the daemon heard %d requests, want 2", heard.Load())
	}
}

func TestACommandEndsWithItsClientOrItsServer(t *testing.T) {
	waiting := make(chan point.Command)
	ended := make(chan struct{}, 2)
	server, client := serve(t, t.TempDir(), backend{command: func(ctx context.Context, c point.Command) point.Result {
		waiting <- c
		<-ctx.Done()
		ended <- struct{}{}
		return c.Answer(point.Rejected, ctx.Err())
	}})
	results := make(chan point.Result)
	give := func(ctx context.Context) { results <- client.Command(ctx, point.Command{Source: "failsafe"}) }

	ctx, interrupt := context.WithCancel(t.Context())
	go give(ctx)
	if c := <-waiting; c.Source != Source {
		t.Errorf("the source is %q", c.Source)
	}
	interrupt()
	<-ended
	if result := <-results; result.Status != point.Unknown {
		t.Errorf("interrupted: %+v", result)
	}

	go give(t.Context())
	<-waiting
	server.Close()
	if result := <-results; result.Status != point.Rejected {
		t.Errorf("a stopping daemon's answer was lost: %+v", result)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	_, client := serve(t, t.TempDir(), backend{})
	for _, text := range []string{"GET / HTTP/1.0\r\n", "{}", `{"read": 5}`, `{"read": "` + strings.Repeat("x", maxRequest)} {
		conn, err := dial(t.Context(), client.StateDir)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = conn.Write([]byte(text))
		var a answer[*struct{}]
		if err := json.NewDecoder(conn).Decode(&a); err != nil || a.Fault == nil || !a.Fault.NotSent {
			t.Errorf("%.20q: %+v, %v", text, a, err)
		}
		conn.Close()
	}
	if result := client.Command(t.Context(), point.Command{ID: strings.Repeat("x", maxRequest)}); result.Status != point.Rejected {
		t.Errorf("a huge command is %s", result.Status)
	}
	expectAnswer(t, client)
}

func TestClientsAreBoundedAndCannotHoldUpAStop(t *testing.T) {
	server, client := serve(t, t.TempDir(), backend{frames: 5000})
	for i := range maxClients {
		// Half ask nothing, and half start a trace and never read it.
		conn, err := dial(t.Context(), client.StateDir)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		if i%2 == 0 {
			_, _ = conn.Write([]byte(`{"trace": true}`))
		}
	}
	if result := client.Command(t.Context(), point.Command{}); result.Status != point.Rejected || !strings.Contains(result.Error, "32 clients") {
		t.Errorf("one client too many: %+v", result)
	}
	server.Close()
}

func TestATraceStreamsInOrder(t *testing.T) {
	_, client := serve(t, t.TempDir(), backend{frames: 3})
	enough := errors.New("enough")
	var got []byte
	err := client.Trace(t.Context(), func() { got = append(got, 0xAA) }, func(e status.Exchange) error {
		got = append(got, e.Sent...)
		if len(got) == 7 {
			return enough
		}
		return nil
	})
	if !errors.Is(err, enough) || !slices.Equal(got, []byte{0xAA, 0, 0xFF, 1, 0xFF, 2, 0xFF}) {
		t.Errorf("got % X, %v", got, err)
	}
}

func (backend) CommandLog(filter commandlog.Filter) ([]commandlog.Entry, error) {
	return []commandlog.Entry{{Time: commandlog.Time{Time: filter.Since}, Device: filter.Device, Status: point.OK}}, nil
}

func (backend) Pause(device string, duration time.Duration) ([]string, error) {
	return []string{fmt.Sprint(device, " ", duration)}, nil
}

func (backend) Resume(device string) ([]string, error) {
	return nil, errors.New("there is no device " + device)
}
