package harness

import "testing"

func TestFilters(t *testing.T) {
	for _, c := range []struct {
		filter, topic string
		want          bool
	}{
		{"a/b", "a/b", true}, {"a/+", "a/b", true}, {"a/#", "a", true}, {"#", "a/b", true},
		{"a/+", "a", false}, {"a/+", "a/b/c", false}, {"a", "a/b", false}, {"a/b", "a/c", false},
	} {
		if got := matches(c.filter, c.topic); got != c.want {
			t.Errorf("%s on %s: %t", c.filter, c.topic, got)
		}
	}
}

func TestBrokersRestartAndRelaysFail(t *testing.T) {
	for name, start := range map[string]func(T) *Broker{"go": NewBroker, "mosquitto": func(t T) *Broker { return Mosquitto(t) }} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			broker := start(t)
			relay := NewRelay(t, broker.Address)
			near := broker.Client()
			far := Connect(t, relay.URL, ClientOptions{})
			near.Retain("kept", "1")
			far.WaitPayload("kept", "1")

			relay.Silence()
			near.Publish("lost", "1")
			near.WaitPayload("lost", "1")
			relay.Cut()
			relay.Restore()
			far.Wait("kept", func(m Message) bool { return m.Retained })
			if got := far.Messages("lost"); got != nil {
				t.Errorf("a silent relay passed %v", got)
			}

			broker.Restart()
			near.WaitConnected()
			far.WaitConnected()
			after := far.FromNow()
			near.Publish("again", "1")
			after.WaitPayload("again", "1")
			if got := after.Messages("#"); len(got) != 1 {
				t.Errorf("after the restart: %v", got)
			}
		})
	}
}
