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
	b.Expect(`fetch("`+command+`", {method: "POST", body: "1", headers: {"Content-Type": "application/json"}}).then(r => r.text())`, "rejected", "read_only")
	expectWrites(t, wire, written...)

	g.WriteFile("password", "another\n")
	g.Reload()
	b.Sees("#verdict", "Login refused")
}

func TestAReloadAppliesTheLoginAndTLSOrNothing(t *testing.T) {
	t.Parallel()
	authority := brokerIssue(t, nil, "authority", time.Hour)
	first := brokerIssue(t, authority, "edge", time.Hour)
	renewed := brokerIssue(t, authority, "edge", 2*time.Hour)
	address := harness.FreeAddress(t)
	broker := harness.FreeAddress(t)
	wire := harness.Port(t, sim.PortOptions{})
	g := harness.Configure(t, "")
	g.WriteFile("password", "one")
	configure := func(more, broker string) {
		g.Rewrite("http: {listen: %q, %s}\nmqtt: {listen: %q}\nbuses: [{name: b, port: %q}]", address, more, broker, wire.Address())
	}
	secure := func(id *brokerIdentity) string {
		return fmt.Sprintf("password_file: password, tls: {cert: %q, key: %q}", id.certFile, id.keyFile)
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(authority.certificate)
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
	if !expect("https", "two", http.StatusOK).PeerCertificates[0].Equal(renewed.certificate) {
		t.Error("the old certificate is still served")
	}

	configure(fmt.Sprintf("tls: {cert: %q, key: %q}", first.certFile, renewed.keyFile), broker)
	g.Run("check").Expect(t, 2, `config.yaml:1: .*does not match`)
}
