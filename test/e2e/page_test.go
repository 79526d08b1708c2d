package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/browser"
	"gatewayd/test/harness"
)

func TestOutputsAreSetOnThePage(t *testing.T) {
	t.Parallel()
	b := browser.Start(t)
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 100, 0).Set(sim.Coils, 0, 0, 0)
	wire := harness.Port(t, sim.PortOptions{}, slave)
	address := harness.FreeAddress(t)
	const site = `
		read_only: %t
		mqtt: {listen: %q}
		http: {listen: %q, control: true, password_file: password}
		buses: [{name: b, port: %q, timeout: 5s, devices: [{name: pump, driver: modbus, slave: 1, interval: 200ms, points: [
		  {name: speed, register: 40001, scale: 0.1, unit: Hz, max: 50, writable: true},
		  {name: mode, register: 40002, states: {0: stop, 1: hand, 7: auto}, writable: true},
		  {name: run, register: 00001, writable: true},
		  {name: reset, register: 00002, type: trigger}]}]}]`
	broker := harness.FreeAddress(t)
	g := harness.Configure(t, site, false, broker, address, wire.Address())
	g.WriteFile("password", "open-sesame\n")
	g.Start()
	page := "http://gatewayd:open-sesame@" + address + "/"

	_ = chromedp.Do(b.Ctx, chromedp.Navigate("http://gatewayd:wrong@"+address+"/")) // the browser calls it an error
	g.WaitLog("wrong login")
	b.Lacks("#main")

	b.Do(chromedp.Navigate(page))
	open := func(name string) {
		b.Click(fmt.Sprintf(`[data-point="pump/%s"] button`, name))
		b.Sees("#point-name", name)
	}
	confirm := func(question string) {
		b.Sees("#question", question)
		b.Click("#send")
		b.Sees("#result", "ok: ")
		b.Click("#close")
	}
	open("speed")
	b.Sees("#limits", "0 to 50 Hz")
	for entry, refusal := range map[string]string{"51": "out of range", "4,5": "no comma"} {
		b.Do(chromedp.SendKeys("#entry", entry+kb.Enter))
		b.Sees("#result", refusal)
		b.Expect(`document.querySelector("#ask").reset()`)
	}
	// A second press of Enter cancels.
	b.Do(chromedp.SendKeys("#entry", "42.5"+kb.Enter+kb.Enter))
	b.Lacks("#confirm")
	b.Click("#set")
	confirm("Set pump/speed to 42.5 Hz? It is 10 Hz now.")
	open("mode")
	b.Do(chromedp.SendKeys("#state", "a"))
	b.Click("#set")
	confirm("to auto?")
	open("run")
	b.Click("#choices :last-child")
	confirm("to on?")
	open("reset")
	b.Click("#choices button")
	confirm("Press pump/reset?")
	written := []string{"FC06 0 [01A9]", "FC06 1 [0007]", "FC05 0 [0001]", "FC05 1 [0001]"}
	expectWrites(t, wire, written...)

	b.Click("[data-view=commands]")
	b.Sees("#commands", "pump/speed ← 42.5", "pump/reset", "page · by 127.0.0.1")
	b.Click("button[data-view=frames]")
	b.Sees("#frames", "b/pump slave 1", "[01A9 0007]", "> ", "< ")
	b.Click("#problems")
	b.Sees("#nothing", "No exchange has failed")

	// The browser is logged in, and another page of the same host uses that.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>") }))
	defer other.Close()
	b.Do(chromedp.Navigate(other.URL))
	command := "http://" + address + "/command?point=pump/speed"
	b.Expect(`fetch("`+command+`", {method: "POST", body: "1", credentials: "include", headers: {"Content-Type": "application/json"}}).catch(String)`, "Failed to fetch")
	_, err := b.Script(`Object.assign(document.body.appendChild(document.createElement("form")), {method: "POST", action: "` + command + `"}).submit()`)
	harness.Must(t, err)
	b.Sees("body", "cross-origin request")

	b.Do(chromedp.Navigate(page + "?point=pump/speed"))
	b.Sees("#entry")
	g.Rewrite(site, true, broker, address, wire.Address())
	g.Reload()
	b.Sees("#limits", "read_only")
	b.Expect(`document.querySelector("#set").disabled`, "true")
	const one = `{method: "POST", body: "1", headers: {"Content-Type": "application/json"}}`
	question := `fetch("http://` + address + `/question?point=pump/speed", ` + one + `).then(r => r.json())`
	b.Expect(question+`.then(q => fetch("`+command+`&token=" + q.token, `+one+`)).then(r => r.text())`, "rejected", "read_only")
	expectWrites(t, wire, written...)

	g.WriteFile("password", "another\n")
	g.Reload()
	b.Sees("#verdict", "Login refused")
}

