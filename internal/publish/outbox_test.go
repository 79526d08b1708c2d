package publish

import (
	"encoding/json"
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"pgregory.net/rapid"

	"gatewayd/internal/config"
	"gatewayd/internal/host/state"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/status"
)

func newTestOutbox(kind config.Format, devices ...*point.Device) *outbox {
	box := newOutbox(newTimekeeper(state.NoFacts(), nil, nil, zap.NewNop()))
	box.use(newEnv(Options{ID: "x", MQTT: config.MQTT{Prefix: "g", Format: kind}}, nil))
	box.setDevices(devices)
	return box
}

// consumer checks what a subscriber sees. Every poll has a value of its own, which only rises.
type consumer struct {
	r *rapid.T
	// shown is the last value by "device/point", and newest the highest by topic.
	shown, newest map[string]int
	status        map[string]string
}

// take returns the samples in a message, as "device/point=value".
func (c *consumer) take(m format.Message) (samples []string) {
	if device, ok := strings.CutPrefix(m.Topic, "g/x/status/"); ok {
		c.status[device] = string(m.Payload)
	}
	target, ok := strings.CutPrefix(m.Topic, "g/x/data/")
	if !ok {
		return nil
	}
	var payload struct {
		Value  int
		Values map[string]int
		TS     time.Time
	}
	if err := json.Unmarshal(m.Payload, &payload); err != nil {
		c.r.Fatal(err)
	}
	if payload.Values == nil {
		payload.Values = map[string]int{"": payload.Value}
	}
	for name, value := range payload.Values {
		if value < c.newest[target] || payload.TS.Unix() != int64(value) {
			c.r.Fatalf("%s follows %d on %s", m.Payload, c.newest[target], m.Topic)
		}
		c.newest[target] = value
		c.shown[path.Join(target, name)] = value
		samples = append(samples, fmt.Sprint(path.Join(target, name), "=", value))
	}
	return samples
}

// Whatever happens, each sample is confirmed or spooled, the spool gets them in
// order, data never goes back, and in the end it shows the newest of everything.
func TestOutboxKeepsItsPromises(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(r *rapid.T) {
		devices := []*point.Device{numbers("a", 4), numbers("b", 2)}
		box := newTestOutbox(rapid.SampledFrom([]config.Format{config.FormatJSON, config.FormatDevice}).Draw(r, "format"), devices...)
		c := &consumer{r: r, shown: map[string]int{}, newest: map[string]int{}, status: map[string]string{}}
		now := time.Now()
		count := 0
		unsent := map[string]bool{}
		latest := map[string]int{}
		health := map[string]string{}
		var carried [][]string // by message on this connection
		arrive := func(e event) {
			e.came = now
			box.intake.events.push(e)
			box.collect()
		}
		send := func(space int) {
			if !box.flowing {
				box.begin(now)
			}
			var out format.Out
			box.compose(&out, room{any: space})
			for _, m := range out.Messages {
				carried = append(carried, c.take(m))
			}
		}
		confirm := func(messages int) {
			box.confirm(uint64(messages))
			for _, samples := range carried[:messages] {
				for _, sample := range samples {
					delete(unsent, sample)
				}
			}
		}
		r.Repeat(map[string]func(*rapid.T){
			"poll": func(r *rapid.T) {
				count++
				device := rapid.SampledFrom(devices).Draw(r, "device")
				poll := pollOf(device, count)
				from := rapid.IntRange(0, len(poll.Samples)-1).Draw(r, "from")
				poll.Samples = poll.Samples[from:rapid.IntRange(from+1, len(poll.Samples)).Draw(r, "to")]
				for i, sample := range poll.Samples {
					poll.Samples[i].Time = time.Unix(int64(count), 0)
					name := device.Name + "/" + sample.Point.Name
					unsent[fmt.Sprint(name, "=", count)] = true
					latest[name] = count
				}
				arrive(event{poll: poll})
			},
			"health": func(r *rapid.T) {
				e := event{device: "a", health: rapid.SampledFrom([]format.Health{format.Online, format.Offline}).Draw(r, "health")}
				health["a"] = map[format.Health]string{format.Online: "online", format.Offline: "offline"}[e.health]
				arrive(e)
			},
			"send":     func(r *rapid.T) { send(rapid.IntRange(0, 6).Draw(r, "space")) },
			"confirm":  func(r *rapid.T) { confirm(rapid.IntRange(0, len(carried)).Draw(r, "messages")) },
			"announce": func(*rapid.T) { box.announce = box.flowing },
			"a second passes": func(*rapid.T) {
				now = now.Add(time.Second)
				box.age(now)
			},
			"hang up": func(*rapid.T) {
				box.end()
				carried = nil
			},
		})
		send(1 << 20)
		confirm(len(carried))

		spooled := 0
		for _, poll := range box.overdue.all() {
			for _, sample := range poll.Samples {
				if value := int(sample.Value.Int()); value < spooled {
					r.Fatalf("%d was spooled after %d", value, spooled)
				}
				spooled = int(sample.Value.Int())
				delete(unsent, fmt.Sprint(poll.Device.Name, "/", sample.Point.Name, "=", spooled))
			}
		}
		if len(unsent) > 0 || box.waitingWeight != 0 || box.sentWeight != 0 {
			r.Fatalf("lost %v; %d and %d are counted as unconfirmed", unsent, box.waitingWeight, box.sentWeight)
		}
		if fmt.Sprint(c.shown, c.status) != fmt.Sprint(latest, health) {
			r.Fatalf("consumers see %v %v, not %v %v", c.shown, c.status, latest, health)
		}
	})
}

