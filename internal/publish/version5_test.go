package publish

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/eclipse/paho.golang/paho"
	"pgregory.net/rapid"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/spool"
	"gatewayd/test/harness"
)

// The tests run under `auto`, which comes to MQTT 5. So that version by name needs only a few of them again.
func TestUnderMQTT5(t *testing.T) { repeat(t, TestPayloads, TestCommands, TestAStopLosesNothing) }

func TestUnderMQTT311(t *testing.T) {
	repeat(t,
		TestPayloads, TestRetainSettings, TestCommands, TestNoSampleIsLost, TestAnOutageIsTwoLogLines, TestAStopLosesNothing,
		TestRetainedStateReturnsAfterABrokerRestart, TestMaxRate, TestRemovedTopicsAreCleared,
		TestReloadMovesBetweenBrokers, TestURLsFailOver, TestOneClientIDTwice, TestAnIdleLinkStaysUp, TestARefusedSubscription,
		TestWhatIsTooLargeIsLeftOutAndNamed, TestALargePollIsSplit, TestThePasswordFileIsReadAtEachAttempt, TestAHugeCommandIsToldItsRealSize,
		TestASitesOwnTopics, TestRabbitMQ, TestABrokerThatKeepsHangingUpIsLeft,
	)
}

// repeat runs tests under this one's name, from which start reads the version.
func repeat(t *testing.T, tests ...func(*testing.T)) {
	t.Parallel()
	for _, test := range tests {
		_, name, _ := strings.Cut(runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name(), ".Test")
		t.Run(name, test)
	}
}

func version311(o *Options) { o.MQTT.Version = config.MQTT311 }

func version5(o *Options) { o.MQTT.Version = config.MQTT5 }

// guarded is a Mosquitto whose ACL can be changed. It lets anyone read everything.
func guarded(t *testing.T, denied ...string) (broker *harness.Broker, deny func(...string)) {
	path := filepath.Join(harness.Dir(t), "acl")
	write := func(denied ...string) {
		text := "topic read #\ntopic write " + harness.Base + "/status/#\n"
		for _, topic := range []string{"meta/m", "data/m/p0", "data/m/p1", "history/m/p0", "history/m/p1"} {
			if !slices.Contains(denied, topic) {
				text += fmt.Sprintf("topic write %s/%s\n", harness.Base, topic)
			}
		}
		harness.Must(t, os.WriteFile(path, []byte(text), 0o600))
	}
	write(denied...)
	broker = harness.Mosquitto(t, "acl_file "+path)
	return broker, func(denied ...string) {
		write(denied...)
		broker.Process.Signal(syscall.SIGHUP)
	}
}

func TestARefusedSampleStaysInTheSpool(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]bool{"running": false, "across a restart": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			broker, deny := guarded(t, "meta/m", "data/m/p0", "history/m/p0", "data/m/p1")
			client := broker.Client()
			g := start(t, broker.URL, version5, func(o *Options) { o.Devices = []*point.Device{numbers("m", 2)} })
			g.waitHearing()
			for range 30 {
				g.poll()
			}
			g.waitRefused("history/m/p0", "not authorized")
			// The other point's history goes on, from between the refused samples.
			client.WaitCount(client.Topic("history/m/p1"), g.count)
			harness.Eventually(t, "the refused samples to be on disk", func() bool { return g.spool().Samples >= 30 && g.spool().Bytes > 0 })
			if got := g.broker(); got.Connects != 1 {
				t.Fatalf("%+v, %+v", got, g.spool())
			}
			if restart {
				g.stop()
				g.start()
				g.poll()
				g.waitRefused("history/m/p0", "not authorized")
			}

			deny()
			g.expectAllInAnyOrder(client)
			client.Wait(client.Topic("meta/m"), nil)
			harness.Eventually(t, "a clean status", func() bool { return g.broker().RefusedCount == 0 })
			if got := len(client.History("m/p1")); !restart && got != g.count {
				t.Errorf("%d samples came as %d", g.count, got)
			}
		})
	}
}

func TestWhatWasRefusedBeforeAReloadIsNotSentAfterIt(t *testing.T) {
	t.Parallel()
	broker, deny := guarded(t, "data/m/p1")
	client := broker.Client()
	g := start(t, broker.URL, version5, func(o *Options) { o.Devices = []*point.Device{numbers("m", 2)} })
	g.waitHearing()
	g.poll()
	g.waitRefused("data/m/p1", "not authorized")
	g.reload(func(o *Options) { o.Devices = []*point.Device{numbers("m", 3)} })
	client.Wait(client.Topic("meta/m"), func(m harness.Message) bool { return strings.Contains(m.Payload, "p2") })
	deny()
	client.Wait(client.Topic("history/m/p1"), nil)
	harness.Eventually(t, "a clean status", func() bool { return g.broker().RefusedCount == 0 })
	for _, m := range client.Messages(client.Topic("data/m/p1")) {
		if m.Payload != "" {
			t.Errorf("the old sample came after the new meta: %s", m.Payload)
		}
	}
}

