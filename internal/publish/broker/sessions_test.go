package broker

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"gatewayd/internal/host/state"
	"gatewayd/test/harness"
)

// box is a broker that can be restarted.
type box struct {
	*Broker
	t       *testing.T
	options Options
	logs    *observer.ObservedLogs
}

func newBox(t *testing.T) *box {
	b := &box{t: t, options: Options{Listen: "127.0.0.1:0", OwnClient: "gateway", Folder: state.Folder{Path: t.TempDir()}}}
	b.start()
	t.Cleanup(b.stop)
	return b
}

func (b *box) start() {
	core, logs := observer.New(zap.WarnLevel)
	b.logs = logs
	var err error
	b.Broker, err = Start(b.options, zap.New(core))
	harness.Must(b.t, err)
}

func (b *box) stop() { b.Close(context.Background()) }

func (b *box) restart() {
	b.stop()
	b.start()
}

func (b *box) file() string { return b.options.Folder.File(sessionsFile.Name) }

func (b *box) expectLog(text string) {
	b.t.Helper()
	if b.logs.FilterMessageSnippet(text).Len() == 0 {
		b.t.Errorf("the log lacks %q: %v", text, b.logs.All())
	}
}

// peer is an MQTT 5 client that does only what it is told.
type peer struct {
	net.Conn
	t       *testing.T
	resumed bool
}

// join connects with a persistent session, a small Receive Maximum, and topic aliases.
func (b *box) join(id string) *peer {
	b.t.Helper()
	return b.joinFor(id, 86400)
}

func (b *box) joinFor(id string, expirySeconds uint32) *peer {
	b.t.Helper()
	conn, err := net.Dial("tcp", b.Addr())
	harness.Must(b.t, err)
	b.t.Cleanup(func() { _ = conn.Close() })
	harness.Must(b.t, conn.SetDeadline(time.Now().Add(harness.LongestWait)))
	p := &peer{Conn: conn, t: b.t}
	p.send(&packets.Connect{ProtocolName: "MQTT", ProtocolVersion: 5, ClientID: id, Properties: &packets.Properties{
		SessionExpiryInterval: &expirySeconds, ReceiveMaximum: new(uint16(5)), TopicAliasMaximum: new(uint16(5)),
	}})
	p.resumed = next[*packets.Connack](p).SessionPresent
	return p
}

func (p *peer) send(packet packets.Packet) {
	p.t.Helper()
	_, err := packet.WriteTo(p.Conn)
	harness.Must(p.t, err)
}

func next[P packets.Packet](p *peer) P {
	p.t.Helper()
	packet, err := packets.ReadPacket(p.Conn)
	harness.Must(p.t, err)
	content, ok := packet.Content.(P)
	if !ok {
		p.t.Fatalf("got %v, want a %T", packet, content)
	}
	return content
}

func (p *peer) subscribe(filter string) *peer {
	p.send(&packets.Subscribe{PacketID: 1, Properties: &packets.Properties{}, Subscriptions: []packets.SubOptions{{Topic: filter, QoS: 1}}})
	next[*packets.Suback](p)
	return p
}

func (p *peer) publish(topic, payload string) {
	p.send(&packets.Publish{PacketID: 1, QoS: 1, Topic: topic, Payload: []byte(payload)})
	next[*packets.Puback](p)
}

// take confirms the next message, and returns its topic and payload.
func (p *peer) take() string {
	p.t.Helper()
	message := next[*packets.Publish](p)
	p.send(&packets.Puback{PacketID: message.PacketID, Properties: &packets.Properties{}})
	return message.Topic + " " + string(message.Payload)
}

func (p *peer) expect(want string) {
	p.t.Helper()
	if got := p.take(); got != want {
		p.t.Fatalf("got %.40q, want %.40q", got, want)
	}
}

// settle returns once the broker has handled all that was sent. It fails if an earlier message still waits.
func (p *peer) settle() {
	p.t.Helper()
	p.send(&packets.Pingreq{})
	next[*packets.Pingresp](p)
}

