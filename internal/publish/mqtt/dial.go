package mqtt

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"strings"
	"syscall"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"gatewayd/internal/config"
)

// LoadTLS reads the files anew each time, so that a renewed certificate needs no restart.
func LoadTLS(files config.TLS) (*tls.Config, error) {
	settings := &tls.Config{ServerName: files.ServerName, NextProtos: files.ALPN, MinVersion: tls.VersionTLS12}
	if files.CA != "" {
		pem, err := os.ReadFile(files.CA)
		if err != nil {
			return nil, fmt.Errorf("mqtt.tls.ca: %w", err)
		}
		settings.RootCAs = x509.NewCertPool()
		if !settings.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("mqtt.tls.ca: %s holds no certificate in PEM form", files.CA)
		}
	}
	if files.Cert != "" {
		pair, err := files.KeyPair()
		if err != nil {
			return nil, fmt.Errorf("mqtt.tls.cert and mqtt.tls.key: %w", err)
		}
		// Left to itself, Go shows no certificate unless the broker names its issuer.
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair, nil }
	}
	return settings, nil
}

// dial opens a stream to a broker. Go sets TCP_NODELAY on it.
func dial(ctx context.Context, broker *url.URL, files config.TLS) (net.Conn, error) {
	if broker.Scheme == "tcp" {
		conn, err := dialTCP(ctx, broker)
		if err != nil {
			return nil, err
		}
		return conn, nil
	}
	settings, err := LoadTLS(files)
	if err != nil {
		return nil, SetupError(err.Error())
	}
	if broker.Scheme == "tls" {
		return dialTLS(ctx, broker, settings)
	}
	return dialWebSocket(ctx, broker, settings)
}

func dialTCP(ctx context.Context, broker *url.URL) (*socket, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", broker.Host)
	if err != nil {
		return nil, err
	}
	return newSocket(conn.(*net.TCPConn)), nil
}

// dialTLS is tls.Dialer, with a socket of ours beneath.
func dialTLS(ctx context.Context, broker *url.URL, settings *tls.Config) (net.Conn, error) {
	socket, err := dialTCP(ctx, broker)
	if err != nil {
		return nil, err
	}
	socket.answerSize += recordSize
	settings.ServerName = cmp.Or(settings.ServerName, broker.Hostname())
	conn := tls.Client(socket, settings)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return conn, nil
}

// dialWebSocket adds to paho's dialer the means to give up on it.
func dialWebSocket(ctx context.Context, broker *url.URL, settings *tls.Config) (net.Conn, error) {
	type outcome struct {
		conn net.Conn
		err  error
	}
	done := make(chan outcome)
	go func() {
		conn, err := paho.NewWebsocket(broker.String(), settings, MaxConnectTime, nil, &paho.WebsocketOptions{WriteBufferSize: writeChunk})
		select {
		case done <- outcome{conn: conn, err: err}:
		case <-ctx.Done():
			if err == nil {
				_ = conn.Close()
			}
		}
	}()
	select {
	case o := <-done:
		return o.conn, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Display leaves out the parts of a URL that may hold a secret.
func Display(broker *url.URL) string {
	return (&url.URL{Scheme: broker.Scheme, Host: broker.Host, Path: broker.Path}).String()
}

// SilentError says that nothing came for so long.
type SilentError time.Duration

func (e SilentError) Error() string {
	return fmt.Sprintf("the broker has not answered for %v", time.Duration(e))
}

// SetupError is a failure that waiting will not cure. Its text says what to do.
type SetupError string

func (e SetupError) Error() string { return string(e) }

// Explain puts a failure to connect in plain words.
func Explain(err error) error {
	var (
		authority x509.UnknownAuthorityError
		hostname  x509.HostnameError
		invalid   *tls.CertificateVerificationError
		notTLS    tls.RecordHeaderError
	)
	// Go has no type for an alert from the other side.
	_, alert, alerted := strings.Cut(err.Error(), "remote error: tls: ")
	given, gaveReason := errors.AsType[DisconnectError](err)
	switch {
	case gaveReason && cures[given.code] != "":
		return SetupError(fmt.Sprintf("%v; %s", err, cures[given.code]))
	case gaveReason:
		return err
	case errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword):
		return SetupError("the broker refused the username or password; check mqtt.username and the password")
	case errors.Is(err, packets.ErrorRefusedNotAuthorised):
		return SetupError("the broker says not authorized: a wrong username or password, or a client id or certificate that it does not allow")
	case errors.Is(err, packets.ErrorRefusedIDRejected):
		return SetupError("the broker rejected the client id; set mqtt.client_id to one that it allows")
	case errors.Is(err, packets.ErrorRefusedBadProtocolVersion):
		return SetupError("the broker does not speak MQTT 3.1.1")
	case errors.As(err, &authority):
		return SetupError("the broker's certificate is signed by an unknown authority; give that authority's certificate as mqtt.tls.ca")
	case errors.As(err, &hostname):
		return SetupError(fmt.Sprintf("the broker's certificate is for another name (%v); correct mqtt.url or set mqtt.tls.server_name", hostname))
	case errors.As(err, &invalid):
		return SetupError(fmt.Sprintf("the broker's certificate is not valid (%v); check it, and this machine's clock", withoutClock(invalid.Err)))
	case errors.As(err, &notTLS):
		return SetupError("the broker does not speak TLS on this port; check the scheme and port of mqtt.url")
	case alerted && strings.Contains(alert, "application protocol"):
		return SetupError("the broker refused the ALPN protocols; check mqtt.tls.alpn")
	case alerted:
		return SetupError(fmt.Sprintf("the broker refused the TLS session (%s); check the client certificate, mqtt.tls.cert and mqtt.tls.key", alert))
	case strings.Contains(err.Error(), "bad handshake"):
		return SetupError("the server refused the WebSocket; check the port and path of mqtt.url")
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("the broker did not answer in time")
	case HungUp(err):
		return errors.New("the broker closed the connection")
	default:
		return err
	}
}

// withoutClock drops the present time from an error, which would make each repeat look new.
func withoutClock(err error) string {
	text, _, _ := strings.Cut(err.Error(), ": current time")
	return text
}

// HungUp reports whether the other side ended the connection.
func HungUp(err error) bool {
	ended := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	reset := errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
	return ended || reset || strings.HasPrefix(err.Error(), "websocket: close")
}
