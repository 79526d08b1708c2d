package publish

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/status"
	"gatewayd/test/harness"
)

// eachWayToKnowTheLimit runs a test with a broker that takes packets of 1,024 bytes.
func eachWayToKnowTheLimit(t *testing.T, test func(t *testing.T, broker *harness.Broker, tune func(*Options))) {
	t.Parallel()
	for name, tune := range map[string]func(*Options){
		"found": func(*Options) {},
		"given": func(o *Options) { o.MQTT.MaxPacketSize = 1024 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, harness.Mosquitto(t, "max_packet_size 1024"), tune)
		})
	}
}

func (g *gateway) waitRefused(topic, reason string) {
	g.t.Helper()
	harness.Eventually(g.t, "the status to name "+topic, func() bool {
		return slices.ContainsFunc(g.broker().Refused, func(r status.RefusedTopic) bool {
			return r.Topic == harness.Base+"/"+topic && strings.Contains(r.Reason, reason)
		})
	})
	g.waitLog(topic)
}

func TestWhatIsTooLargeIsLeftOutAndNamed(t *testing.T) {
	eachWayToKnowTheLimit(t, func(t *testing.T, broker *harness.Broker, tune func(*Options)) {
		client := broker.Client()
		g := start(t, broker.URL, tune, func(o *Options) {
			o.Devices = []*point.Device{numbers("m", 1), numbers("huge", 40), numbers("big", 20), numbers("fits", 9)}
		})
		g.waitRefused("meta/huge", "bytes")
		g.waitRefused("meta/big", "bytes")
		client.Wait(client.Topic("meta/fits"), nil)

		client.Publish(client.Topic("set/m/p0"), `{"value":1,"id":"`+strings.Repeat("x", 960)+`"}`)
		g.waitRefused("result/m/p0", "bytes")
		client.SetExpect("m/p0", "2", "ok")
		g.poll()
		client.WaitValue("m/p0", 0, 0)
		// Under a limit that is only guessed, the two meta wait for their next try.
		if got := g.broker(); got.Dropped[lostTooLarge] < 3 && (got.Dropped[lostResults] != 1 || got.RefusedCount != 2) {
			t.Errorf("%+v", got)
		}
		if got := g.broker(); len(g.obeyed()) != 2 || got.Connects > 10 || strings.Contains(g.logText(), "same client id") {
			t.Errorf("%d commands, %+v", len(g.obeyed()), got)
		}
	})
}

func TestALargePollIsSplit(t *testing.T) {
	eachWayToKnowTheLimit(t, func(t *testing.T, broker *harness.Broker, tune func(*Options)) {
		const points, polls = 300, 5
		client := broker.Client()
		g := start(t, broker.URL, tune, func(o *Options) {
			o.Devices = []*point.Device{numbers("m", points)}
			o.MQTT.Format = config.FormatDevice
		})
		for range polls {
			g.poll()
		}
		harness.Eventually(t, "every sample", func() bool {
			seen := map[string]bool{}
			for _, m := range slices.Concat(client.Messages(client.Topic("data/m")), client.Messages(client.Topic("history/m"))) {
				for name, value := range harness.Decode[struct{ Values map[string]int }](t, m.Payload).Values {
					seen[fmt.Sprint(name, "=", value)] = true
				}
			}
			return len(seen) == points*polls
		})
	})
}

func TestABrokenLinkIsNotTakenForALimit(t *testing.T) {
	t.Parallel()
	var h hangUps
	for n := range 10 {
		// Each gets through at its second try.
		m := flight{number: 1, topic: fmt.Sprint("meta/", n), size: 5000 + n}
		_, _ = h.ended([]flight{m}, io.EOF, time.Now())
		h.confirmed(m)
		if h.proven {
			t.Fatalf("%+v", h)
		}
	}
}