func TestUnderOverloadEveryPointGetsTurns(t *testing.T) {
	t.Parallel()
	devices := []*point.Device{numbers("a", 30), numbers("b", 3)}
	box := newTestOutbox(config.FormatJSON, devices...)
	box.begin(time.Now())
	turns := map[string]int{}
	for n := range 100 {
		for _, device := range devices {
			box.intake.add(event{poll: pollOf(device, n)})
		}
		box.collect()
		box.age(time.Now().Add(confirmWithin))
		var out format.Out
		box.compose(&out, room{any: 4})
		for _, m := range out.Messages {
			turns[m.Topic]++
		}
	}
	for _, device := range devices {
		for _, p := range device.Points {
			if got := turns["g/x/data/"+device.Name+"/"+p.Name]; got < 10 {
				t.Errorf("%s/%s had %d turns of 400", device.Name, p.Name, got)
			}
		}
	}
}

func TestATrialAndItsWayBackWhileADeviceIsBehind(t *testing.T) {
	t.Parallel()
	device := numbers("a", 3)
	box := newTestOutbox(config.FormatDevice, device)
	box.begin(time.Now())
	box.intake.add(event{poll: pollOf(device, 1)})
	box.collect()
	box.age(time.Now().Add(confirmWithin))
	box.setDevices([]*point.Device{numbers("a", 2)})
	box.setDevices([]*point.Device{device})
	box.intake.add(event{poll: pollOf(device, 2)})
	box.collect()
	var out format.Out
	box.compose(&out, room{any: 100})
	if last := out.Messages[len(out.Messages)-1]; last.Topic != "g/x/data/a" {
		t.Errorf("the last message is %s on %s", last.Payload, last.Topic)
	}
}

func TestMemoryIsBoundedWhileNothingDrains(t *testing.T) {
	device := numbers("m", 1000)
	box := newTestOutbox(config.FormatJSON, device)
	poll := pollOf(device, 1)
	box.intake.add(event{device: "m", health: format.Online})
	const polls = 1000
	for n := range polls {
		box.intake.add(event{poll: poll})
		if n == polls/2 {
			box.collect()
			box.age(time.Now())
		}
	}
	box.collect()
	box.age(time.Now())
	for range maxWaitingResults + 5 {
		box.intake.addResult(point.Result{})
	}
	lost := box.losses.snapshot()
	if box.overdueWeight > maxWaitingSamples || uint64(box.overdueWeight)+lost[lostToOverload] != polls*1000 || lost[lostResults] != 5 {
		t.Errorf("%d samples wait, and %v are lost", box.overdueWeight, lost)
	}
	if box.devices["m"].Health != format.Online {
		t.Error("a change of health was dropped")
	}
}

func TestResultsWithLongIDsAreBoundedBySize(t *testing.T) {
	t.Parallel()
	const fitting = maxWaitingIDBytes / point.MaxCommandSize
	box := newTestOutbox(config.FormatJSON)
	for range 2 {
		for range fitting + 1 {
			box.intake.addResult(point.Result{ID: strings.Repeat("x", point.MaxCommandSize)})
		}
		if waiting := box.intake.results.len(); waiting != fitting {
			t.Errorf("%d results wait in the intake, not %d", waiting, fitting)
		}
		box.collect()
	}
	if waiting := box.results.len(); waiting != fitting {
		t.Errorf("%d results wait in the outbox, not %d", waiting, fitting)
	}
}

// With the broker away and the disk hanging, only a monitor's visits move anything.
func TestMemoryIsBoundedWhileOnlyStatusIsAsked(t *testing.T) {
	t.Parallel()
	device := numbers("a", 1000)
	p := &Publisher{parts: parts{outbox: newTestOutbox(config.FormatJSON, device), state: &brokerState{}, refusals: &refusedTopics{}, spoolWriter: &spoolWriter{}}}
	p.spoolWriter.figures.Store(&status.Spool{})
	poll := pollOf(device, 1)
	for range 1000 {
		p.Poll(poll)
		if figures, _ := p.Status(); figures.Unconfirmed > maxWaitingSamples+maxLiveSamples {
			t.Fatalf("%d samples wait in memory", figures.Unconfirmed)
		}
	}
}

func TestABirthAfterAShortOutageHasTheNewestValue(t *testing.T) {
	t.Parallel()
	device := numbers("a", 1)
	box := newTestOutbox(config.FormatJSON, device)
	box.use(newEnv(Options{ID: "x", MQTT: config.MQTT{Format: config.FormatSparkplug}}, zap.NewNop()))
	for connection, wantStored := range []int{0, 2} {
		box.intake.add(event{poll: pollOf(device, 10*connection)})
		box.intake.add(event{poll: pollOf(device, 10*connection+1)})
		box.begin(box.intake.events.first().came)
		if box.overdueWeight != wantStored {
			t.Fatalf("connection %d: %d samples are history, want %d", connection, box.overdueWeight, wantStored)
		}
		if latest := box.site.Devices[0].Latest[0].Value; wantStored > 0 && latest != point.Int(11) {
			t.Errorf("the birth would carry %v", latest)
		}
		box.compose(&format.Out{}, room{any: window})
		box.confirm(box.made)
		box.end()
	}
}
