package publish

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
	"gatewayd/internal/publish/spool"
	"gatewayd/test/harness"
)

func TestNoSampleIsLost(t *testing.T) {
	t.Parallel()
	faults := map[string]func(*harness.Relay){"cut": (*harness.Relay).Cut, "silent": (*harness.Relay).Silence}
	for name, fault := range faults {
		for qos := range byte(2) {
			t.Run(fmt.Sprintf("%s at QoS %d", name, qos), func(t *testing.T) {
				t.Parallel()
				broker := harness.Mosquitto(t)
				client := broker.Client()
				uplink := harness.NewRelay(t, broker.Address)
				g := start(t, uplink.URL, quickKeepalive, func(o *Options) { o.MQTT.QoS = qos })
				g.pollUntil("live data", func() bool { return len(client.Samples("m/p0")) > 5 })
				fault(uplink)
				g.pollUntil("the loss to be noticed", func() bool { return !g.hearing.Load() })
				g.Result(point.Result{Device: "m", Point: "p0", ID: "failsafe", Status: point.OK})
				g.pollUntilSpooled()
				uplink.Restore()
				g.pollUntil("history", func() bool { return len(client.History("m/p0")) > 5 })
				g.expectAll(client)
				client.Wait(client.Topic("result/m/p0"), nil)
			})
		}
	}
}

func TestAnOutageIsTwoLogLines(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	uplink := harness.NewRelay(t, broker.Address)
	g := start(t, uplink.URL)
	g.waitLog("connected")
	g.logs.TakeAll()
	uplink.Cut()
	g.pollUntilSpooled()
	uplink.Restore()
	g.waitLog("connected")
	if g.logs.Len() != 2 {
		t.Error("the log is not one line down and one up")
	}
}

func TestAStopLosesNothing(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	client := broker.Client()
	uplink := harness.NewRelay(t, broker.Address)
	g := start(t, uplink.URL)
	g.waitHearing()
	for range 500 {
		g.poll()
	}
	g.stop()
	client.WaitPayload(client.Topic("status"), "offline")

	g.start()
	g.waitHearing()
	uplink.Silence()
	for range 500 {
		g.poll()
	}
	g.stop()
	if g.hearing.Load() || g.spool().Samples < 500 {
		t.Errorf("after the stop: %+v", g.spool())
	}
	uplink.Restore()
	g.start()
	g.poll()
	g.expectAll(client)
}

func TestStoredSamplesOutliveTheirConfiguration(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	client := broker.Client()
	device, poll := pumpPoll()
	g := start(t, "tcp://"+harness.FreeAddress(t), func(o *Options) {
		o.Devices = []*point.Device{device}
		o.MQTT.Format = config.FormatDevice
	})
	g.Poll(poll)
	g.stop()
	g.options.Devices = []*point.Device{numbers("m", 1)}
	g.options.MQTT.Format = config.FormatPlain
	g.options.MQTT.URLs = []string{broker.URL}
	g.start()
	for _, sample := range poll.Samples {
		client.WaitPayload(client.Topic("history/pump/"+sample.Point.Name), string(sample.AppendJSON(nil)))
	}
}

func TestRetainedStateReturnsAfterABrokerRestart(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	broker.Stop()
	g := start(t, broker.URL)
	g.DeviceStatus("m", true)
	g.poll()
	for range 2 {
		broker.Restart()
		client := broker.Client()
		client.WaitValue("m/p0", 0, 0)
		client.WaitStatus("m", "online")
		if kept := retained(t, broker.URL); len(kept) != 4 || kept["status"] != "online" {
			t.Errorf("retained: %v", kept)
		}
		client.SetExpect("m/p0", "1", "ok")
	}
}

func TestTheWallClockOrdersNothing(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	client := broker.Client()
	uplink := harness.NewRelay(t, broker.Address)
	g := start(t, uplink.URL)
	stepped := func() {
		for _, step := range []time.Duration{0, -time.Hour, 30 * 24 * time.Hour, -time.Hour} {
			poll := pollOf(g.options.Devices[0], g.count)
			poll.Samples[0].Time = time.Now().Round(0).Add(step)
			g.Poll(poll)
			g.count++
		}
	}
	g.waitHearing()
	stepped()
	g.expectAll(client)
	if live := client.Samples("m/p0"); len(live) != 4 {
		t.Errorf("only these were live: %+v", live)
	}
	uplink.Cut()
	g.pollUntilSpooled()
	stepped()
	uplink.Restore()
	g.expectAll(client)
}

// pretender accepts connections, answers pings and acknowledges no message.
type pretender struct {
	url string
	// most is the most messages that one connection has brought.
	most atomic.Int32
}

func pretend(t *testing.T) *pretender {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p := &pretender{url: "tcp://" + listener.Addr().String()}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(conn)
		}
	}()
	return p
}

