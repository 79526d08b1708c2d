package site

import (
	"fmt"
	"strings"
	"testing"
)

const alikeProfile = `points:
  - {name: plain, register: 40001, scale: 0.1}
  - {name: wide, register: 40002, type: uint32}
  - {name: hidden, register: 40004, report: never}
  - {name: output, register: 40005, writable: true, failsafe: 0}
  - {name: guarded, register: 40006, writable: true, failsafe: 0, allow: level < 5, before: {output: 1}}
  - {name: level, register: 40007}
  - {name: labelled, register: 40008, label: "Flat <slave>"}
  - {name: tagged, register: 40009, tags: {phase: a}}
  - {name: numbered, register: 40010, tags: {flat: "<slave>"}}
  - {name: unique, register: 40011, unique_id: "u<slave>"}
  - {name: total, register: 40012, counter: {max_rate: 1/s}}
  - {name: twice, expr: 2 * level}
`

func alikeBus(t *testing.T, devices ...string) *Bus {
	t.Helper()
	text := "buses: [{name: b, port: /dev/ttyS0, devices: [{driver: profile.yaml, " + strings.Join(devices, "}, {driver: profile.yaml, ") + "}]}]"
	return firstBus(t, text, alikeProfile)
}

func TestADeviceIsTheSameBesideOthersAsAlone(t *testing.T) {
	var devices []string
	for i, keys := range []string{
		"", "", "interval: 5s", "order: CDAB", "report: never", "heartbeat: 5s", "verify: false", "tags: {room: a}", "tags: {room: b}",
		"points: [{name: wide}, {name: plain}]", "points: [{name: plain, enabled: false}], all_points: true", "points: [{name: twice}]",
	} {
		devices = append(devices, fmt.Sprintf("name: d%d, slave: %[1]d, %s", i+1, keys))
	}
	for i, d := range alikeBus(t, devices...).Devices {
		expectSame(t, devices[i], d, alikeBus(t, devices[i]).Devices[0])
	}
}

func TestWhatOneDeviceAllowsAnotherMayRefuse(t *testing.T) {
	for _, keys := range []string{"max_read: 1", "blocks: [{table: holding, address: 0, count: 2}]", "blocks: [{table: holding, address: 4, count: 1, write: true}], write_function: single"} {
		text := "buses: [{name: b, port: /dev/ttyS0, devices: [{name: a, slave: 1, driver: profile.yaml}, {name: b, slave: 2, driver: profile.yaml, " + keys + "}]}]"
		if _, err := parseSite(t, text, alikeProfile); err == nil {
			t.Errorf("the second device was accepted with %s", keys)
		}
	}
}

func TestLikeDevicesShareOnlyPointsThatNeedNoIdentity(t *testing.T) {
	b := alikeBus(t, `name: "d<slave>", slave: 1-2`, "name: other, slave: 3, points: [{name: sum, expr: d1.wide + d2.output}]")
	var points, descriptions []string
	for i, p := range b.Devices[0].Points {
		other := b.Devices[1].Points[i]
		if p == other {
			points = append(points, p.Info.Name)
		}
		if p.Info == other.Info {
			descriptions = append(descriptions, p.Info.Name)
		}
	}
	expectSame(t, "shared points", points, []string{"plain", "tagged", "hidden"})
	expectSame(t, "shared descriptions", descriptions, points)
}

func TestListsThatAreWrittenAlikeAreShared(t *testing.T) {
	const list = "{name: p, register: 40001, invalid: [1, 2], states: {0: a}, from: [4, 20], to: [0, 10]}"
	lists := []string{"&list [" + list + "]", "*list", "[" + list + "]"}
	const alike = 3
	for _, change := range [][2]string{{"p,", "q,"}, {"40001", "40002"}, {"1, 2", "1, 3"}, {"1, 2", "12"}, {"0: a", "1: a"}, {"0: a", "0: b"}, {"10]", "11]"}, {"10]", "10], <<: {unit: V}"}} {
		lists = append(lists, "["+strings.Replace(list, change[0], change[1], 1)+"]")
	}
	var devices []string
	for i, points := range lists {
		devices = append(devices, fmt.Sprintf("name: d%d, slave: %[1]d, points: %s", i+1, points))
	}
	together := alikeBus(t, devices...).Devices
	for i, d := range together {
		expectSame(t, lists[i]+" is shared", d.Points[0] == together[0].Points[0], i < alike)
		if i >= alike {
			expectSame(t, lists[i], d, alikeBus(t, devices[i]).Devices[0])
		}
	}
}

func TestEachCopyOfAListIsNamedForItsOwnFaults(t *testing.T) {
	site := func(keys string) string {
		const device = "  - {name: d%d, slave: %[1]d, driver: modbus, points: [{name: p, register: 40001, %s}]}\n"
		return "buses:\n- name: b\n  port: /dev/ttyS0\n  devices:\n" + fmt.Sprintf(device, 1, keys) + fmt.Sprintf(device, 2, keys)
	}
	warned, err := parseSite(t, site("report: always, deadband: 1"), "")
	if err != nil {
		t.Fatal(err)
	}
	_, err = parseSite(t, site("min: 2, max: 1"), "")
	for _, report := range []string{strings.Join(warned.Warnings, "\n"), fmt.Sprint(err)} {
		if !strings.Contains(report, ":5: p:") || !strings.Contains(report, ":6: p:") {
			t.Errorf("both lines must be named:\n%s", report)
		}
	}
}

func TestAListWithNoPointIsNotLikeNoList(t *testing.T) {
	for _, points := range []string{"[]", "", "ai0"} {
		text := "buses: [{name: b, port: /dev/ttyS0, devices: [{name: a, slave: 1, driver: cdaq1812, points: " + points + " }, {name: c, slave: 2, driver: cdaq1812}]}]"
		if _, err := parseSite(t, text, ""); err == nil {
			t.Errorf("points: %s was accepted", points)
		}
	}
}
