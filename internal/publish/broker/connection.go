package broker

import (
	"bufio"
	"net"
	"sync"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
)

// connection is a client's socket. It ends when a write takes too long.
type connection struct {
	net.Conn
	reader *bufio.Reader
	// held is a lock that one hook has taken and a later one releases, or nil. Only the reading goroutine uses it.
	held sync.Locker
}

func connectionOf(client *mqtt.Client) *connection { return client.Net.Conn.(*connection) }

func (c *connection) hold(lock sync.Locker) {
	lock.Lock()
	c.held = lock
}

func (c *connection) release() {
	if c.held != nil {
		c.held.Unlock()
		c.held = nil
	}
}

// opensModestly checks the size of the first packet, for which the server makes
// room before it knows who is asking. Two bytes of length are good for 16 KB.
func (c *connection) opensModestly() bool {
	const lengthGoesOn = 0x80
	header, err := c.reader.Peek(3)
	return err == nil && header[1]&header[2]&lengthGoesOn == 0
}

func (c *connection) Read(p []byte) (int, error) { return c.reader.Read(p) }

func (c *connection) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

func (c *connection) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(writeTimeout))
	n, err := c.Conn.Write(p)
	if err != nil {
		_ = c.Close()
	}
	return n, err
}
