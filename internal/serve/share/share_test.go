package share

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"gatewayd/internal/bus"
)

const longestWait = 20 * time.Second

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type fixture struct {
	*Server
	address string
	logs    *observer.ObservedLogs
}

func serve(t *testing.T, l limits, read Read) fixture {
	t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	for try := 0; ; try++ {
		probe, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		address := probe.Addr().String()
		_ = probe.Close()
		server, err := listen(address, read, readOnly, zap.New(core), l)
		if err == nil {
			t.Cleanup(server.Close)
			return fixture{server, address, logs}
		}
		if try == 5 { // another process may take the port in between
			t.Fatal(err)
		}
	}
}

// counting answers each register with its address, and each bit with its address's parity.
func counting(_ context.Context, r bus.Request) ([]uint16, error) {
	words := make([]uint16, r.Count)
	for i := range words {
		words[i] = r.Address + uint16(i)
		if bus.Table(r.Function).Bits() {
			words[i] %= 2
		}
	}
	return words, nil
}

type master struct{ net.Conn }

func (f fixture) dial(t *testing.T) master {
	t.Helper()
	conn, err := net.Dial("tcp", f.address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(longestWait))
	return master{conn}
}

// ask sends a unit id and a PDU in hex, and returns the same of the reply, or how the link ended.
func (m master) ask(request string) string {
	body, _ := hex.DecodeString(strings.ReplaceAll(request, " ", ""))
	_, _ = m.Write(append([]byte{0, 7, 0, 0, 0, byte(len(body))}, body...))
	return m.reply()
}

func (m master) reply() string {
	header := make([]byte, 6)
	if _, err := io.ReadFull(m, header); errors.Is(err, os.ErrDeadlineExceeded) {
		return "silence"
	} else if err != nil {
		return "hung up"
	}
	body := make([]byte, header[5])
	_, _ = io.ReadFull(m, body)
	return fmt.Sprintf("% X", body)
}

func TestReadsReachTheBusAsAsked(t *testing.T) {
	heard := make(chan bus.Request, 1)
	m := serve(t, defaultLimits, func(ctx context.Context, r bus.Request) ([]uint16, error) {
		heard <- r
		return counting(ctx, r)
	}).dial(t)
	for _, c := range []struct {
		request, reply string
		onBus          bus.Request
	}{
		{"03 01 0001 000A", "03 01 02 55 01", bus.Request{Slave: 3, Function: bus.ReadCoils, Address: 1, Count: 10}},
		{"00 02 0000 0002", "00 02 01 02", bus.Request{Slave: 0, Function: bus.ReadDiscrete, Count: 2}},
		{"FF 03 0170 0002", "FF 03 04 01 70 01 71", bus.Request{Slave: 255, Function: bus.ReadHolding, Address: 0x170, Count: 2}},
		{"01 04 FFFF 0001", "01 04 02 FF FF", bus.Request{Slave: 1, Function: bus.ReadInput, Address: 0xFFFF, Count: 1}},
	} {
		if got := m.ask(c.request); got != c.reply {
			t.Fatalf("%s: got %s, want %s", c.request, got, c.reply)
		}
		if got := <-heard; !reflect.DeepEqual(got, c.onBus) {
			t.Errorf("%s: the bus was asked %+v", c.request, got)
		}
	}
}

func TestNothingButAReadReachesTheBus(t *testing.T) {
	f := serve(t, defaultLimits, func(_ context.Context, r bus.Request) ([]uint16, error) {
		t.Errorf("the bus was asked %v", r)
		return nil, bus.ErrNoReply
	})
	m := f.dial(t)
	bodies := map[int]string{5: "0000 FF00", 15: "0000 0001 01 01", 16: "0000 0001 02 00FF"}
	for function := 5; function < 0x80; function++ {
		body, ok := bodies[function]
		if !ok {
			body = "0000 0001"
		}
		if got, want := m.ask(fmt.Sprintf("01 %02X %s", function, body)), fmt.Sprintf("01 %02X 01", function|0x80); got != want {
			t.Errorf("function %d: got %s, want %s", function, got, want)
		}
	}
	if lines := f.logs.All(); len(lines) != 1 || !strings.Contains(fmt.Sprint(lines[0].ContextMap()), "read-only") {
		t.Errorf("four writes were logged as %v", lines)
	}
}