func TestALargeMessageDoesNotCostItsTopic(t *testing.T) {
	t.Parallel()
	var h hangUps
	now := time.Now()
	for range strikesToBlame {
		_, _ = h.ended([]flight{{number: 1, topic: "result", size: 5000}}, io.EOF, now)
	}
	if h.refusal(flight{topic: "result", size: 100}) != nil || h.refusal(flight{topic: "result", size: 5000}) == nil {
		t.Errorf("%+v", h)
	}
	if !h.tick(now.Add(withholdFor), true) || h.refusal(flight{topic: "result", size: 5000}) != nil || h.splitAbove != 0 {
		t.Errorf("after ten minutes: %+v", h)
	}
}

func TestNoSecondHoldsMoreThanMaxRate(t *testing.T) {
	t.Parallel()
	for _, rate := range []int{1, 10, 90, 5000} {
		b := bucket{rate: float64(rate)}
		now := time.Unix(1e9, 0)
		var sent []time.Time
		for end := now.Add(10 * time.Second); now.Before(end); now = now.Add(b.refill(now)) {
			count := b.available(now)
			b.spend(count, now)
			sent = append(sent, slices.Repeat([]time.Time{now}, count)...)
		}
		for i := rate; i < len(sent); i++ {
			if sent[i].Sub(sent[i-rate]) < time.Second {
				t.Fatalf("rate %d: %d messages in %v", rate, rate+1, sent[i].Sub(sent[i-rate]))
			}
		}
		if len(sent) < rate*10*98/100 {
			t.Errorf("rate %d: only %d messages in 10 s", rate, len(sent))
		}
	}
}

func TestResultsAndLiveDataDoNotStarveEachOther(t *testing.T) {
	t.Parallel()
	device := numbers("m", 2)
	box := newTestOutbox(config.FormatJSON, device)
	now := time.Now()
	box.begin(now)
	turns := map[string]int{}
	for n := range 1000 {
		now = now.Add(10 * time.Millisecond)
		box.intake.events.push(event{poll: pollOf(device, n), came: now})
		box.intake.addResult(point.Result{Device: "m", Point: "p0"})
		box.intake.addResult(point.Result{Device: "m", Point: "p0"})
		box.collect()
		box.age(now)
		var out format.Out
		box.compose(&out, room{any: 1})
		turns[strings.Split(out.Messages[0].Topic, "/")[2]]++
	}
	if turns["data"] < 750 || turns["result"] < 90 {
		t.Errorf("the turns were %v", turns)
	}
}

func TestThePasswordFileIsReadAtEachAttempt(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	logins := filepath.Join(dir, "logins")
	secret := filepath.Join(dir, "secret")
	rotate := func(password string) {
		harness.Must(t, exec.Command(harness.Need(t, "mosquitto_passwd"), "-c", "-b", logins, "edge", password).Run())
		harness.Must(t, os.WriteFile(secret, []byte(password+"\n"), 0o600))
	}
	rotate("first")
	broker := harness.Mosquitto(t, "allow_anonymous false", "password_file "+logins)
	g := start(t, broker.URL, func(o *Options) {
		o.MQTT.Username = "edge"
		o.MQTT.Password = "first"
		o.MQTT.PasswordFile = secret
	})
	g.waitHearing()
	rotate("second")
	broker.Restart()
	harness.Eventually(t, "a second session", func() bool { return g.broker().Connects == 2 && g.hearing.Load() })

	g.reload(func(o *Options) { o.MQTT.Password = "second" })
	if got := g.broker(); !got.Connected || got.Connects != 2 {
		t.Errorf("the reload ended the session: %+v", got)
	}
}

func TestAHugeCommandIsToldItsRealSize(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	client := broker.Client()
	start(t, broker.URL).waitHearing()
	for _, size := range []int{70_000, 2_000_000} {
		if result := client.SetExpect("m/p0", strings.Repeat("1", size), "rejected"); !strings.Contains(result.Error, fmt.Sprint(size, " bytes")) {
			t.Errorf("%d bytes: %s", size, result.Error)
		}
	}
}
