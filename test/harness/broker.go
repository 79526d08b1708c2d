package harness

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"

	"gatewayd/internal/publish/broker/turnstile"
)

// Broker is an MQTT broker on a free loopback port. It forgets everything when it stops.
type Broker struct {
	// Address is host:port, and URL is tcp://host:port.
	Address, URL string
	// Process is the latest Mosquitto; nil for the broker in Go.
	Process *Process

	t      T
	launch func() (stop func())
	stop   func()
}

func newBroker(t T) *Broker {
	t.Helper()
	address := FreeAddress(t)
	return &Broker{t: t, Address: address, URL: "tcp://" + address}
}

// Mochi returns a broker of that library which is not yet serving. By default each would stop
// the whole process once a second for its statistics, also after its test has ended.
func Mochi() *mochi.Server {
	const day = 24 * 60 * 60
	return mochi.New(&mochi.Options{Logger: slog.New(slog.DiscardHandler), SysTopicResendInterval: day})
}

// NewBroker starts a broker inside this process, which needs Go alone.
func NewBroker(t T) *Broker {
	t.Helper()
	b := newBroker(t)
	b.launch = func() func() {
		// Connections end at a relay in front, as they would in a crash:
		// the library's own Close races with clients that are just connecting.
		inner, err := net.Listen("tcp", "127.0.0.1:0")
		Must(t, err)
		server := Mochi()
		Must(t, server.AddHook(new(auth.AllowHook), nil))
		Must(t, server.AddHook(turnstile.New(), nil))
		Must(t, server.AddListener(listeners.NewNet("tcp", inner)))
		Must(t, server.Serve())
		front := startRelay(t, b.Address, inner.Addr().String())
		return func() {
			front.Cut()
			_ = inner.Close()
		}
	}
	b.Start()
	t.Cleanup(b.Stop)
	return b
}

// Mosquitto starts Mosquitto, which must be installed. The lines follow its plain listener in
// the configuration. Anybody may connect unless they hold allow_anonymous.
func Mosquitto(t T, lines ...string) *Broker {
	t.Helper()
	program := Need(t, "mosquitto")
	b := newBroker(t)
	host, port, _ := strings.Cut(b.Address, ":")
	self, err := user.Current()
	Must(t, err)
	// Started by root, Mosquitto would become a user who cannot read the test's files.
	text := fmt.Sprintf("user %s\nlistener %s %s\n%s\n", self.Username, port, host, strings.Join(lines, "\n"))
	// By default it drops what a slow subscriber has not taken, which would look like the gateway's loss.
	for _, setting := range []string{"allow_anonymous true", "max_queued_messages 2000000", "set_tcp_nodelay true"} {
		if !strings.Contains(text, strings.Fields(setting)[0]) {
			text += setting + "\n"
		}
	}
	path := filepath.Join(Dir(t), "mosquitto.conf")
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	b.launch = func() func() {
		b.Process = Spawn(t, exec.Command(program, "-c", path))
		b.Process.WaitUntil("Mosquitto to listen", func() bool { return listening(b.Address) })
		return b.Process.Kill
	}
	b.Start()
	return b
}

// Start starts a stopped broker on its old port.
func (b *Broker) Start() {
	b.t.Helper()
	if b.stop == nil {
		b.stop = b.launch()
	}
}

// Stop ends the broker without a word to its clients.
func (b *Broker) Stop() {
	if b.stop != nil {
		b.stop()
		b.stop = nil
	}
}

// Restart is Stop, then Start.
func (b *Broker) Restart() {
	b.t.Helper()
	b.Stop()
	b.Start()
}

// Client connects a client that records every topic.
func (b *Broker) Client() *Client {
	b.t.Helper()
	return Connect(b.t, b.URL, ClientOptions{})
}
