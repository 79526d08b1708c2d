package sparkplug

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

func newDevice(name string, points ...*point.Point) *point.Device {
	for i, p := range points {
		p.Index = i
	}
	return &point.Device{Name: name, Points: points}
}

var (
	level = &point.Point{Name: "level", Label: "수위", Form: point.FormFloat, Unit: "m", Step: 0.01, Readable: true,
		Min: point.Float(0.5), Lowest: point.Float(0.5), Highest: point.Float(655.35)}
	relay = &point.Point{Name: "relay", Kind: point.Bit, Form: point.FormInt, Readable: true, Writable: true}
	tank  = newDevice("tank", level, relay)

	opening = &point.Point{Name: "opening", Form: point.FormFloat, Readable: true, Writable: true,
		Lowest: point.Float(-10), Highest: point.Float(10)}
	offset = &point.Point{Name: "offset", Form: point.FormInt, Step: 1, Readable: true, Writable: true,
		Lowest: point.Int(math.MinInt64), Highest: point.Int(math.MaxInt64)}
	total = &point.Point{Name: "total", Form: point.FormUint, Step: 1, Readable: true, Writable: true,
		Lowest: point.Int(0), Highest: point.Uint(math.MaxUint64)}
	gear = &point.Point{Name: "gear", Form: point.FormInt, Step: 1, Readable: true, Writable: true,
		States: []point.State{{Value: 0, Name: "1"}, {Value: 1, Name: "2"}, {Value: 2, Name: `"top"`}}}
	tag   = &point.Point{Name: "이름", Kind: point.Text, Form: point.FormText, Readable: true, Writable: true}
	drive = newDevice("drive", opening, offset, total, gear, tag)

	stop  = &point.Point{Name: "stop", Kind: point.Trigger, Form: point.FormInt, Writable: true}
	panel = newDevice("panel", stop)

	past = time.UnixMilli(1_600_000_000_125)
)

func good(p *point.Point, v point.Value) point.Sample {
	return point.Sample{Point: p, Value: v, Time: past}
}

func bad(p *point.Point) point.Sample {
	return point.Sample{Point: p, Reason: point.NoReply, Time: past}
}

func expect(t reporter, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("\n got %s\nwant %s", got, want)
	}
}

func TestSubscriptions(t *testing.T) {
	opening := newHost(t, config.MQTT{}).opening
	// message-flow-edge-node-ncmd-subscribe, message-flow-device-dcmd-subscribe
	expect(t, fmt.Sprint(opening.Wait, opening.Subscriptions), "false [{spBv1.0/plant/NCMD/edge 1 false} {spBv1.0/plant/DCMD/edge/+ 1 true}]")
}

func TestBirthDescribesEachPoint(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank, drive, panel)
	h.site.Device("tank").Latest[level.Index] = good(level, point.Float(2.5))
	h.announce()
	var got []string
	for _, payload := range h.payloads[2:] {
		for _, m := range decode(t, payload).Metrics {
			got = append(got, fmt.Sprint(m.Name, " ", m.Type, " ", m.Value, " ", m.Properties))
		}
	}
	const unread = " Quality=Int32:500 reason=String:'not_read_yet']\n"
	expect(t, strings.Join(got, "\n"), "level Double 2.5 [readOnly=Boolean:true engUnit=String:'m' engLow=Double:0.5 engHigh=Double:655.35 "+
		"documentation=String:'수위' Quality=Int32:192 reason=String:'']\n"+
		"relay Boolean null [readOnly=Boolean:false"+unread+
		"opening Double null [readOnly=Boolean:false"+unread+
		"offset Int64 null [readOnly=Boolean:false engLow=Double:-9223372036854776000 engHigh=Double:9223372036854776000"+unread+
		"total UInt64 null [readOnly=Boolean:false engLow=Double:0 engHigh=Double:18446744073709552000"+unread+
		`gear Int64 null [readOnly=Boolean:false states=String:'{"0":"1","1":"2","2":"\"top\""}'`+unread+
		"이름 String null [readOnly=Boolean:false"+unread+
		"stop Boolean false [readOnly=Boolean:false Quality=Int32:192 reason=String:'']")
}

