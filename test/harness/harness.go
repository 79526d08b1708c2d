// Package harness runs the built gatewayd binary among simulated devices and
// real brokers, for the end-to-end tests, the soak test and the benchmark.
// Whatever it starts ends with the test.
package harness

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// T is the part of testing.TB that the harness needs, so that the benchmark can use it too.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, arguments ...any)
	Errorf(format string, arguments ...any)
	Fatalf(format string, arguments ...any)
	Skipf(format string, arguments ...any)
}

// LongestWait is how long any wait may take. Only a failing test spends it.
const LongestWait = 30 * time.Second

// Main is the body of a TestMain. The tests mostly wait, so unless -parallel
// says otherwise, many more of them run at once than there are cores.
func Main(m *testing.M) {
	if err := flag.Set("test.parallel", "20"); err != nil {
		panic(err)
	}
	flag.Parse()
	defer RemoveBinary()
	m.Run()
}

// Eventually waits until done returns true. what completes "gave up waiting for".
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	if !Within(LongestWait, done) {
		t.Fatalf("gave up waiting for %s", what)
	}
}

// Within reports whether done returned true before the limit.
func Within(limit time.Duration, done func() bool) bool {
	for deadline := time.Now().Add(limit); ; {
		asked := time.Now()
		if result := done(); result || asked.After(deadline) {
			return result
		}
		// On a slow machine, the waiting must not take the processor from the work.
		time.Sleep(min(10*time.Millisecond+5*time.Since(asked), time.Second))
	}
}

// Need returns the path of a program. Without it the test is skipped, or fails under CI=true.
func Need(t T, program string) string {
	t.Helper()
	// Debian keeps daemons off an ordinary user's PATH.
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, program)
	return ""
}

// NeedPython returns a Python that can import the module, or does as Need does.
func NeedPython(t T, module string) string {
	t.Helper()
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-c", "import "+module).Run() == nil {
			return python
		}
	}
	Missing(t, "the Python module "+module)
	return ""
}

// Missing skips a test for want of something, or fails it under CI=true.
func Missing(t T, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed, and CI skips nothing", what)
	}
	t.Skipf("%s is not installed", what)
}

// Dir makes a temporary folder. Unlike t.TempDir's, its path is short enough for a Unix socket.
func Dir(t T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "gw")
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Must ends the test on an error.
func Must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Ports come from below the range that the kernel hands out by itself, so
// that none is taken between being chosen and being listened on.
const firstPort, portCount = 12000, 20000

var (
	portOrigin = rand.Int32N(portCount)
	portsTaken atomic.Int32
)

// FreeAddress returns a loopback host:port on which nothing listens.
func FreeAddress(t T) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+(portOrigin+portsTaken.Add(1))%portCount)
		// Listening to find out would not do: a child that is forked meanwhile holds the port until its exec.
		if reserve(t, address) && !listening(address) {
			return address
		}
	}
	t.Fatalf("no free port")
	return ""
}

// reserve keeps the tests of other processes off an address until this test ends. A test may count on it
// that nothing listens there, or that a stopped broker stays away. The mark is a socket that has no file.
func reserve(t T, address string) bool {
	if runtime.GOOS != "linux" {
		return true
	}
	mark, err := net.ListenPacket("unixgram", "@gatewayd-test-"+address)
	if err != nil {
		return !errors.Is(err, syscall.EADDRINUSE)
	}
	t.Cleanup(func() { _ = mark.Close() })
	return true
}

// WaitListening waits until host:port takes connections.
func WaitListening(t T, address string) {
	t.Helper()
	Eventually(t, "a listener on "+address, func() bool { return listening(address) })
}

func listening(address string) bool {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	return err == nil && conn.Close() == nil
}