func TestFailuresBecomeExceptions(t *testing.T) {
	cases := map[error]int{
		bus.ErrNoReply:                        0x0B,
		bus.ErrBadFrame:                       0x0B,
		&bus.PortError{Cause: fs.ErrNotExist}: 0x0B,
		&bus.NotSentError{Cause: bus.ErrHeld}: 0x0B,
		context.DeadlineExceeded:              0x0B,

		&bus.NotSentError{Cause: bus.ErrNoSuchSlave}: 0x0A,
		&bus.NotSentError{Cause: bus.ErrUnsupported}: 0x02,
		fmt.Errorf("slave 1: %w", bus.IllegalValue):  0x03,
		bus.Exception(0x42):                          0x04,
	}
	for _, code := range []int{1, 2, 3, 4, 5, 6, 8, 10, 11} {
		cases[bus.Exception(code)] = code
	}
	next := make(chan error, 1)
	m := serve(t, defaultLimits, func(context.Context, bus.Request) ([]uint16, error) { return nil, <-next }).dial(t)
	for err, code := range cases {
		for function := 1; function <= 4; function++ {
			next <- err
			if got, want := m.ask(fmt.Sprintf("01 %02X 0000 0001", function)), fmt.Sprintf("01 8%d %02X", function, code); got != want {
				t.Errorf("%v: got %s, want %s", err, got, want)
			}
		}
	}
}

func TestAReadThatGetsNoTurnIsAnswered(t *testing.T) {
	l := defaultLimits
	l.read = 10 * time.Millisecond
	m := serve(t, l, func(ctx context.Context, _ bus.Request) ([]uint16, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}).dial(t)
	if got := m.ask("01 03 0000 0001"); got != "01 83 0B" {
		t.Errorf("got %s", got)
	}
}

func TestMastersAreBounded(t *testing.T) {
	const request, reply = "01 03 0005 0001", "01 03 02 00 05"
	f := serve(t, defaultLimits, counting)
	var last master
	for i := range defaultLimits.clients {
		last = f.dial(t)
		if got := last.ask(request); got != reply {
			t.Fatalf("master %d got %s", i, got)
		}
	}
	for range 3 {
		if got := f.dial(t).ask(request); got != "hung up" {
			t.Fatalf("one master too many got %s", got)
		}
	}
	if lines := f.logs.All(); len(lines) != 1 || !strings.Contains(fmt.Sprint(lines[0].ContextMap()), "concurrent connections") {
		t.Errorf("three refusals were logged as %v", lines)
	}
	_ = last.Close()
	for deadline := time.Now().Add(longestWait); f.dial(t).ask(request) != reply; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("a place that was left never became free")
		}
	}
}

func TestASilentMasterLosesItsPlace(t *testing.T) {
	l := defaultLimits
	l.idle = 20 * time.Millisecond
	if got := serve(t, l, counting).dial(t).reply(); got != "hung up" {
		t.Errorf("got %s", got)
	}
}

func TestCloseAbandonsReadsAndFreesThePort(t *testing.T) {
	l := defaultLimits
	l.read = time.Hour
	started := make(chan struct{})
	answer := make(chan string)
	f := serve(t, l, func(ctx context.Context, _ bus.Request) ([]uint16, error) {
		close(started)
		<-ctx.Done()
		return nil, ctx.Err()
	})
	if _, err := Listen(f.address, counting, readOnly, zap.NewNop()); err == nil || !strings.Contains(err.Error(), f.address) {
		t.Errorf("a port in use gave %v", err)
	}
	m := f.dial(t)
	go func() { answer <- m.ask("01 03 0000 0001") }()
	<-started
	f.Close()
	if got := <-answer; got != "hung up" && got != "01 83 0B" {
		t.Errorf("the master got %s", got)
	}
	again, err := Listen(f.address, counting, readOnly, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	again.Close()
}

func TestMbpollReadsAndCannotWrite(t *testing.T) {
	if _, err := exec.LookPath("mbpoll"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("mbpoll is not installed")
	}
	_, port, _ := net.SplitHostPort(serve(t, defaultLimits, counting).address)
	for arguments, want := range map[string]string{
		"-t 4 -r 100 -c 2 127.0.0.1": `\[100\]:\s+100\s+\[101\]:\s+101\b`,
		"-t 1 -r 6 -c 2 127.0.0.1":   `\[6\]:\s+0\s+\[7\]:\s+1\b`,
		"-t 4 -r 1 127.0.0.1 255":    "Illegal function",
		"-t 0 -r 1 127.0.0.1 1 0":    "Illegal function",
	} {
		out, err := exec.Command("mbpoll", strings.Fields("-0 -1 -o 10 -p "+port+" "+arguments)...).CombinedOutput()
		if !regexp.MustCompile(want).Match(out) {
			t.Errorf("mbpoll %s: %v\n%s", arguments, err, out)
		}
	}
}

func readOnly(context.Context, netip.AddrPort, bus.Request) error { return ErrMayNotWrite }
