package publish

import (
	"maps"
	"net"
	"slices"
	"strings"
	"testing"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/test/harness"
)

func expectRetained(t *testing.T, g *gateway, client *harness.Client, url, want string) {
	t.Helper()
	// Clearing comes before live data.
	after := client.FromNow()
	g.waitHearing()
	for _, device := range g.options.Devices {
		g.Poll(pollOf(device, g.count))
		g.DeviceStatus(device.Name, true)
	}
	g.Poll(pollOf(g.options.Devices[0], -12345))
	after.Wait("+/"+g.options.ID+"/data/#", func(m harness.Message) bool { return strings.Contains(m.Payload, "-12345") })
	if got := strings.Join(slices.Sorted(maps.Keys(retained(t, url))), " "); got != want {
		t.Errorf("retained: %s\n    want: %s", got, want)
	}
}

func TestRemovedTopicsAreCleared(t *testing.T) {
	t.Parallel()
	broker := harness.Mosquitto(t)
	client := broker.Client()
	kept := numbers("m", 1)
	g := start(t, broker.URL, func(o *Options) { o.Devices = []*point.Device{kept, numbers("a", 2), numbers("b", 1)} })
	expect := func(want string) {
		t.Helper()
		expectRetained(t, g, client, broker.URL, want)
	}
	expect("data/a/p0 data/a/p1 data/b/p0 data/m/p0 meta/a meta/b meta/m status status/a status/b status/m")

	gone := g.options.Devices[2]
	g.reload(func(o *Options) { o.Devices = []*point.Device{kept, numbers("a", 1)} })
	g.Poll(pollOf(gone, 5))
	expect("data/a/p0 data/m/p0 meta/a meta/m status status/a status/m")
	client.Wait(client.Topic("history/b/p0"), nil)
	if len(client.Messages(client.Topic("meta/m"))) != 1 || g.broker().Connects != 1 {
		t.Error("an unchanged device or the session noticed the reload")
	}

	// What one run could not clear is left to the next.
	g.stop()
	g.options.Devices = []*point.Device{kept}
	g.options.MQTT.URLs = []string{"tcp://" + harness.FreeAddress(t)}
	g.start()
	g.stop()
	g.options.MQTT.URLs = []string{broker.URL}
	g.start()
	expect("data/m/p0 meta/m status status/m")

	g.reload(func(o *Options) { o.MQTT.Format = config.FormatDevice })
	expect("data/m meta/m status status/m")

	// A cloned disk, in a gateway of another name.
	g.stop()
	g.options.ID = "clone"
	g.options.MQTT.Retain = config.RetainNoData
	g.start()
	expect("data/m gatewayd/clone/meta/m gatewayd/clone/status gatewayd/clone/status/m meta/m status status/m")
}

func TestReloadMovesBetweenBrokers(t *testing.T) {
	t.Parallel()
	outside := harness.NewBroker(t)
	first := outside.Client()
	g := start(t, outside.URL)
	g.DeviceStatus("m", true)
	g.poll()
	first.WaitValue("m/p0", 0, 0)

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	defer taken.Close()
	for want, spoil := range map[string]func(*config.MQTT){
		"mqtt.tls.ca": func(m *config.MQTT) { m.TLS.CA = t.TempDir() + "/absent.pem" },
		"mqtt.listen": func(m *config.MQTT) {
			m.URLs = nil
			m.Listen = taken.Addr().String()
		},
	} {
		broken := g.options
		spoil(&broken.MQTT)
		broken.Devices = nil
		if err := g.Reload(broken, func() { t.Error("a refused reload was committed") }); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
	g.poll()
	first.WaitValue("m/p0", 1, 0)

	own := harness.FreeAddress(t)
	g.reload(func(o *Options) {
		o.MQTT.URLs = nil
		o.MQTT.Listen = own
	})
	first.WaitPayload(first.Topic("status"), "offline")
	second := harness.Connect(t, "tcp://"+own, harness.ClientOptions{})
	second.WaitValue("m/p0", 1, 0)
	second.WaitStatus("m", "online")
	second.SetExpect("m/p0", "1", "ok")

	g.reload(func(o *Options) {
		o.MQTT.Username = "user"
		o.MQTT.Password = "secret"
	})
	third := harness.Connect(t, "tcp://"+own, harness.ClientOptions{Username: "user", Password: "secret"})
	g.poll()
	third.WaitValue("m/p0", 2, 0)

	g.reload(func(o *Options) { o.MQTT.URLs = []string{outside.URL} })
	third.WaitPayload(third.Topic("status"), "offline")
	first.WaitValue("m/p0", 2, 0)
	if conn, err := net.Dial("tcp", own); err == nil {
		_ = conn.Close()
		t.Error("the built-in broker still listens")
	}
}
