package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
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

// brokerIdentity is a certificate and its key, also as files.
type brokerIdentity struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
	certFile    string
	keyFile     string
}

// brokerIssue makes a certificate that is good for so long, or with no issuer an authority.
func brokerIssue(t *testing.T, issuer *brokerIdentity, name string, life time.Duration) *brokerIdentity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	harness.Must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(life),
		IsCA: issuer == nil, BasicConstraintsValid: true,
	}
	if issuer == nil {
		issuer = &brokerIdentity{certificate: template, key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.certificate, key.Public(), issuer.key)
	harness.Must(t, err)
	certificate, err := x509.ParseCertificate(der)
	harness.Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	harness.Must(t, err)
	dir := harness.Dir(t)
	id := &brokerIdentity{certificate, key, filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	harness.Must(t, os.WriteFile(id.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	harness.Must(t, os.WriteFile(id.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return id
}

// brokerListener returns a free address, and Mosquitto's lines for a listener there.
func brokerListener(t *testing.T, lines ...string) (address, text string) {
	address = harness.FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	return address, fmt.Sprintf("listener %s %s\nsocket_domain ipv4\n%s", port, host, strings.Join(lines, "\n"))
}

func (id *brokerIdentity) serves(clients *brokerIdentity) string {
	return fmt.Sprintf("certfile %s\nkeyfile %s\ncafile %s\nrequire_certificate true", id.certFile, id.keyFile, clients.certFile)
}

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
	ca := brokerIssue(t, nil, "plant CA", time.Hour)
	server := brokerIssue(t, ca, "broker.plant", time.Hour)
	box := brokerIssue(t, ca, "edge", time.Hour)
	secure := fmt.Sprintf(", tls: {ca: %q, cert: %q, key: %q, server_name: broker.plant}", ca.certFile, box.certFile, box.keyFile)
	for scheme, c := range map[string]struct{ listener, path, more string }{
		"mqtts": {server.serves(ca), "", secure},
		"ws":    {"protocol websockets", "/mqtt", ""},
		"wss":   {"protocol websockets\n" + server.serves(ca), "/mqtt", secure},
	} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			address, listener := brokerListener(t, c.listener)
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
	ca := brokerIssue(t, nil, "plant CA", time.Hour)
	stranger := brokerIssue(t, nil, "other CA", time.Hour)
	box := brokerIssue(t, ca, "edge", time.Hour)
	good, goodListener := brokerListener(t, brokerIssue(t, ca, "broker.plant", time.Hour).serves(ca))
	expired, expiredListener := brokerListener(t, brokerIssue(t, ca, "broker.plant", -time.Hour).serves(ca))
	harness.Mosquitto(t, goodListener, expiredListener)
	files := func(authority, id *brokerIdentity, name string) string {
		return fmt.Sprintf("{ca: %q, cert: %q, key: %q, server_name: %s}", authority.certFile, id.certFile, id.keyFile, name)
	}
	for name, c := range map[string]struct{ address, tls, cause string }{
		"unknown authority":     {good, files(stranger, box, "broker.plant"), "certificate is signed by an unknown authority.*mqtt.tls.ca"},
		"another name":          {good, files(ca, box, "other.plant"), "certificate is for another name.*server_name"},
		"expired":               {expired, files(ca, box, "broker.plant"), "certificate is not valid.*expired.*clock"},
		"no client certificate": {good, fmt.Sprintf("{ca: %q, server_name: broker.plant}", ca.certFile), "client certificate"},
		"a stranger's":          {good, files(ca, brokerIssue(t, stranger, "edge", time.Hour), "broker.plant"), "client certificate"},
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
	ca := brokerIssue(t, nil, "plant CA", time.Hour)
	box := brokerIssue(t, ca, "edge", -time.Hour)
	renewed := brokerIssue(t, ca, "edge", time.Hour)
	address, listener := brokerListener(t, brokerIssue(t, ca, "broker.plant", time.Hour).serves(ca))
	client := harness.Mosquitto(t, listener).Client()
	g, _ := brokerGateway(t, "url: 'tls://%s', tls: {ca: %q, cert: %q, key: %q, server_name: broker.plant}", address, ca.certFile, box.certFile, box.keyFile)
	g.Start().WaitLog("client certificate")
	harness.Must(t, os.Rename(renewed.certFile, box.certFile))
	harness.Must(t, os.Rename(renewed.keyFile, box.keyFile))
	brokerExpectWorking(client)
}

// Cloud brokers on port 443 tell MQTT from HTTPS by ALPN, as this front does.
func TestBrokerALPN(t *testing.T) {
	t.Parallel()
	broker := harness.NewBroker(t)
	ca := brokerIssue(t, nil, "cloud CA", time.Hour)
	server := brokerIssue(t, ca, "iot.cloud", time.Hour)
	front, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{server.certificate.Raw}, PrivateKey: server.key}}, NextProtos: []string{"x-mqtt"},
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
	wrong, _ := brokerGateway(t, mqtt, front.Addr(), ca.certFile, "other")
	wrong.Start().WaitLog("mqtt.tls.alpn")
	client := broker.Client()
	g, _ := brokerGateway(t, mqtt, front.Addr(), ca.certFile, "x-mqtt")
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
