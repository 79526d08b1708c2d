//go:build !linux

package rawio

import "net"

// Socket returns the connection as it is.
func Socket(conn *net.TCPConn) Conn { return conn }
