package publish

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/mqtt"
)

func TestALinkThatBreaksDuringOneTestDoesNotLowerThePacketLimit(t *testing.T) {
	h := hangUps{numbered: true}
	for _, c := range []struct{ failed, limit int }{{1300, 0}, {1300, 0}, {300, 1299}, {900, 899}, {900, 899}} {
		_, _ = h.ended([]flight{{number: 1, topic: "birth", size: c.failed}}, io.EOF, time.Now())
		if h.limit != c.limit {
			t.Errorf("after a failure at %d bytes the limit is %d, want %d", c.failed, h.limit, c.limit)
		}
	}
}

// smallBroker hangs up on a message over a size that it does not state.
type smallBroker struct {
	strictBroker
	limit *atomic.Int32
	take  func(mqtt.Message)
}

func (b smallBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	for _, m := range messages {
		sent(m, b.Ping())
		if m.Size() > int(b.limit.Load()) {
			close(b.failed)
			return io.EOF
		}
		b.take(m)
	}
	return nil
}

func TestSparkplugLosesNoSampleOnAGuess(t *testing.T) {
	const polls = 150
	marks := regexp.MustCompile(`<[a-z]+ [0-9:.]+>`)
	for name, c := range map[string]struct {
		id              string
		points, padding int
		restart         bool
	}{
		"a device's birth": {id: "test", points: 60},
		"across a restart": {id: "test", points: 60, restart: true},
		"a single text":    {id: "test", points: 1, padding: 2000},
		"the node's birth": {id: strings.Repeat("x", 900), points: 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var limit atomic.Int32
				limit.Store(1024)
				var mu sync.Mutex
				// What the texts hold can be found in a payload as it is.
				arrivals := map[string]int{}
				take := func(m mqtt.Message) {
					mu.Lock()
					defer mu.Unlock()
					for _, mark := range marks.FindAll(m.Payload, -1) {
						arrivals[string(mark)] += strings.Count(m.Topic, "/DDATA/")
					}
				}
				devices := []*point.Device{numbers("small", 1), numbers("large", c.points)}
				for _, device := range devices {
					*device.Points[0] = point.Point{Name: "p0", Type: "string", Kind: point.Text, Readable: true}
				}
				g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
					o.ID = c.id
					o.Devices = devices
					o.MQTT.Format = config.FormatSparkplug
					o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
						o.Will()
						far := &distantBroker{roundTrip: 20 * time.Millisecond, failed: make(chan struct{})}
						return smallBroker{strictBroker: strictBroker{distantBroker: far}, limit: &limit, take: take}, nil
					}
				})
				var made []string
				// That takes in a second guess, after ten minutes.
				for n := range polls {
					for i, device := range devices {
						mark := "<" + device.Name + " " + time.Now().Format(time.TimeOnly) + ">"
						made = append(made, mark)
						poll := pollOf(device, n)
						poll.Samples[0].Value = point.String(mark + strings.Repeat(" ", i*c.padding))
						g.Poll(poll)
					}
					time.Sleep(5 * time.Second)
				}
				if got := g.broker(); !got.Connected || got.RefusedCount == 0 || g.spool().Samples < polls {
					t.Errorf("under the guess: %+v, %+v", got, g.spool())
				}
				if c.restart {
					g.stop()
					g.start()
					time.Sleep(time.Minute)
				}

				limit.Store(1 << 20)
				time.Sleep(withholdFor + time.Minute)
				g.stop()
				time.Sleep(time.Second)
				for _, mark := range made {
					if arrivals[mark] == 0 {
						t.Fatalf("%s never came", mark)
					}
				}
				for cause, count := range g.broker().Dropped {
					if count > 0 {
						t.Errorf("dropped %d: %s", count, cause)
					}
				}
				if g.spool().Samples > 0 {
					t.Errorf("%+v", g.spool())
				}
			})
		})
	}
}

func TestThreeBreaksOfALinkWithholdATopicOnlyBriefly(t *testing.T) {
	for _, forbidden := range []bool{false, true} {
		var h hangUps
		now := time.Now()
		m := flight{number: 1, topic: "data/m/flow", size: 80}
		for range strikesToBlame {
			_, _ = h.ended([]flight{m}, io.EOF, now)
		}
		now = now.Add(retryInterval)
		if h.refusal(m) == nil || !h.tick(now, false) || h.refusal(m) != nil {
			t.Fatalf("it is not withheld and then tried again: %+v", h)
		}
		if !forbidden {
			h.confirmed(m)
		}
		_, _ = h.ended([]flight{m}, io.EOF, now)
		h.tick(now.Add(withholdFor-time.Second), false)
		if withheld := h.refusal(m) != nil; withheld != forbidden {
			t.Errorf("forbidden: %v, withheld after one more hang-up: %v", forbidden, withheld)
		}
	}
}

func TestOneBreakAfterALargeMessageWithholdsATopicOnlyBriefly(t *testing.T) {
	var h hangUps
	now := time.Now()
	small := flight{number: 1, topic: "data/m/flow", size: 80}
	large := flight{number: 2, topic: "result/m", size: 5000}
	for _, unconfirmed := range [][]flight{{small, large}, {large}, {large}, {small}} {
		_, _ = h.ended(unconfirmed, io.EOF, now)
	}
	if h.refusal(small) == nil || !h.tick(now.Add(retryInterval), false) || h.refusal(small) != nil {
		t.Errorf("it is not withheld and then tried again: %+v", h)
	}
}

