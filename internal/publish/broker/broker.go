// Package broker is the built-in MQTT broker, for a box that has no other.
package broker

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"gatewayd/internal/host/state"
	"gatewayd/internal/publish/broker/turnstile"
)

const (
	maxConnections = 256
	// maxPacketSize leaves room for the description of a device with very many points.
	maxPacketSize = 32 << 20
	// maxQueued bounds the messages that wait for one subscriber.
	maxQueued = 8192
	// sessionExpirySeconds is how long an absent client's session is kept.
	sessionExpirySeconds = 3600
	// connectTimeout is how long a new connection may take to send CONNECT.
	connectTimeout = 10 * time.Second
	// writeTimeout ends a subscriber that has stopped reading, which would else hold up every publisher.
	writeTimeout = 3 * time.Second
)

// Options says where the broker listens, and for whom.
type Options struct {
	Listen string
	// With neither Username nor Password anyone is let in, which only loopback allows.
	Username, Password string
	// OwnClient is the gateway's client id. Its session outlasts a new password, but never a restart.
	OwnClient string
	// Folder keeps the other clients' persistent sessions from Close to the next Start.
	Folder state.Folder
}

// Broker is a running broker.
type Broker struct {
	server *mqtt.Server
	guard  *guard
	absent *absent
	log    *zap.Logger
	served sync.WaitGroup

	mu       sync.Mutex
	listener net.Listener
	conns    map[net.Conn]struct{}
}

// Start listens and serves.
func Start(o Options, log *zap.Logger) (*Broker, error) {
	listener, err := listen(o)
	if err != nil {
		return nil, err
	}
	limits := mqtt.NewDefaultServerCapabilities()
	limits.MaximumPacketSize = maxPacketSize
	limits.MaximumClientWritesPending = maxQueued
	limits.MaximumInflight = maxQueued
	limits.MaximumSessionExpiryInterval = sessionExpirySeconds
	// By default retained messages would vanish after a day, or when the clock steps.
	limits.MaximumMessageExpiryInterval = 0

	// Clients decide how often there is something to complain of.
	log = log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Minute, 1, 0)
	}))
	b := &Broker{
		server: mqtt.New(&mqtt.Options{
			Capabilities:           limits,
			Logger:                 slog.New(slog.DiscardHandler),
			SysTopicResendInterval: 10,
		}),
		guard: &guard{log: log}, log: log, conns: map[net.Conn]struct{}{},
	}
	b.guard.options.Store(&o)
	resuming := &sessions{clients: b.server.Clients}
	b.absent = &absent{server: b.server, handover: &resuming.handover, log: log}
	err = errors.Join(
		b.server.AddHook(b.guard, nil),
		// In this order, nobody waits for a handover from inside the turnstile.
		b.server.AddHook(resuming, nil),
		b.server.AddHook(turnstile.New(), nil),
		b.server.AddHook(b.absent, nil),
		b.server.Serve(),
	)
	if err != nil {
		_ = listener.Close()
		return nil, fmt.Errorf("start the built-in broker: %w", err)
	}
	b.restoreSessions(time.Now())
	b.serve(listener)
	return b, nil
}

func listen(o Options) (net.Listener, error) {
	address, err := permitted(o)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, fmt.Errorf("the built-in broker cannot listen: %w; choose another mqtt.listen, or if a broker runs there set mqtt.url", err)
	}
	return listener, nil
}

func permitted(o Options) (*net.TCPAddr, error) {
	address, err := net.ResolveTCPAddr("tcp", o.Listen)
	if err != nil {
		return nil, fmt.Errorf("mqtt.listen: %w", err)
	}
	if !address.IP.IsLoopback() && (o.Username == "" || o.Password == "") {
		return nil, fmt.Errorf("the built-in broker will not listen on %s, beyond loopback, for anyone to move outputs; set mqtt.username and a password", o.Listen)
	}
	return address, nil
}

// Addr is where a client on this machine reaches the broker.
func (b *Broker) Addr() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	address := b.listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(address.Port))
	}
	return address.String()
}

// Dropped counts the messages that subscribers were too slow to be given.
func (b *Broker) Dropped() uint64 {
	return uint64(atomic.LoadInt64(&b.server.Info.MessagesDropped) + atomic.LoadInt64(&b.server.Info.InflightDropped))
}