func (p *pretender) serve(conn net.Conn) {
	defer conn.Close()
	for messages := int32(0); ; {
		packet, err := packets.ReadPacket(conn)
		if err != nil {
			return
		}
		reply := packets.NewControlPacket(packets.Pingresp)
		switch packet := packet.(type) {
		case *packets.ConnectPacket:
			reply = packets.NewControlPacket(packets.Connack)
		case *packets.SubscribePacket:
			reply = &packets.SubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Suback}, MessageID: packet.MessageID, ReturnCodes: []byte{1}}
		case *packets.PublishPacket:
			messages++
			p.most.Store(max(p.most.Load(), messages))
			continue
		}
		_ = reply.Write(conn) // the next read fails too
	}
}

func TestABrokerThatNeverAcknowledges(t *testing.T) {
	t.Parallel()
	mute := pretend(t)
	broker := harness.Mosquitto(t)
	client := broker.Client()
	g := start(t, mute.url, quickKeepalive, func(o *Options) { o.Devices = []*point.Device{numbers("m", 10)} })
	for range 2 * window / 10 {
		g.poll()
	}
	harness.Eventually(t, "a second try", func() bool { return g.broker().Connects > 1 && g.spool().Bytes > 0 })
	// Whether the window fills before the silence ends the connection is up to the clock. So TestTheWindowFills sees to that.
	if most := mute.most.Load(); most > window {
		t.Errorf("%d messages were in flight", most)
	}
	g.reload(func(o *Options) {
		o.MQTT.URLs = []string{broker.URL}
		o.MQTT.Keepalive = patientKeepalive
	})
	g.expectAll(client)
}

// muteBroker is a pretender in virtual time.
type muteBroker struct {
	*distantBroker
	taken int32
	most  *atomic.Int32
}

func (b *muteBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	for _, m := range messages {
		sent(m, make(timedAck))
		b.taken++
	}
	b.most.Store(max(b.most.Load(), b.taken))
	return nil
}

// mostInFlight offers a mute broker twice the window of a value. It returns the most messages that one connection took.
func mostInFlight(t *testing.T, value point.Value) int32 {
	var most atomic.Int32
	synctest.Test(t, func(t *testing.T) {
		g := start(t, "tcp://broker.invalid:1883", quickKeepalive, func(o *Options) {
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
				o.Will()
				return &muteBroker{distantBroker: &distantBroker{roundTrip: time.Millisecond}, most: &most}, nil
			}
		})
		g.waitHearing()
		for range 2 * window {
			poll := pollOf(g.options.Devices[0], 0)
			poll.Samples[0].Value = value
			g.Poll(poll)
		}
		harness.Eventually(t, "a second try", func() bool { return g.broker().Connects > 1 })
		g.stop()
		time.Sleep(time.Second)
	})
	return most.Load()
}

func TestTheWindowFills(t *testing.T) {
	if most := mostInFlight(t, point.Int(1)); most != window {
		t.Errorf("%d messages were in flight", most)
	}
}

func TestLargeMessagesCloseTheWindowSooner(t *testing.T) {
	const textSize = 50_000
	most := mostInFlight(t, point.String(strings.Repeat("x", textSize)))
	if most < windowBytes/textSize || most > (windowBytes+batchBytes)/textSize+5 {
		t.Errorf("%d messages were in flight", most)
	}
}

func TestWithoutASpoolLossesAreCounted(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	client := broker.Client()
	uplink := harness.NewRelay(t, broker.Address)
	uplink.Cut()
	g := start(t, uplink.URL, func(o *Options) { o.SpoolMaxSize = 0 })
	g.pollUntil("a line on the loss", func() bool { return strings.Contains(g.logText(), "spool is off") })
	harness.Eventually(t, "all to be counted", func() bool { return g.broker().Dropped[string(spool.Off)] == uint64(g.count) })
	uplink.Restore()
	client.WaitValue("m/p0", float64(g.count-1), 0)
	if paths, _ := filepath.Glob(filepath.Join(g.options.StateDir, "spool*")); len(paths) > 0 {
		t.Errorf("it made %v", paths)
	}

	g.reload(func(o *Options) { o.SpoolMaxSize = 1 << 20 })
	uplink.Cut()
	g.pollUntilSpooled()
}

func TestMaxRate(t *testing.T) {
	t.Parallel()
	const rate, points = 40, 20
	broker := harness.NewBroker(t)
	client := broker.Client()
	began := time.Now()
	g := start(t, broker.URL, func(o *Options) {
		o.MQTT.MaxRate = rate
		o.Devices = []*point.Device{numbers("m", points)}
	})
	g.waitHearing()
	for range 7 {
		g.poll()
	}
	g.expectAll(client)
	for i := range points {
		client.WaitValue(fmt.Sprint("m/p", i), 6, 0)
	}
	messages := client.Messages("#")
	for i, m := range messages {
		if allowed := rate * (m.At.Sub(began).Seconds() + 1); float64(i) > allowed {
			t.Fatalf("message %d came after %v", i, m.At.Sub(began))
		}
		if i > 0 && strings.Contains(m.Topic, "/data/") && strings.Contains(messages[i-1].Topic, "/history/") {
			t.Fatal("history went ahead of live data")
		}
	}
	if len(client.History("m/+")) == 0 {
		t.Error("there was no surplus")
	}
}
