package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// brokerGateway configures a gateway with one writable point, m/v, which holds 5.
func brokerGateway(t *testing.T, mqtt string, arguments ...any) (*harness.Gateway, *sim.Slave) {
	slave := sim.NewSlave(1).Set(sim.Holdings, 0, 5)
	return harness.Configure(t, `
		mqtt: {%s}
		buses: [{name: b, port: %q, devices: [{name: m, driver: modbus, slave: 1, points: [{name: v, register: 40001, writable: true}]}]}]`,
		fmt.Sprintf(mqtt, arguments...), harness.Port(t, sim.PortOptions{}, slave).Address()), slave
}

func brokerExpectWorking(client *harness.Client) {
	client.WaitOnline()
	client.WaitValue("m/v", 5, 0)
	client.SetExpect("m/v", "6", "ok")
}

func TestBrokerTransports(t *testing.T) {
	t.Parallel()
	ca := harness.Issue(t, nil, "plant CA", time.Hour)
	server := harness.Issue(t, ca, "broker.plant", time.Hour)
	box := harness.Issue(t, ca, "edge", time.Hour)
	secure := fmt.Sprintf(", tls: {ca: %q, cert: %q, key: %q, server_name: broker.plant}", ca.CertFile, box.CertFile, box.KeyFile)
	for scheme, c := range map[string]struct{ listener, path, more string }{
		"mqtts": {server.Serves(ca), "", secure},
		"ws":    {"protocol websockets", "/mqtt", ""},
		"wss":   {"protocol websockets\n" + server.Serves(ca), "/mqtt", secure},
	} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			address, listener := harness.MosquittoListener(t, c.listener)
			client := harness.Mosquitto(t, listener).Client()
			uplink := harness.NewRelay(t, address)
			g, _ := brokerGateway(t, "keepalive: 1s, url: '%s://%s%s'%s", scheme, uplink.Address, c.path, c.more)
			g.Start()
			brokerExpectWorking(client)

			uplink.Silence()
			g.WaitLog("has not answered for 2s")
			after := client.FromNow()
			uplink.Restore()
			after.WaitOnline()
			after.Wait(client.Topic("history/m/v"), nil)
			after = client.FromNow()
			g.Stop()
			after.WaitPayload(client.Topic("status"), "offline")
		})
	}
}

func TestBrokerFailuresAreNamed(t *testing.T) {
	t.Parallel()
	ca := harness.Issue(t, nil, "plant CA", time.Hour)
	stranger := harness.Issue(t, nil, "other CA", time.Hour)
	box := harness.Issue(t, ca, "edge", time.Hour)
	good, goodListener := harness.MosquittoListener(t, harness.Issue(t, ca, "broker.plant", time.Hour).Serves(ca))
	expired, expiredListener := harness.MosquittoListener(t, harness.Issue(t, ca, "broker.plant", -time.Hour).Serves(ca))
	harness.Mosquitto(t, goodListener, expiredListener)
	files := func(authority, id *harness.Identity, name string) string {
		return fmt.Sprintf("{ca: %q, cert: %q, key: %q, server_name: %s}", authority.CertFile, id.CertFile, id.KeyFile, name)
	}
	for name, c := range map[string]struct{ address, tls, cause string }{
		"unknown authority":     {good, files(stranger, box, "broker.plant"), "certificate is signed by an unknown authority.*mqtt.tls.ca"},
		"another name":          {good, files(ca, box, "other.plant"), "certificate is for another name.*server_name"},
		"expired":               {expired, files(ca, box, "broker.plant"), "certificate is not valid.*expired.*clock"},
		"no client certificate": {good, fmt.Sprintf("{ca: %q, server_name: broker.plant}", ca.CertFile), "client certificate"},
		"a stranger's":          {good, files(ca, harness.Issue(t, stranger, "edge", time.Hour), "broker.plant"), "client certificate"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, _ := brokerGateway(t, "url: 'tls://%s', tls: %s", c.address, c.tls)
			g.Start().WaitLog(c.cause)
		})
	}
}

func TestBrokerRenewedCertificateNeedsNoRestart(t *testing.T) {
	t.Parallel()
	ca := harness.Issue(t, nil, "plant CA", time.Hour)
	box := harness.Issue(t, ca, "edge", -time.Hour)
	renewed := harness.Issue(t, ca, "edge", time.Hour)
	address, listener := harness.MosquittoListener(t, harness.Issue(t, ca, "broker.plant", time.Hour).Serves(ca))
	client := harness.Mosquitto(t, listener).Client()
	g, _ := brokerGateway(t, "url: 'tls://%s', tls: {ca: %q, cert: %q, key: %q, server_name: broker.plant}", address, ca.CertFile, box.CertFile, box.KeyFile)
	g.Start().WaitLog("client certificate")
	harness.Must(t, os.Rename(renewed.CertFile, box.CertFile))
	harness.Must(t, os.Rename(renewed.KeyFile, box.KeyFile))
	brokerExpectWorking(client)
}

