package systemd

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/status"
)

// ailing is healthy for its first two checks, and then tells when it has been checked twice more.
type ailing struct {
	checks atomic.Int32
	stuck  chan struct{}
}

func (a *ailing) Healthy() error {
	switch n := a.checks.Add(1); {
	case n <= 2:
		return nil
	case n == 4:
		close(a.stuck)
	}
	return errors.New("stuck")
}

func (*ailing) Status() status.Gateway {
	return status.Gateway{
		Buses: []status.Bus{{Devices: []status.Device{{State: status.Online}}}, {Error: "gone", Devices: []status.Device{{State: status.Offline}}}},
		Spool: status.Spool{Samples: 7},
	}
}

func TestTheWatchdogIsFedOnlyWhileTheLoopsAreAlive(t *testing.T) {
	// A socket's path must be short, and the test's name is not.
	folder, err := os.MkdirTemp("", "notify") //nolint:usetesting // see above
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(folder)
	manager, err := net.ListenPacket("unixgram", filepath.Join(folder, "socket"))
	if err != nil {
		t.Skip("no datagram sockets:", err)
	}
	defer manager.Close()
	t.Setenv("NOTIFY_SOCKET", manager.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "2000")

	g := &ailing{stuck: make(chan struct{})}
	service := Supervise(g, zap.NewNop())
	<-g.stuck
	service.Stopping()

	var heard []string
	for buffer := make([]byte, 256); !slices.Contains(heard, "STOPPING=1"); {
		n, _, err := manager.ReadFrom(buffer)
		if err := errors.Join(err, manager.SetReadDeadline(time.Now().Add(time.Minute))); err != nil {
			t.Fatal(err)
		}
		heard = append(heard, string(buffer[:n]))
	}
	slices.Sort(heard)
	want := []string{"READY=1", "STATUS=1 of 2 devices online, 1 of 2 ports down, no broker, 7 samples spooled", "STOPPING=1", "WATCHDOG=1", "WATCHDOG=1"}
	if !slices.Equal(heard, want) {
		t.Errorf("systemd heard %q, want %q", heard, want)
	}
}