func TestBirthHasTagsAndMarksAnAlarm(t *testing.T) {
	high := &point.Point{Name: "high", Kind: point.Bit, Form: point.FormInt, Alarm: true, Tags: map[string]string{"site": `"부산"`, "area": "east"}}
	h := newHost(t, config.MQTT{}, newDevice("tank", high))
	h.announce()
	expect(t, fmt.Sprint(decode(t, h.payloads[2]).Metrics[0].Properties),
		`[readOnly=Boolean:true tags=String:'{"area":"east","site":"\"부산\""}' alarm=Boolean:true Quality=Int32:192 reason=String:'']`)
}

func TestADeviceWhosePointsAreNeverReportedCanDie(t *testing.T) {
	device := format.NewDevice(&point.Device{Name: "parts", Unreported: []*point.Point{{Name: "low", Readable: true}}})
	device.Health = format.Offline
	if alive(device) {
		t.Error("it is offline, and taken for alive")
	}
}

func TestQualityIsSentWhenItIsNotGoodAndWhenItReturns(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	h.announce()
	expect(t, h.live("tank", good(level, point.Float(2.5)), good(relay, point.Int(1))), "DDATA tank level=2.5(192) relay=true(192)")
	expect(t, h.live("tank", good(level, point.Float(2.6))), "DDATA tank level=2.6")
	expect(t, h.newest().Metrics[0].Timestamp, "1600000000125")
	expect(t, h.live("tank", bad(level), good(relay, point.Int(0))), "DDATA tank level=null(0) relay=false")
	expect(t, h.newest().Metrics[0].Properties[1], "reason=String:'no_reply'")
	expect(t, h.live("tank", point.Sample{Point: level, Value: point.Float(0.1), Reason: point.OutOfRange, Time: past}), "DDATA tank level=0.1(500)")
	expect(t, h.announce(), "NBIRTH; DBIRTH tank level=0.1(500) relay=false(192)")
	expect(t, h.live("tank", good(level, point.Float(3))), "DDATA tank level=3(192)")
}

// operational-behavior-device-ddeath
func TestDeviceDiesAndIsBornAgain(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	h.announce()
	expect(t, h.setHealth("tank", format.Online), "")
	expect(t, h.setHealth("tank", format.Offline), "DDEATH tank")
	expect(t, h.live("tank", bad(level), bad(relay)), "")
	expect(t, h.announce(), "NBIRTH")
	expect(t, h.setHealth("tank", format.Online), "DBIRTH tank level=null(0) relay=null(0)")

	h.setHealth("tank", format.Offline)
	expect(t, h.live("tank", good(level, point.Float(3.1))), "")
	expect(t, h.setHealth("tank", format.Online), "DBIRTH tank level=3.1(192) relay=null(0)")
	expect(t, h.do(func(out *format.Out) { h.node.Withdraw(out, tank) }), "DDEATH tank")
	expect(t, h.do(h.node.Leave), "NDEATH")
}

func TestABirthKeepsTheTimeOfAReadingSinceTheDeath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHost(t, config.MQTT{}, tank)
		h.announce()
		h.live("tank", point.Sample{Point: relay, Value: point.Int(1), Time: time.Now()})
		time.Sleep(time.Second)
		h.setHealth("tank", format.Offline)
		time.Sleep(time.Second)
		h.live("tank", point.Sample{Point: level, Value: point.Float(1), Time: time.Now()})
		time.Sleep(time.Second)
		h.setHealth("tank", format.Online)
		expect(t, h.newest().Metrics[0].Timestamp+" "+h.newest().Metrics[1].Timestamp, "946684801000 946684802000")
	})
}

func TestNoDeathWithoutABirth(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	h.announce()
	h.connect()
	expect(t, h.do(h.node.Leave), "")
}

func TestEveryReasonHasAQuality(t *testing.T) {
	var got []string
	for reason := point.None; reason.Known(); reason++ {
		got = append(got, qualityOf(reason)[1].value.String()+"="+qualityOf(reason)[0].value.String())
	}
	expect(t, strings.Join(got, " "), "=192 out_of_range=500 no_reply=0 bad_frame=0 refused=0 invalid=0 port_down=0 input=0 implausible=0 partial=500 paused=0")
}

