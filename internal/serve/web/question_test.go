package web

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/test/harness"
)

const drive = `{id: edge, buses: [{name: line1, port: "tcp://one:502", timeout: 1s, devices: [{name: m, driver: modbus, slave: 1, points: [
	{name: speed, register: 40001, scale: 0.1, unit: Hz, max: 50, writable: true, before: {key: 7}},
	{name: key, register: 40002, writable: true},
	{name: mode, register: 40003, states: {0: stop, 1: spare, 2: spare}, writable: true},
	{name: level, register: 40004, from: [0, 10, 20], to: [0, 5, 30], writable: true},
	{name: limit, register: 40005, exponent: 40006, writable: true},
	{name: tag, register: 40010, type: string, length: 4, writable: true},
	{name: run, register: 00001, writable: true},
	{name: reset, register: 00002, type: trigger}]}]}]}`

// load puts a file in force, with `http.control`.
func (p *plant) load(t *testing.T, text string) {
	t.Helper()
	next, err := site.Parse("site.yaml", []byte(strings.ReplaceAll(text, "\t", " ")))
	harness.Must(t, err)
	next.Config.HTTPListen = p.Site().Config.HTTPListen
	next.Config.HTTP.Control = true
	p.values.Switch(next, false)
	p.site.Store(next)
}

func (p *plant) post(t *testing.T, path, value string) (code int, body string) {
	t.Helper()
	code, _, body = p.send(t, "POST", path, fmt.Sprintf(`{"value": %q}`, value), "Content-Type", "application/json")
	return code, body
}

func (p *plant) question(t *testing.T, target, value string) (q question) {
	t.Helper()
	_, body := p.post(t, "/question?point="+target, value)
	if err := json.Unmarshal([]byte(body), &q); err != nil {
		t.Fatalf("%s = %s: %s", target, value, body)
	}
	return q
}

// expectOutcome confirms a command. With a nil cause it must be given, and else rejected for that cause.
func (p *plant) expectOutcome(t *testing.T, target, value string, given token, cause error) {
	t.Helper()
	_, body := p.post(t, "/command?point="+target+"&token="+string(given), value)
	if cause == nil {
		if len(p.commands) != 1 {
			t.Fatalf("no command was given: %s", body)
		}
		<-p.commands
		return
	}
	if len(p.commands) != 0 || !strings.Contains(body, cause.Error()) {
		t.Fatalf("%d commands were given, with the answer %s; want %q", len(p.commands), body, cause)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := p.log[len(p.log)-1]; last.Status != point.Rejected || last.Error != cause.Error() || last.Source != "page" {
		t.Errorf("the log has %+v", last)
	}
}

func TestAQuestionGivesTheValueAsItIsWritten(t *testing.T) {
	p := newPlant(t)
	p.load(t, drive)
	for _, c := range []struct{ target, value, text, written string }{
		{target: "m/key", value: "1.500", text: "Set m/key to 2?", written: "2"},
		{target: "m/key", value: "0x10", text: "Set m/key to 16?", written: "16"},
		{target: "m/speed", value: "40.04", text: "Set m/speed to 40 Hz?", written: "40 Hz"},
		{target: "m/mode", value: "STOP", text: "Set m/mode to stop?", written: "stop"},
		{target: "m/mode", value: "2", text: "Set m/mode to spare (2)?", written: "spare (2)"},
		{target: "m/tag", value: "<b>", text: "Set m/tag to “<b>”?", written: "“<b>”"},
		{target: "m/run", value: "ON", text: "Set m/run to on?", written: "on"},
		{target: "m/limit", value: "1.5", text: "Set m/limit to 1.5? The device's scale factor may round it."},
		{target: "m/reset", value: "ON", text: "Press m/reset?"},
	} {
		if q := p.question(t, c.target, c.value); q.Text != c.text || q.Written != c.written {
			t.Errorf("%s = %s: %+v", c.target, c.value, q)
		}
	}
	for value, want := range map[string]string{"51": "out of range", "4,5": "no commas", "": "not a number"} {
		if code, body := p.post(t, "/question?point=m/speed", value); code != http.StatusUnprocessableEntity || !strings.Contains(body, want) {
			t.Errorf("%q: %d %s", value, code, body)
		}
	}
	if len(p.commands) != 0 {
		t.Error("a question gave a command")
	}
}

func TestAReloadRejectsACommandOnlyIfItsWriteHasChanged(t *testing.T) {
	const run = "{name: run, register: 00001, writable: true"
	for name, c := range map[string]struct {
		target, from, to string
		cause            error
	}{
		"port":            {target: "m/speed", from: "one:", to: "two:", cause: errChanged},
		"slave":           {target: "m/speed", from: "slave: 1", to: "slave: 2", cause: errChanged},
		"register":        {target: "m/speed", from: "40001", to: "40020", cause: errChanged},
		"write address":   {target: "m/speed", from: "40001", to: "40001, write_address: 20", cause: errChanged},
		"scale":           {target: "m/speed", from: "0.1", to: "0.01", cause: errChanged},
		"unit":            {target: "m/speed", from: "Hz", to: "rpm", cause: errChanged},
		"limit":           {target: "m/speed", from: "max: 50", to: "max: 0.5", cause: errChanged},
		"refresh":         {target: "m/speed", from: "max: 50", to: "max: 50, refresh: 5s", cause: errChanged},
		"before to after": {target: "m/speed", from: "before", to: "after", cause: errChanged},
		"before's value":  {target: "m/speed", from: "key: 7", to: "key: 8", cause: errChanged},
		"before's point":  {target: "m/speed", from: "40002", to: "40020", cause: errChanged},
		"write block":     {target: "m/key", from: "slave: 1", to: "slave: 1, blocks: [{table: holding, address: 1, count: 2, write: true}]", cause: errChanged},
		"state":           {target: "m/mode", from: "1: spare", to: "1: start", cause: errChanged},
		"curve":           {target: "m/level", from: "5, 30]", to: "5, 40]", cause: errChanged},
		"another's pulse": {target: "m/run", from: run, to: "{name: jog, register: 00001, writable: true, pulse: 1s}, " + run, cause: errChanged},
		"nothing":         {target: "m/level"},
		"label":           {target: "m/speed", from: "max: 50", to: "max: 50, label: Speed"},
		"timeout":         {target: "m/speed", from: "timeout: 1s", to: "timeout: 2s"},
		"bus name":        {target: "m/speed", from: "line1", to: "line2"},
		"new point":       {target: "m/speed", from: "points: [", to: "points: [{name: new, register: 40030}, "},
		"other point":     {target: "m/speed", from: "40003", to: "40030"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t)
			p.load(t, drive)
			q := p.question(t, c.target, "1")
			p.load(t, strings.Replace(drive, c.from, c.to, 1))
			p.expectOutcome(t, c.target, "1", q.Token, c.cause)
		})
	}
}

func TestACommandNeedsTheTokenOfItsOwnQuestion(t *testing.T) {
	p := newPlant(t)
	p.load(t, drive)
	q := p.question(t, "m/key", "1")
	p.expectOutcome(t, "m/key", "1", "", errNotAsked)
	p.expectOutcome(t, "m/key", "1", token(strings.Replace(string(q.Token), thisRun, "EARLIER", 1)), errRestarted)
	p.expectOutcome(t, "m/key", "2", q.Token, errChanged)
	p.expectOutcome(t, "m/mode", "1", q.Token, errChanged)
	p.expectOutcome(t, "m/key", "1", q.Token, nil)
}
