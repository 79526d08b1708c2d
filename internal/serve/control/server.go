package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/bus"
	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/status"
)

const (
	maxClients = 32
	// longestWait is how long a client may take to ask, or to accept an answer.
	longestWait = 10 * time.Second
	// closingWait is how long an answer may hold up a server that is closing.
	closingWait = time.Second
)

// Backend is the gateway, as the socket sees it. Each call returns soon after its context ends.
type Backend interface {
	Status() status.Gateway
	Healthy() error
	Read(ctx context.Context, device string) (point.Poll, error)
	Command(ctx context.Context, command point.Command) point.Result
	Exchange(ctx context.Context, port string, line bus.Line, request bus.Request) ([]uint16, error)
	Trace(ctx context.Context) <-chan status.Exchange
	CommandLog(filter commandlog.Filter) ([]commandlog.Entry, error)
	Pause(device string, duration time.Duration) (warnings []string, err error)
	Resume(device string) (warnings []string, err error)
	AskReload(ctx context.Context, request reload.Request, report func(reload.Progress)) (reload.Progress, error)
}

// Server answers on the control socket.
type Server struct {
	backend  Backend
	log      *zap.Logger
	listener net.Listener
	path     string
	// file tells our socket from one that a successor has put at path.
	file    os.FileInfo
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Listen serves control.sock in stateDir, which it makes if need be. It replaces a
// socket that a crash left, and fails with ErrRunning if a daemon answers there.
func Listen(stateDir string, backend Backend, log *zap.Logger) (*Server, error) {
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{backend: backend, log: log, path: filepath.Join(stateDir, socketName), stop: stop}
	var err error
	s.listener, err = bind(ctx, stateDir)
	if err != nil {
		stop()
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	s.file, _ = os.Lstat(s.path) // if it is gone already, Close has nothing to remove
	s.running.Go(func() { s.accept(ctx) })
	return s, nil
}

// Close removes the socket, ends what is under way, and waits until that has been answered.
func (s *Server) Close() {
	if now, err := os.Lstat(s.path); err == nil && os.SameFile(now, s.file) {
		_ = os.Remove(s.path) // the next start replaces one that stays
	}
	s.stop()
	_ = s.listener.Close()
	s.running.Wait()
}

func (s *Server) accept(ctx context.Context) {
	clients := make(chan struct{}, maxClients)
	troubled := false
	complain := func(err error) {
		if !troubled {
			s.log.Warn("the control socket is turning clients away", zap.Error(err))
		}
		troubled = true
	}
	for {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			complain(err)
			time.Sleep(100 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		select {
		case clients <- struct{}{}:
			troubled = false
			s.running.Go(func() {
				s.serve(ctx, conn)
				<-clients
			})
		default:
			err := fmt.Errorf("the daemon already has %d clients; end a trace or try again", maxClients)
			complain(err)
			refuse(ctx, conn, err)
			_ = conn.Close()
		}
	}
}

func (s *Server) serve(closing context.Context, conn net.Conn) {
	defer func() { _ = conn.Close() }()
	ctx, hangUp := context.WithCancel(closing)
	defer hangUp()
	_ = conn.SetReadDeadline(time.Now().Add(longestWait))
	defer context.AfterFunc(ctx, func() {
		_ = conn.SetReadDeadline(time.Now())
		_ = conn.SetWriteDeadline(time.Now().Add(closingWait))
	})()

	var r request
	if err := json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&r); err != nil {
		refuse(ctx, conn, fmt.Errorf("the daemon got no whole request of at most %d bytes: %w", maxRequest, err))
		return
	}

	// Nothing waits on for a client that has hung up.
	_ = conn.SetReadDeadline(time.Time{})
	s.running.Go(func() {
		_, _ = io.CopyN(io.Discard, conn, maxRequest)
		hangUp()
	})
	s.dispatch(ctx, conn, r)
}

func (s *Server) dispatch(ctx context.Context, conn net.Conn, r request) {
	switch {
	case r.Status:
		send(ctx, conn, snapshot{Gateway: s.backend.Status(), Stuck: packError(s.backend.Healthy())}, nil)
	case r.Read != nil:
		poll, err := s.backend.Read(ctx, *r.Read)
		send(ctx, conn, packPoll(poll), err)
	case r.Command != nil:
		r.Command.Source = Source
		send(ctx, conn, s.backend.Command(ctx, *r.Command), nil)
	case r.Exchange != nil:
		values, err := s.backend.Exchange(ctx, r.Exchange.Port, r.Exchange.Line, r.Exchange.Request)
		send(ctx, conn, values, err)
	case r.Commands != nil:
		entries, err := s.backend.CommandLog(*r.Commands)
		send(ctx, conn, entries, err)
	case r.Pause != nil:
		warnings, err := s.backend.Pause(r.Pause.Device, r.Pause.For)
		send(ctx, conn, warnings, err)
	case r.Resume != nil:
		warnings, err := s.backend.Resume(*r.Resume)
		send(ctx, conn, warnings, err)
	case r.Reload != nil:
		done, err := s.backend.AskReload(ctx, *r.Reload, func(p reload.Progress) { send(ctx, conn, p, nil) })
		send(ctx, conn, done, err)
	case r.Trace:
		exchanges := s.backend.Trace(ctx)
		if !send[traced](ctx, conn, nil, nil) {
			return
		}
		for exchange := range exchanges {
			if !stream(ctx, conn, exchange) {
				return
			}
		}
	default:
		refuse(ctx, conn, errors.New("the daemon does not know this request; restart it if gatewayd was upgraded"))
	}
}

// Source is the source of every command from the command line.
const Source = "cli"

// send reports whether the client took the answer.
func send[T any](ctx context.Context, conn net.Conn, value T, err error) bool {
	wait := longestWait
	if ctx.Err() != nil {
		wait = closingWait
	}
	_ = conn.SetWriteDeadline(time.Now().Add(wait))
	return json.NewEncoder(conn).Encode(answer[T]{Value: value, Fault: packError(err)}) == nil
}

// stream waits for as long as the client stays, which may be a pager; the backend drops what piles up.
func stream(ctx context.Context, conn net.Conn, exchange status.Exchange) bool {
	_ = conn.SetWriteDeadline(time.Time{})
	return ctx.Err() == nil && json.NewEncoder(conn).Encode(answer[traced]{Value: &exchange}) == nil
}

// refuse answers a request that the backend never saw.
func refuse(ctx context.Context, conn net.Conn, why error) {
	send[*struct{}](ctx, conn, nil, &bus.NotSentError{Cause: why})
}
