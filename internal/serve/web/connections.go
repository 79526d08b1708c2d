package web

import (
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"
)

const maxConnections = 128

// connections bounds the open connections. At the limit it closes the one that
// has been quiet longest, so that idle clients cannot keep a health check out.
type connections struct {
	mu sync.Mutex
	// open is in the order in which they last began or ended a request.
	open []net.Conn
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // closing TLS would wait for the client
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(c.open, conn)
	switch {
	case i >= 0:
		c.open = slices.Delete(c.open, i, i+1)
	case state != http.StateNew:
		return // it was closed here
	case len(c.open) == maxConnections:
		_ = c.open[0].Close()
		c.open = slices.Delete(c.open, 0, 1)
	}
	if state != http.StateClosed {
		c.open = append(c.open, conn)
	}
}

// tlsListener speaks TLS on the connections that come while the site in force has a certificate.
type tlsListener struct {
	net.Listener
	backend Backend
}

func (l tlsListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	certificate := l.backend.Site().Config.HTTP.Certificate
	if err != nil || certificate == nil {
		return conn, err
	}
	return tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{*certificate}}), nil
}
