package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
)

const (
	socketName = "control.sock"
	socketMode = 0o660
)

var (
	// ErrNoDaemon means that nothing listens on the socket, so nothing was asked.
	ErrNoDaemon = errors.New("no daemon is running")
	// ErrRunning means that a live daemon listens on the socket.
	ErrRunning = errors.New("another gatewayd is running")
)

func dial(ctx context.Context, stateDir string) (net.Conn, error) {
	var conn net.Conn
	err := withShortPath(stateDir, socketName, func(path string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	if err == nil {
		return conn, nil
	}
	path := filepath.Join(stateDir, socketName)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, errRefused) {
		return nil, fmt.Errorf("%w: nothing listens on %s", ErrNoDaemon, path)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno // the rest may name the short path, which means nothing to a user
	}
	return nil, fmt.Errorf("cannot reach the daemon at %s: %w", path, err)
}

// bind makes the socket under another name and then moves it into place, over
// any that a crash left. So it is never seen with another mode, or not listening.
func bind(ctx context.Context, stateDir string) (net.Listener, error) {
	if err := os.MkdirAll(stateDir, 0o750); err != nil {
		return nil, err
	}
	if conn, err := dial(ctx, stateDir); err == nil {
		_ = conn.Close()
		return nil, fmt.Errorf("%w with this state_dir; stop it, or give each its own", ErrRunning)
	} else if !errors.Is(err, ErrNoDaemon) {
		return nil, err
	}

	const draftName = socketName + ".new"
	draft := filepath.Join(stateDir, draftName)
	_ = os.Remove(draft) // if one stays in the way, Listen says so
	var listener net.Listener
	err := withShortPath(stateDir, draftName, func(path string) (err error) {
		listener, err = (&net.ListenConfig{Control: restrict}).Listen(ctx, "unix", path)
		return err
	})
	if err != nil {
		return nil, err
	}
	if unix, ok := listener.(*net.UnixListener); ok {
		unix.SetUnlinkOnClose(false)
	}
	err = os.Chmod(draft, socketMode)
	if err == nil {
		err = os.Rename(draft, filepath.Join(stateDir, socketName))
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close(), os.Remove(draft))
	}
	return listener, nil
}