// Whatever is refused in whichever pass, the spool keeps exactly what has never been accepted.
func TestReplayKeepsWhatWasRefused(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(r *rapid.T) {
		const polls, size = 30, 7
		var state replayState
		delivered := map[uint64]bool{}
		for range 4 {
			state.position = 0
			var waiting queue[spool.Stored]
			for n := range rapid.Uint64Range(0, polls).Draw(r, "read") {
				state.pushWanted(&waiting, spool.Stored{Poll: point.Poll{Samples: make([]point.Sample, size)}, End: (n + 1) * size})
			}
			for _, run := range waiting.all() {
				state.advance(run.End)
				for number := run.End - uint64(len(run.Samples)); number < run.End; number++ {
					if delivered[number] {
						r.Fatalf("%d is sent again", number)
					}
					delivered[number] = rapid.IntRange(0, 9).Draw(r, "answer") < 9
					if !delivered[number] {
						state.refuse(number)
					}
				}
			}
			for number := range uint64(polls * size) {
				if state.wanted(number) == delivered[number] || number < state.confirmed() && !delivered[number] {
					r.Fatalf("%d: delivered is %v in %+v", number, delivered[number], state)
				}
			}
			if delivered[state.confirmed()] {
				r.Fatalf("the spool is held back at %d", state.confirmed())
			}
		}
	})
}

func TestTheBrokersLimitsAreKept(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"max_inflight_messages 2", "max_qos 0", "retain_available false", "max_keepalive 10"} {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			broker := harness.Mosquitto(t, limit)
			_, received := connect5(t, broker, harness.Base+"/data/#")
			g := start(t, broker.URL, version5, func(o *Options) { o.Devices = []*point.Device{numbers("m", 200)} })
			g.waitHearing()
			g.poll()
			g.whileItGrows("every sample", func() (int, bool) { return len(received), len(received) == 200 && g.broker().Unconfirmed == 0 })
			if got := g.broker(); got.Connects != 1 || got.RefusedCount > 0 {
				t.Errorf("%+v", got)
			}
		})
	}
}

// connect5 returns an independent MQTT 5 client, and what its subscription brings.
func connect5(t *testing.T, broker *harness.Broker, filter string) (*paho.Client, chan *paho.Publish) {
	conn, err := net.Dial("tcp", broker.Address)
	harness.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	received := make(chan *paho.Publish, 1000)
	client := paho.NewClient(paho.ClientConfig{Conn: conn, OnPublishReceived: []func(paho.PublishReceived) (bool, error){
		func(p paho.PublishReceived) (bool, error) { received <- p.Packet; return true, nil },
	}})
	_, err = client.Connect(context.Background(), &paho.Connect{ClientID: "five", CleanStart: true, KeepAlive: 10})
	harness.Must(t, err)
	_, err = client.Subscribe(context.Background(), &paho.Subscribe{Subscriptions: []paho.SubscribeOptions{{Topic: filter}}})
	harness.Must(t, err)
	return client, received
}

func TestResponseTopics(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	watcher := broker.Client()
	sender, answers := connect5(t, broker, "answers/#")
	g := start(t, broker.URL, version5, withTopics(t, "data", "plant/<device>/<point>"))
	g.waitHearing()
	send := func(responseTopic string, retain bool) {
		_, err := sender.Publish(context.Background(), &paho.Publish{
			Topic: watcher.Topic("set/m/p0"), Payload: []byte("1"), QoS: 1, Retain: retain,
			Properties: &paho.PublishProperties{ResponseTopic: responseTopic, CorrelationData: []byte("\x00\xffc7")},
		})
		harness.Must(t, err)
	}
	own := []string{"plant/m/p0", watcher.Topic("set/m"), watcher.Topic("status")}
	for _, topic := range own {
		send(topic, false)
	}
	send("answers/1", false)
	send("answers/2", true)
	harness.Eventually(t, "two answers", func() bool { return len(answers) == 2 })
	for _, status := range []string{"ok", "rejected"} {
		if got := <-answers; string(got.Properties.CorrelationData) != "\x00\xffc7" || harness.Decode[harness.Result](t, string(got.Payload)).Status != status {
			t.Errorf("%v, and not %s", got, status)
		}
	}
	watcher.WaitCount(watcher.Topic("result/m/p0"), len(own)+2)
	for _, m := range watcher.Messages("#") {
		if slices.Contains(own, m.Topic) && strings.Contains(m.Payload, "status") {
			t.Errorf("a result went to %s", m.Topic)
		}
	}
	if len(g.obeyed()) != len(own)+1 {
		t.Errorf("it obeyed %+v", g.obeyed())
	}
}

// The client holds only so much of a packet. Wherever that ends, the rest must not be obeyed, and later commands must still come.
func TestACommandBehindHugePropertiesIsNeverCutShort(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t, "max_inflight_messages 1")
	client := broker.Client()
	sender, _ := connect5(t, broker, "nothing")
	g := start(t, broker.URL, version5)
	g.waitHearing()
	send := func(padding int) {
		properties := &paho.PublishProperties{}
		for ; padding > 0; padding -= 60_000 {
			properties.User.Add("k", strings.Repeat("x", min(padding, 60_000)))
		}
		_, err := sender.Publish(t.Context(), &paho.Publish{Topic: client.Topic("set/m/p0"), QoS: 1, Payload: []byte("150000000"), Properties: properties})
		harness.Must(t, err)
	}
	for less := 0; less < 100; less += 4 {
		send(256<<10 - less)
	}
	// The broker may pass this on before the last of those, so its result is not the next one.
	client.Publish(client.Topic("set/m/p0"), `{"value": 7, "id": "later"}`)
	later := client.Wait(client.Topic("result/m/p0"), func(m harness.Message) bool { return strings.Contains(m.Payload, `"later"`) })
	if result := harness.Decode[harness.Result](t, later.Payload); result.Status != "ok" {
		t.Errorf("a later command gave %+v", result)
	}
	client.Wait(client.Topic("result/m/p0"), func(m harness.Message) bool { return strings.Contains(m.Payload, "properties are too long") })
	for _, command := range g.obeyed() {
		if value := command.Values[0].Value; value != "150000000" && value != "7" {
			t.Errorf("obeyed %s", value)
		}
	}
}
