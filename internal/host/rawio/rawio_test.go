package rawio

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"syscall"
	"testing"
	"time"
)

func pair(t *testing.T) (near Conn, far *net.TCPConn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	dialled, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	far, err = listener.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = dialled.Close()
		_ = far.Close()
	})
	return Socket(dialled), far
}

func TestMoreThanTheKernelHoldsArrivesWhole(t *testing.T) {
	near, far := pair(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = io.CopyN(far, far, int64(len(sent)))
		_ = far.Close()
	}()
	go func() { _, _ = near.Write(sent) }()
	back, err := io.ReadAll(near)
	if err != nil || !bytes.Equal(back, sent) {
		t.Fatalf("%d of %d bytes came back, or other ones: %v", len(back), len(sent), err)
	}
}

func TestErrorsAreThoseOfNet(t *testing.T) {
	near, far := pair(t)
	into := make([]byte, 1)
	_ = near.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := near.Read(into); !errors.Is(err, os.ErrDeadlineExceeded) || !os.IsTimeout(err) {
		t.Errorf("at the deadline: %v", err)
	}
	_ = near.SetReadDeadline(time.Time{})
	_ = far.SetLinger(0)
	_ = far.Close()
	if _, err := near.Read(into); runtime.GOOS == "linux" && !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("after a reset: %v", err)
	}
	_ = near.Close()
	if _, err := near.Write(into); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}