func TestAConfirmationHoldsOnlyForWhatWasAsked(t *testing.T) {
	t.Parallel()
	b := browser.Start(t)
	wire := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 10), sim.NewSlave(2).Set(sim.Holdings, 0, 20))
	address := harness.FreeAddress(t)
	broker := harness.FreeAddress(t)
	g := harness.Configure(t, "")
	configure := func(slave int, label, unit string) {
		g.Rewrite(`
			mqtt: {listen: %q}
			http: {listen: %q, control: true, password_file: password}
			buses: [{name: b, port: %q, timeout: 5s, devices: [{name: pump, driver: modbus, slave: %d, interval: 200ms, points: [
			  {name: speed, label: %s, register: 40001, unit: %q, writable: true}]}]}]`, broker, address, wire.Address(), slave, label, unit)
	}
	ask := func(entry, question string) {
		b.Expect(`document.querySelector("#ask").reset()`)
		b.Do(chromedp.SendKeys("#entry", entry+kb.Enter))
		b.Sees("#question", question)
	}
	configure(1, "First", "Hz")
	g.WriteFile("password", "open-sesame\n")
	g.Start()
	b.Do(chromedp.Navigate("http://gatewayd:open-sesame@" + address + "/?point=pump/speed"))
	b.Sees("#point-now", "10")

	ask("1.500", "Set pump/speed to 2 Hz? It is 10 Hz now.")
	configure(1, "Second", "Hz")
	g.Reload()
	b.Sees("#point-label", "Second")
	b.Click("#send")
	b.Sees("#result", "ok: set to 2 Hz.")

	ask("40", "to 40 Hz?")
	configure(2, "Second", "Hz")
	g.Reload()
	b.Click("#send")
	b.Sees("#result", "rejected", "the point has changed")

	const markup = "<b>rpm</b>"
	ask("41", "to 41 Hz?")
	configure(2, "Second", markup)
	g.Reload()
	b.Sees("#result", "The point has changed")
	b.Lacks("#confirm")

	ask("42", "to 42 "+markup+"?")
	g.Stop()
	b.Sees("#result", "withdrawn")
	b.Lacks("#confirm")
	g.Start()
	b.Expect(`document.querySelector("#set").disabled`, "false")

	// A restart may fall between two views. Here no more of them come.
	ask("43", "to 43 ")
	_, err := b.Script(`(real => { window.fetch = (url, options) => url.pathname === "/view" ? new Promise(() => { window.stalled = true }) : real(url, options) })(fetch)`)
	harness.Must(t, err)
	b.Expect("window.stalled", "true")
	g.Stop()
	g.Start()
	b.Click("#send")
	b.Sees("#result", "rejected", "the gateway has restarted")

	expectWrites(t, wire, "FC06 0 [0002]")
	b.Do(chromedp.Navigate("http://gatewayd:open-sesame@" + address + "/?view=commands"))
	b.Sees("#commands", "the point has changed", "the gateway has restarted")
}

func TestAReloadAppliesTheLoginAndTLSOrNothing(t *testing.T) {
	t.Parallel()
	authority := harness.Issue(t, nil, "authority", time.Hour)
	first := harness.Issue(t, authority, "edge", time.Hour)
	renewed := harness.Issue(t, authority, "edge", 2*time.Hour)
	address := harness.FreeAddress(t)
	broker := harness.FreeAddress(t)
	wire := harness.Port(t, sim.PortOptions{})
	g := harness.Configure(t, "")
	g.WriteFile("password", "one")
	configure := func(more, broker string) {
		g.Rewrite("http: {listen: %q, %s}\nmqtt: {listen: %q}\nbuses: [{name: b, port: %q}]", address, more, broker, wire.Address())
	}
	secure := func(id *harness.Identity) string {
		return fmt.Sprintf("password_file: password, tls: {cert: %q, key: %q}", id.CertFile, id.KeyFile)
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(authority.Certificate)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted, ServerName: "edge"}}}
	defer client.CloseIdleConnections()
	expect := func(scheme, password string, code int) *tls.ConnectionState {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), "GET", scheme+"://"+address+"/metrics", nil)
		harness.Must(t, err)
		request.SetBasicAuth("gatewayd", password)
		response, err := client.Do(request)
		harness.Must(t, err)
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		if response.StatusCode != code {
			t.Fatalf("%s with %q: %s, %.200s", scheme, password, response.Status, text)
		}
		return response.TLS
	}

	configure("", broker)
	g.Start()
	expect("http", "", http.StatusOK)
	configure(secure(first), broker)
	g.Reload()
	// The connection from before is still open.
	expect("http", "one", http.StatusServiceUnavailable)
	expect("https", "", http.StatusUnauthorized)
	expect("https", "one", http.StatusOK)

	// This one passes the check, and is refused later: the broker's port is taken.
	configure("", wire.Address()[len("tcp://"):])
	g.Reload()
	g.WaitLog("reload refused")
	expect("https", "", http.StatusUnauthorized)

	g.WriteFile("password", "two")
	configure(secure(renewed), broker)
	g.Reload()
	expect("https", "one", http.StatusUnauthorized)
	client.CloseIdleConnections()
	if !expect("https", "two", http.StatusOK).PeerCertificates[0].Equal(renewed.Certificate) {
		t.Error("the old certificate is still served")
	}

	configure(fmt.Sprintf("tls: {cert: %q, key: %q}", first.CertFile, renewed.KeyFile), broker)
	g.Run("check").Expect(t, 2, `config.yaml:1: .*does not match`)
}