// Cloud brokers on port 443 tell MQTT from HTTPS by ALPN, as this front does.
func TestBrokerALPN(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	ca := harness.Issue(t, nil, "cloud CA", time.Hour)
	server := harness.Issue(t, ca, "iot.cloud", time.Hour)
	front, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{server.Certificate.Raw}, PrivateKey: server.Key}}, NextProtos: []string{"x-mqtt"},
	})
	harness.Must(t, err)
	defer front.Close()
	pass := func(near *tls.Conn) {
		defer near.Close()
		if near.Handshake() != nil || near.ConnectionState().NegotiatedProtocol != "x-mqtt" {
			return
		}
		if far, err := net.Dial("tcp", broker.Address); err == nil {
			defer far.Close()
			go io.Copy(near, far) //nolint:errcheck // it ends with the other direction
			_, _ = io.Copy(far, near)
		}
	}
	go func() {
		for conn, err := front.Accept(); err == nil; conn, err = front.Accept() {
			go pass(conn.(*tls.Conn))
		}
	}()
	const mqtt = "url: 'tls://%s', tls: {ca: %q, server_name: iot.cloud, alpn: [%s]}"
	wrong, _ := brokerGateway(t, mqtt, front.Addr(), ca.CertFile, "other")
	wrong.Start().WaitLog("mqtt.tls.alpn")
	client := broker.Client()
	g, _ := brokerGateway(t, mqtt, front.Addr(), ca.CertFile, "x-mqtt")
	g.Start()
	brokerExpectWorking(client)
}

func TestBrokerPasswordsAndACL(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	passwords := filepath.Join(dir, "passwords")
	acl := filepath.Join(dir, "acl")
	harness.Must(t, os.WriteFile(passwords, []byte("edge:right-s3cret\nscada:scada\nviewer:viewer\n"), 0o600))
	harness.Must(t, exec.Command(harness.Need(t, "mosquitto_passwd"), "-U", passwords).Run())
	harness.Must(t, os.WriteFile(acl, []byte(`
user edge
topic write gatewayd/test/#
topic read gatewayd/test/set/#
user scada
topic read gatewayd/#
topic write gatewayd/+/set/#
user viewer
topic read gatewayd/#
`), 0o600))
	broker := harness.Mosquitto(t, "allow_anonymous false", "password_file "+passwords, "acl_file "+acl)
	login := func(name string) *harness.Client {
		return harness.Connect(t, broker.URL, harness.ClientOptions{Username: name, Password: name})
	}
	scada := login("scada")
	viewer := login("viewer")

	g, slave := brokerGateway(t, "url: %q, username: edge, password_file: password", broker.URL)
	g.WriteFile("password", "wrong-s3cret\n")
	g.Start().WaitLog("wrong username or password")
	g.WriteFile("password", "right-s3cret\n")
	g.Reload()
	scada.WaitOnline()
	viewer.Publish(viewer.Topic("set/m/v"), "99")
	brokerExpectWorking(scada)
	if results := scada.Results("m/v"); len(results) != 1 || slave.Get(sim.Holdings, 0) != 6 {
		t.Errorf("the viewer's command got through: %+v", results)
	}
	if shown := g.Log() + g.Run("status", "--json").Stdout + g.Run("check").Stdout; strings.Contains(shown, "s3cret") {
		t.Error("a password is shown")
	}
	g.Stop()

	g, _ = brokerGateway(t, "url: %q, username: edge, password: '${PASSWORD}'", broker.URL)
	g.Env = []string{"PASSWORD=right-s3cret"}
	after := scada.FromNow()
	g.Start()
	after.WaitOnline()
}

func TestBrokerBuiltIn(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	g, _ := brokerGateway(t, "listen: %q, username: hmi, password: s3cret", address)
	g.Start()
	client := harness.Connect(t, "tcp://"+address, harness.ClientOptions{Username: "hmi", Password: "s3cret"})
	brokerExpectWorking(client)

	second, _ := brokerGateway(t, "listen: %q", address)
	second.Run("run").Expect(t, 1, "in use.*mqtt.url")
	g.Stop()
	client.WaitPayload(client.Topic("status"), "offline")
}