func TestASessionOutlastsRestartsInOrder(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	harness.Must(t, b.join("historian").subscribe("data/#").Close())
	const each = 100
	for round := range 3 {
		gateway := b.join("gateway")
		for n := range each {
			gateway.publish("data/a", strconv.Itoa(round*each+n))
		}
		b.restart()
	}
	historian := b.join("historian")
	if !historian.resumed {
		t.Error("the session is not present")
	}
	for n := range 3 * each {
		historian.expect(fmt.Sprint("data/a ", n))
	}
	historian.settle()
	b.restart()
	b.join("historian").settle()
}

func TestASessionOfMQTT311OutlastsARestart(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	b.stop()
	b.options.Listen = harness.FreeAddress(t)
	b.start()
	historian := harness.Connect(t, "tcp://"+b.Addr(), harness.ClientOptions{Durable: true})
	harness.Connect(t, "tcp://"+b.Addr(), harness.ClientOptions{})
	b.stop()
	if saved, err := readSessions(b.options.Folder); err != nil || len(saved) != 1 {
		t.Fatalf("saved %+v, %v", saved, err)
	}
	// At another address, the historian cannot be back before the message.
	usual := b.options
	b.options.Listen = "127.0.0.1:0"
	b.start()
	b.join("gateway").publish("data/a", "1")
	harness.Must(t, b.Reconfigure(usual))
	historian.WaitPayload("data/a", "1")
}

func TestAClientThatComesAndGoesMissesNothing(t *testing.T) {
	t.Parallel()
	const count = 3000
	b := newBox(t)
	historian := b.join("historian").subscribe("data/#")
	gateway := harness.Connect(t, "tcp://"+b.Addr(), harness.ClientOptions{Filter: "none"})
	var publishing sync.WaitGroup
	defer publishing.Wait()
	publishing.Go(func() {
		for n := range count {
			gateway.Publish("data/a", strconv.Itoa(n))
		}
	})
	seen := map[string]bool{}
	for len(seen) < count {
		got := historian.take()
		if seen[got] {
			continue
		}
		if want := fmt.Sprint("data/a ", len(seen)); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
		seen[got] = true
		if len(seen)%100 == 0 {
			historian = b.join("historian")
		}
	}
}

func TestABurstBeyondTheReceiveMaximumArrives(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	historian := b.join("historian").subscribe("#")
	gateway := b.join("gateway")
	for n := range 50 {
		gateway.publish("a", strconv.Itoa(n))
	}
	for n := range 50 {
		historian.expect(fmt.Sprint("a ", n))
	}
}

func TestNoCommandIsKeptForTheGateway(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	for _, id := range []string{"gateway", "renamed"} {
		harness.Must(t, b.join(id).subscribe("set/#").Close())
	}
	harness.Connect(t, "tcp://"+b.Addr(), harness.ClientOptions{Filter: "none"}).Retain("set/pump", "ON")
	b.options.OwnClient = "renamed"
	b.restart()
	for _, id := range []string{"gateway", "renamed"} {
		gateway := b.join(id)
		if gateway.resumed {
			t.Errorf("%s has its session", id)
		}
		gateway.subscribe("set/#")
		b.join("scada").publish("set/pump", "OFF")
		gateway.expect("set/pump OFF")
	}
}

func TestACommandOfQoS2IsNotDeliveredAgainAfterARestart(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	command := &packets.Publish{PacketID: 9, QoS: 2, Topic: "set/pump", Payload: []byte("ON")}
	scada := b.join("scada")
	scada.send(command)
	next[*packets.Pubrec](scada)
	b.restart()
	gateway := b.join("gateway").subscribe("set/#")
	scada = b.join("scada")
	next[*packets.Pubrec](scada)
	command.Duplicate = true
	scada.send(command)
	next[*packets.Pubrec](scada)
	scada.publish("set/pump", "OFF")
	gateway.expect("set/pump OFF")
}

func TestWhatIsSavedIsBoundedAndShared(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	harness.Must(t, b.join("greedy").subscribe("#").Close())
	harness.Must(t, b.join("modest").subscribe("small").Close())
	gateway := b.join("gateway")
	large := strings.Repeat("x", maxSavedSize*2/5)
	for n := range 3 {
		gateway.publish(fmt.Sprint("large", n), large)
	}
	gateway.publish("small", "1")
	b.stop()
	b.expectLog("more than it can keep")
	b.start()
	b.join("modest").expect("small 1")
	greedy := b.join("greedy")
	for _, want := range []string{"large0 " + large, "large1 " + large, "small 1"} {
		greedy.expect(want)
	}

	var many []savedSession
	for n := range int64(maxConnections + 1) {
		many = append(many, savedSession{Expires: time.Unix(n, 0)})
	}
	kept := withinBounds(many)
	if len(kept) != maxConnections || slices.ContainsFunc(kept, func(s savedSession) bool { return s.Expires.Unix() == 0 }) {
		t.Errorf("%d sessions were kept, or the oldest", len(kept))
	}
}

