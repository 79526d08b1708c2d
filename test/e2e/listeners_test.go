package e2e

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

const listenersConfig = `
	mqtt: {url: "tcp://%s"}
	http: {listen: %q}
	buses: [{name: line, port: %q, timeout: 2s, share: {listen: %q}, devices: [{name: m, driver: modbus, slave: 1, points: [{name: a, register: 40001}]}]}]`

func connectTo(t *testing.T, address string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	harness.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	harness.Must(t, conn.SetDeadline(time.Now().Add(2*harness.LongestWait)))
	return conn
}

func expectSharedRead(t *testing.T, master net.Conn) {
	t.Helper()
	want := []byte{0, 1, 0, 0, 0, 5, 1, 3, 2, 0, 11}
	got := make([]byte, len(want))
	_, err := master.Write([]byte{0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1})
	harness.Must(t, err)
	if _, err := io.ReadFull(master, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the master got % X (%v)", got, err)
	}
}

func expectHealthOn(t *testing.T, browser net.Conn) {
	t.Helper()
	_, err := io.WriteString(browser, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
	harness.Must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(browser), nil)
	harness.Must(t, err)
	if err := response.Body.Close(); err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("the browser got %s (%v)", response.Status, err)
	}
}

// otherName is another address for the same socket, so that the two cannot be open at once.
func otherName(address string) string { return strings.Replace(address, "127.0.0.1", "localhost", 1) }

func TestARefusedReloadLeavesMastersAndBrowsersConnected(t *testing.T) {
	t.Parallel()
	port := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 11)).Address()
	broker := harness.FreeAddress(t)
	page := harness.FreeAddress(t)
	share := harness.FreeAddress(t)
	taken := harness.NewBroker(t).Address
	g := harness.Configure(t, listenersConfig, broker, page, port, share).Start()
	master := connectTo(t, share)
	browser := connectTo(t, page)
	for _, wanted := range [][2]string{{harness.FreeAddress(t), taken}, {taken, harness.FreeAddress(t)}, {otherName(page), taken}, {taken, otherName(share)}} {
		expectSharedRead(t, master)
		expectHealthOn(t, browser)
		g.Rewrite(listenersConfig, broker, wanted[0], port, wanted[1])
		g.Run("reload").Expect(t, 2, `\.listen: .*in use`)
	}
	expectSharedRead(t, master)
	expectHealthOn(t, browser)
}

func TestAListenerMovesToAnotherAddressOnItsPort(t *testing.T) {
	t.Parallel()
	port := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 11)).Address()
	broker := harness.FreeAddress(t)
	page := harness.FreeAddress(t)
	share := harness.FreeAddress(t)
	g := harness.Configure(t, listenersConfig, broker, page, port, share).Start()
	for _, wanted := range [][2]string{{otherName(page), otherName(share)}, {page, share}, {share, page}} {
		g.Rewrite(listenersConfig, broker, wanted[0], port, wanted[1])
		g.Run("reload").Expect(t, 0, "http changed", "bus line changed")
		expectHealthOn(t, connectTo(t, wanted[0]))
		expectSharedRead(t, connectTo(t, wanted[1]))
	}
}