// The host checks the sequence numbers.
func TestAPacketLimit(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank, drive)
	h.maxSize = 220
	h.site.Device("drive").Health = format.Offline
	expect(t, h.announce(), "NBIRTH; DBIRTH tank level=null(500) relay=null(500)")
	expect(t, fmt.Sprint(h.newest().Metrics[0].Properties), "[Quality=Int32:500 reason=String:'not_read_yet']")
	expect(t, h.setHealth("drive", format.Online), "")
	expect(t, h.live("drive", good(gear, point.Int(1))), "lost 1")
	expect(t, h.replay("drive", good(gear, point.Int(1))), "lost 1")
	replayed := h.replay("tank", slices.Repeat([]point.Sample{good(level, point.Float(1))}, 20)...)
	expect(t, fmt.Sprint(strings.Count(replayed, "DDATA"), strings.Count(replayed, "~")), "4 20")

	h.site.Device("drive").Health = format.Offline
	h.maxSize = 0
	h.announce(point.Command{Device: "tank"}.Answer(point.Failed, errors.New(strings.Repeat("long ", 50))))
	h.maxSize = 220
	expect(t, h.announce(), "NBIRTH; DBIRTH tank level=null(500) relay=null(500)")
}

func TestADeviceThatIsNeverPolledCanAlwaysBeCommanded(t *testing.T) {
	h := newHost(t, config.MQTT{}, panel)
	h.announce()
	expect(t, h.setHealth("panel", format.Offline), "")
	expect(t, h.announce(), "NBIRTH; DBIRTH panel stop=false(192)")
}

func TestReplay(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	h.announce()
	stored := &point.Point{Name: "level", Form: point.FormFloat, Unit: "m"}
	expect(t, h.replay("tank", good(stored, point.Float(1)), bad(stored)), "DDATA tank level=1~ level=null(0)~")
	expect(t, h.newest().Metrics[0].Timestamp, "1600000000125")

	for _, since := range []*point.Point{
		{Name: "removed", Form: point.FormFloat, Unit: "m"},
		{Name: "level", Form: point.FormFloat, Unit: "ft"},
		{Name: "level", Form: point.FormInt, Unit: "m"},
	} {
		expect(t, h.replay("tank", good(since, point.Int(1)), good(stored, point.Float(2))), "DDATA tank level=2~; lost 1")
	}
	expect(t, h.replay("removed", good(stored, point.Float(1))), "lost 1")

	h.live("tank", bad(level), bad(relay))
	h.setHealth("tank", format.Offline)
	expect(t, h.replay("tank", good(stored, point.Float(1))), "DBIRTH tank level=null(0) relay=null(0); DDATA tank level=1~; DDEATH tank")
}

func TestResultsFollowTheBirths(t *testing.T) {
	h := newHost(t, config.MQTT{}, panel)
	result := point.Command{Device: "panel", Point: "stop"}.Answer(point.Unknown, errors.New("no reply"))
	result.Time = past
	const text = `'{"device":"panel","point":"stop","status":"unknown","error":"no reply","ts":"2020-09-13T12:26:40.125Z"}'`
	expect(t, h.announce(result), "NBIRTH; DBIRTH panel stop=false(192); NDATA Last Command="+text)
	h.announce()
	expect(t, decode(t, h.payloads[len(h.payloads)-2]).Metrics[0].Value, text)
}

// operational-behavior-data-commands-rebirth-action-2 and -3
func TestRebirth(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	ask := func(name string, value int64) []byte {
		return encode(past, []metric{{name: name, datatype: typeBoolean, value: point.Int(value)}})
	}
	const topic = "spBv1.0/plant/NCMD/edge"
	if !h.receive(topic, ask("Node Control/Rebirth", 1)).Announce {
		t.Error("a request for rebirth was not heard")
	}
	for why, in := range map[string]format.Message{
		"false":          {Topic: topic, Payload: ask("Node Control/Rebirth", 0)},
		"another metric": {Topic: topic, Payload: ask("Node Control/Reboot", 1)},
		"retained":       {Topic: topic, Payload: ask("Node Control/Rebirth", 1), Retain: true},
		"not Sparkplug":  {Topic: topic, Payload: []byte("rebirth")},
	} {
		if got := h.node.Receive(h.site, in); !reflect.DeepEqual(got, format.Reaction{}) {
			t.Errorf("%s: %+v", why, got)
		}
	}
}

// topics-nbirth-bdseq-increment, payloads-sequence-num-incrementing
func TestNumbersWrapAt256(t *testing.T) {
	h := newHost(t, config.MQTT{}, tank)
	for range 300 {
		h.connect()
		h.announce()
	}
	for range 600 {
		h.live("tank", good(level, point.Float(1)))
	}
	expect(t, h.bdSeq+" "+h.newest().Seq, "44 89")
}