func TestACrashBringsBackNoOldMessage(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	b.join("historian").subscribe("#")
	b.restart()
	if _, err := os.Stat(b.file()); !os.IsNotExist(err) {
		t.Errorf("the file is still there: %v", err)
	}
}

func TestADamagedFileStopsNothing(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func([]byte) []byte{
		"empty":         func([]byte) []byte { return nil },
		"cut":           func(text []byte) []byte { return text[:len(text)/2] },
		"another value": func(text []byte) []byte { return bytes.Replace(text, []byte("MjMuNQ"), []byte("MjMuNg"), 1) },
		"later release": func(text []byte) []byte { return bytes.Replace(text, []byte(`"version":1`), []byte(`"version":99`), 1) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBox(t)
			b.join("historian").subscribe("#")
			b.join("gateway").publish("a", "23.5")
			b.stop()
			text, err := os.ReadFile(b.file())
			harness.Must(t, err)
			harness.Must(t, os.WriteFile(b.file(), damage(text), 0o600))
			b.start()
			b.expectLog("starts without")
			if b.join("historian").resumed {
				t.Error("the session is present")
			}
		})
	}
}

func TestABadDiskHoldsUpNoStop(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func() error{
		"full": func() error { return syscall.ENOSPC },
		"hung": func() error {
			<-t.Context().Done()
			return syscall.EIO
		},
	} {
		b := newBox(t)
		faulty := b.options
		faulty.Folder.Fault = fault
		harness.Must(t, b.Reconfigure(faulty))
		b.join("historian")
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		b.Close(ctx)
		cancel()
		b.expectLog("cannot save")
		b.start()
		if b.join("historian").resumed {
			t.Errorf("%s: the session is present", name)
		}
	}
}

// The fixture was written by the first version. It must never be written again.
func TestOpensVersion1(t *testing.T) {
	t.Parallel()
	saved := time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC)
	open := func(now time.Time) *box {
		b := newBox(t)
		harness.Must(t, os.CopyFS(b.options.Folder.Path, os.DirFS("testdata/v1")))
		b.restoreSessions(now)
		return b
	}
	b := open(saved.Add(time.Minute))
	historian := b.join("historian")
	first := next[*packets.Publish](historian)
	p := first.Properties
	got := fmt.Sprintf("%s %s %d %s %s %s %v %d", first.Topic, first.Payload, *p.PayloadFormat, p.ContentType, p.ResponseTopic, p.CorrelationData, p.User, *p.SubscriptionIdentifier)
	if want := "data/a 23.5 1 text/plain reply c1 [{site busan}] 7"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	// The second message has expired.
	historian.expect("data/c 3")
	b.join("gateway").publish("data/d", "4")
	historian.expect("data/d 4")

	if open(saved.Add(time.Hour)).join("historian").resumed {
		t.Error("the session outlasts its hour")
	}
	// A box with no clock battery starts in the past.
	client, kept := open(time.Unix(0, 0)).server.Clients.Get("historian")
	if !kept || client.Properties.Props.SessionExpiryInterval != sessionExpirySeconds {
		t.Error("a clock that is behind changes how long the session is kept")
	}
}

func TestAMessageKeepsItsPropertiesAcrossARestart(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	historian := b.join("historian").subscribe("#")
	b.join("gateway").send(&packets.Publish{PacketID: 1, QoS: 1, Topic: "a", Payload: []byte("1"), Properties: &packets.Properties{
		PayloadFormat: new(byte(1)), ContentType: "text/plain", ResponseTopic: "reply", CorrelationData: []byte{0xFF},
		User: []packets.User{{Key: "site", Value: "busan"}},
	}})
	want := next[*packets.Publish](historian).Properties.String()
	b.restart()
	if got := next[*packets.Publish](b.join("historian")).Properties.String(); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