// Reconfigure applies new options, or on an error keeps the old. Retained
// messages stay; so do other clients, unless the password or username has changed.
func (b *Broker) Reconfigure(o Options) error {
	old := *b.guard.options.Load()
	if _, err := permitted(o); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	listener := b.listener
	if o.Listen != old.Listen {
		// The old address may overlap the new, so it goes first.
		old.Listen = listener.Addr().String()
		_ = listener.Close()
		var err error
		listener, err = listen(o)
		if err != nil {
			restored, again := listen(old)
			if again == nil {
				b.serve(restored)
			}
			return errors.Join(err, again)
		}
	}
	b.guard.options.Store(&o)
	if o.Username != old.Username || o.Password != old.Password {
		var own string
		if client, ok := b.server.Clients.Get(o.OwnClient); ok {
			own = client.Net.Remote
		}
		b.hangUp(own)
	}
	if listener != b.listener {
		b.serve(listener)
	}
	return nil
}

// Close hangs up on every client, and saves their sessions. It waits for the disk only until ctx ends.
func (b *Broker) Close(ctx context.Context) {
	// The last messages, such as the gateway's `offline`, may still be on their way out.
	time.Sleep(50 * time.Millisecond)
	b.mu.Lock()
	_ = b.listener.Close()
	b.hangUp("")
	b.conns = nil
	b.mu.Unlock()
	b.served.Wait()
	_ = b.server.Close()

	saved := make(chan error, 1)
	go func() { saved <- b.saveSessions(ctx) }()
	var err error
	select {
	case err = <-saved:
	case <-ctx.Done():
		err = errors.New("the time for that has run out")
	}
	if err != nil {
		b.log.Error("the built-in broker cannot save its clients' sessions; they will miss the messages that wait for them", zap.Error(err))
	}
}

// hangUp spares the client at one address.
func (b *Broker) hangUp(spared string) {
	for conn := range b.conns {
		if conn.RemoteAddr().String() != spared {
			_ = conn.Close()
		}
	}
}

func (b *Broker) serve(listener net.Listener) {
	b.listener = listener
	b.served.Go(func() {
		for {
			conn, err := listener.Accept()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				b.log.Warn("the built-in broker cannot accept a client", zap.Error(err))
				time.Sleep(100 * time.Millisecond)
			case b.admit(conn):
				b.served.Go(func() { b.attend(conn) })
			default:
				_ = conn.Close()
			}
		}
	})
}

func (b *Broker) admit(conn net.Conn) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conns == nil {
		return false
	}
	if len(b.conns) >= maxConnections {
		b.log.Warn("the built-in broker is turning clients away", zap.Int("limit", maxConnections))
		return false
	}
	b.conns[conn] = struct{}{}
	return true
}

func (b *Broker) attend(conn net.Conn) {
	_ = conn.SetReadDeadline(time.Now().Add(connectTimeout))
	if client := (&connection{Conn: conn, reader: bufio.NewReader(conn)}); client.opensModestly() {
		// The error is only how the client left.
		_ = b.server.EstablishConnection("tcp", client)
		client.release()
	}
	_ = conn.Close()
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.conns, conn)
}

// guard is the server's hook: it checks passwords, and logs drops.
type guard struct {
	mqtt.HookBase
	options atomic.Pointer[Options]
	log     *zap.Logger
}

func (*guard) ID() string { return "guard" }

func (*guard) Provides(event byte) bool {
	return event == mqtt.OnConnectAuthenticate || event == mqtt.OnACLCheck || event == mqtt.OnPublishDropped
}

func (g *guard) OnConnectAuthenticate(client *mqtt.Client, connect packets.Packet) bool {
	o := g.options.Load()
	if o.Username == "" && o.Password == "" {
		return true
	}
	if same(connect.Connect.Username, o.Username)&same(connect.Connect.Password, o.Password) == 1 {
		return true
	}
	g.log.Warn("the built-in broker refused a client: wrong username or password", zap.String("from", client.Net.Remote))
	return false
}

// same is 1 for equal texts, and takes a time that tells nothing of the wanted one.
func same(given []byte, wanted string) int {
	a := sha256.Sum256(given)
	b := sha256.Sum256([]byte(wanted))
	return subtle.ConstantTimeCompare(a[:], b[:])
}

func (*guard) OnACLCheck(*mqtt.Client, string, bool) bool { return true }

func (g *guard) OnPublishDropped(client *mqtt.Client, _ packets.Packet) {
	g.log.Warn("the built-in broker is dropping messages for a subscriber that is too slow", zap.String("from", client.Net.Remote))
}