func TestPrimaryHost(t *testing.T) {
	state := func(online bool, timestamp int) string {
		return fmt.Sprintf(`{"online":%t,"timestamp":%d}`, online, timestamp)
	}
	for name, c := range map[string]struct {
		brokers int
		states  []string
		want    string
	}{
		"phid-wait-online":               {1, []string{state(false, 5), state(true, 5), state(true, 6)}, "- ready -"},
		"phid-wait-timestamp":            {1, []string{state(false, 5), state(true, 4), state(true, 6)}, "- - ready"},
		"phid-offline":                   {1, []string{state(true, 5), state(false, 5)}, "ready reconnect"},
		"host-offline-timestamp":         {1, []string{state(true, 5), state(true, 7), state(false, 6), state(false, 8)}, "ready - - reconnect"},
		"multiple-servers-walk":          {2, []string{state(false, 5)}, "reconnect"},
		"one broker keeps its times":     {1, []string{state(true, 9), "connect", state(true, 5), state(true, 9)}, "ready - ready"},
		"several brokers have their own": {2, []string{state(true, 9), "connect", state(true, 5)}, "ready ready"},
		"malformed":                      {1, []string{"ONLINE", `{"online":true}`, `{"timestamp":5}`, `{"online":"true","timestamp":5}`, "null", ""}, "- - - - - -"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t, config.MQTT{URLs: make([]string, c.brokers), Sparkplug: config.Sparkplug{PrimaryHost: "scada"}})
			expect(t, fmt.Sprint(h.opening.Wait, h.opening.Subscriptions[2]), "true {spBv1.0/STATE/scada 1 false}")
			if h.receive("spBv1.0/STATE/other", []byte(state(true, 1))).Ready {
				t.Error("phid-wait-id: another host's STATE counted")
			}
			var got []string
			for _, payload := range c.states {
				if payload == "connect" {
					h.connect()
				} else if r := h.receive("spBv1.0/STATE/scada", []byte(payload)); r.Reconnect != nil {
					got = append(got, "reconnect")
				} else if r.Ready {
					got = append(got, "ready")
				} else {
					got = append(got, "-")
				}
			}
			expect(t, strings.Join(got, " "), c.want)
			if name == "malformed" {
				expect(t, strconv.Itoa(h.logs.FilterMessageSnippet("ignored").Len()), "1")
			}
		})
	}
}

func TestAnyOrderOfEventsConforms(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHost(t, config.MQTT{}, tank, drive, panel)
		h.announce()
		draw := func() (string, []point.Sample) {
			device := rapid.SampledFrom([]*point.Device{tank, drive}).Draw(t, "device")
			var samples []point.Sample
			for _, p := range rapid.SliceOfNDistinct(rapid.SampledFrom(device.Points), 1, 2, rapid.ID).Draw(t, "points") {
				s := point.Sample{Point: p, Reason: point.Reason(rapid.IntRange(0, 3).Draw(t, "reason"))}
				s.Time = past.Add(time.Duration(rapid.IntRange(0, 5).Draw(t, "second")) * time.Second)
				if !s.Reason.Bad() {
					s.Value = point.Int(1)
				}
				samples = append(samples, s)
			}
			return device.Name, samples
		}
		result := point.Command{Device: "tank"}.Answer(point.OK, nil)
		t.Repeat(map[string]func(*rapid.T){
			"live": func(*rapid.T) {
				name, samples := draw()
				h.live(name, samples...)
			},
			"replay": func(*rapid.T) {
				if name, samples := draw(); strings.Count(h.replay(name, samples...), "~") != len(samples) {
					t.Fatalf("a stored sample was not sent")
				}
			},
			"health": func(*rapid.T) {
				h.setHealth(rapid.SampledFrom(h.site.Devices).Draw(t, "device").Name, format.Health(rapid.IntRange(1, 2).Draw(t, "health")))
			},
			"result":    func(*rapid.T) { h.do(func(out *format.Out) { h.node.Result(out, result) }) },
			"rebirth":   func(*rapid.T) { h.announce(result) },
			"reconnect": func(*rapid.T) { h.connect(); h.announce() },
			"": func(*rapid.T) {
				for _, device := range h.site.Devices {
					if born := h.types[device.Name] != nil; born != (device.Health != format.Offline || device.Device == panel) {
						t.Fatalf("%s has health %d, and born is %t", device.Name, device.Health, born)
					}
				}
			},
		})
	})
}
