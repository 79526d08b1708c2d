package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

func TestEveryPathButTheHealthCheckNeedsTheLogin(t *testing.T) {
	p := newPlant(t)
	p.configure(func(c *config.Config) { c.HTTP = config.HTTP{Password: "secret", Control: true} })
	for _, path := range []string{"/", "/page.js", "/view", "/frames", "/commands", "/metrics", "/question", "/command", "/nothing", "/healthz/../view", "/healthz/"} {
		for _, method := range []string{"GET", "POST"} {
			if code, header, _ := p.ask(t, method, path); code != http.StatusUnauthorized || header.Get("WWW-Authenticate") == "" {
				t.Errorf("%s %s: %d", method, path, code)
			}
		}
	}
	if code, _, _ := p.ask(t, "GET", "/healthz"); code != http.StatusOK {
		t.Errorf("the health check: %d", code)
	}
}

func TestWrongLoginsAreSlowEvenIfSentTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLogins(zap.NewNop())
		try := func(user, password string) int {
			w := httptest.NewRecorder()
			r := httptest.NewRequest("GET", "/", nil)
			r.SetBasicAuth(user, password)
			l.admit(w, r, "비밀 word")
			return w.Code
		}
		start := time.Now()
		if code := try("gatewayd", "비밀 word"); code != http.StatusOK || time.Since(start) > 0 {
			t.Errorf("the right login: %d after %v", code, time.Since(start))
		}
		if code := try("root", "비밀 word"); code != http.StatusUnauthorized || time.Since(start) != wrongLoginDelay {
			t.Errorf("another user: %d after %v", code, time.Since(start))
		}

		var clients sync.WaitGroup
		judged := make(chan bool, 50)
		for range cap(judged) {
			clients.Go(func() {
				if try("gatewayd", "wrong") == http.StatusUnauthorized {
					judged <- true
				}
			})
		}
		synctest.Wait()
		// A quick answer would tell that this one is right.
		start = time.Now()
		try("gatewayd", "비밀 word")
		if time.Since(start) < wrongLoginDelay {
			t.Error("the right password went past those that wait")
		}
		clients.Wait()
		if len(judged) == 0 || len(judged) > int(longestLoginWait/wrongLoginDelay)+1 {
			t.Errorf("%d passwords were judged", len(judged))
		}
	})
}

func TestAListenerServesOnlyUnderItsOwnSettings(t *testing.T) {
	p := newPlant(t)
	p.configure(func(c *config.Config) { c.HTTPListen = "127.0.0.1:1" })
	if code, _, _ := p.ask(t, "GET", "/view"); code != http.StatusServiceUnavailable {
		t.Errorf("got %d", code)
	}
}

func TestOnlyThePageItselfGivesCommands(t *testing.T) {
	p := newPlant(t)
	p.load(t, `{id: edge, buses: [{name: line1, port: "tcp://h", devices: [{name: valve, driver: modbus, slave: 1, points: [{name: opening, register: 40001, writable: true}]}]}]}`)
	asked := p.question(t, "valve/opening", "40")
	post := func(target, body string, header ...string) int {
		code, _, _ := p.send(t, "POST", "/command?point="+target+"&token="+string(asked.Token), body, append([]string{"Content-Type", "application/json"}, header...)...)
		return code
	}
	p.configure(func(c *config.Config) { c.HTTP.Control = false })
	if code := post("valve/opening", "1"); code != http.StatusForbidden {
		t.Errorf("without control: %d", code)
	}
	if code, _ := p.post(t, "/question?point=valve/opening", "1"); code != http.StatusForbidden {
		t.Errorf("a question without control: %d", code)
	}
	p.configure(func(c *config.Config) { c.HTTP.Control = true })
	for name, c := range map[string]struct{ got, want int }{
		"another site":    {post("valve/opening", "1", "Sec-Fetch-Site", "cross-site"), http.StatusForbidden},
		"another port":    {post("valve/opening", "1", "Sec-Fetch-Site", "same-site"), http.StatusForbidden},
		"another origin":  {post("valve/opening", "1", "Origin", "http://other.example"), http.StatusForbidden},
		"a hidden origin": {post("valve/opening", "1", "Origin", "null"), http.StatusForbidden},
		"a form":          {post("valve/opening", "1", "Content-Type", "text/plain"), http.StatusUnsupportedMediaType},
		"no such point":   {post("valve/other", "1"), http.StatusNotFound},
		"half a command":  {post("valve/opening", `{"value":`), http.StatusBadRequest},
		"too long":        {post("valve/opening", strings.Repeat("1", point.MaxCommandSize+1)), http.StatusBadRequest},
	} {
		if c.got != c.want {
			t.Errorf("%s: %d, want %d", name, c.got, c.want)
		}
	}
	if code := post("valve/opening", `{"value": 40}`, "Origin", p.url()); code != http.StatusOK || len(p.commands) != 1 {
		t.Fatalf("the page's own: %d, and %d commands were given", code, len(p.commands))
	}
	if c := <-p.commands; c.Source != "page" || c.By != "127.0.0.1" || c.Values[0] != (point.Assignment{Point: "opening", Value: "40"}) {
		t.Errorf("got %+v", c)
	}
}

func TestEachChoiceSetsItsOwnState(t *testing.T) {
	p := point.Point{Writable: true, States: []point.State{{Value: 0, Name: "1"}, {Value: 1, Name: "2"}, {Value: 5, Name: "spare"}, {Value: 6, Name: "spare"}}}
	for i, c := range outputOf(&p).Choices {
		if got, err := p.Parse(c.Value); err != nil || got != point.Int(p.States[i].Value) {
			t.Errorf("%v gives %v, %v", c, got, err)
		}
	}
}