// hangUpOn has a message end connections until it is withheld, and returns how many.
func hangUpOn(h *hangUps, m flight) (connections int) {
	for ; h.refusal(m) == nil && connections < 10; connections++ {
		_, _ = h.ended([]flight{m}, io.EOF, time.Now())
	}
	return connections
}

func TestAResultAlwaysGetsThreeTries(t *testing.T) {
	for _, size := range []int{100, 300} {
		var h hangUps
		hangUpOn(&h, flight{topic: "box/meta/m", size: 700})
		passes := flight{topic: "box/result/m/valve", size: size, result: true}
		_, _ = h.ended([]flight{passes}, io.EOF, time.Now())
		h.confirmed(passes)
		if tries := hangUpOn(&h, flight{topic: "box/result/m/pump", size: size + 1, result: true}); tries != strikesToBlame {
			t.Errorf("a result of %d bytes is withheld after %d tries", size+1, tries)
		}
	}
}

func TestResultsAreWithheldOnlyForWhatResultsHaveDone(t *testing.T) {
	result := func(name string, size int) flight {
		return flight{topic: "box/result/m/" + name, size: size, result: true}
	}
	for name, c := range map[string]struct {
		failed   []flight
		withheld bool
	}{
		"other large messages":    {failed: []flight{{topic: "box/meta/m", size: 700}, {topic: "box/data/m", size: 280}}},
		"other topics":            {failed: []flight{{topic: "box/status/m", size: 50}, {topic: "box/data/m", size: 80}}},
		"a size and then a topic": {failed: []flight{result("a", 700), result("b", 100)}},
		"two topics of results":   {failed: []flight{result("a", 100), result("b", 100)}, withheld: true},
	} {
		var h hangUps
		for _, m := range c.failed {
			hangUpOn(&h, m)
		}
		if refusal := h.refusal(result("c", 300)); (refusal != nil) != c.withheld {
			t.Errorf("after %s: %v", name, refusal)
		}
	}
}

func TestASampleThatSparkplugWithheldGetsTheRightTime(t *testing.T) {
	inBox(t, func(b *box) {
		var limit atomic.Int32
		limit.Store(1024)
		var mu sync.Mutex
		var data []byte
		take := func(m mqtt.Message) {
			mu.Lock()
			defer mu.Unlock()
			if strings.Contains(m.Topic, "/DDATA/") {
				data = append(data, m.Payload...)
			}
		}
		b.stop()
		b.options.Devices = []*point.Device{numbers("large", 60)}
		b.options.MQTT.Format = config.FormatSparkplug
		b.options.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
			o.Will()
			far := &distantBroker{roundTrip: b.roundTrip, failed: make(chan struct{})}
			return smallBroker{strictBroker: strictBroker{distantBroker: far}, limit: &limit, take: take}, nil
		}
		b.gateway.start()
		b.reboot(-year)
		time.Sleep(time.Minute)
		for n := range 5 {
			b.read = append(b.read, time.Now())
			poll := pollOf(b.options.Devices[0], n)
			for i := range poll.Samples {
				poll.Samples[i].Time = b.options.Clock.At(time.Now())
			}
			b.Poll(poll)
			time.Sleep(time.Second)
		}
		// The replay gives up waiting for the clock, and is withheld too.
		time.Sleep(2 * clockWait)
		b.setClock(0, false)
		limit.Store(1 << 20)
		time.Sleep(withholdFor + time.Minute)

		mu.Lock()
		defer mu.Unlock()
		carries := func(stamp time.Time) bool {
			return bytes.Contains(data, binary.AppendUvarint(nil, uint64(stamp.UnixMilli())))
		}
		for value, read := range b.read {
			if !carries(read) || carries(read.Add(-year)) {
				t.Fatalf("%d came with the right time: %t, and with the old one: %t", value, carries(read), carries(read.Add(-year)))
			}
		}
	})
}

// statusShyBroker hangs up on the gateway's own status.
type statusShyBroker struct{ strictBroker }

func (b statusShyBroker) Publish(messages []mqtt.Message, sent func(mqtt.Message, mqtt.Ack)) error {
	for _, m := range messages {
		sent(m, b.Ping())
		if strings.HasSuffix(m.Topic, "/status") {
			close(b.failed)
			return io.EOF
		}
	}
	return nil
}

func TestAGatewayWhoseSamplesArriveAtQoS0IsNotLockedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := start(t, "tcp://broker.invalid:1883", func(o *Options) {
			o.MQTT.QoS = 0
			o.Connect = func(_ context.Context, o mqtt.Options) (mqtt.Conn, error) {
				o.Will()
				far := &distantBroker{roundTrip: 20 * time.Millisecond, failed: make(chan struct{})}
				return statusShyBroker{strictBroker{distantBroker: far}}, nil
			}
		})
		var lockedOut, refused bool
		for range 1200 {
			g.poll()
			time.Sleep(100 * time.Millisecond)
			lockedOut = lockedOut || g.broker().LockedOut
			refused = refused || g.broker().RefusedCount > 0
		}
		if lockedOut || !refused {
			t.Errorf("locked out: %v; its status was refused: %v", lockedOut, refused)
		}
		g.stop()
		time.Sleep(time.Second)
	})
}
