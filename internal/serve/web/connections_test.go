package web

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"

	"gatewayd/test/harness"
)

func TestIdleClientsDoNotBlockTheHealthCheck(t *testing.T) {
	for name, sent := range map[string]string{
		"silent":         "",
		"half a request": "GET / HTTP/1.1\r\nHo",
		"kept alive":     "GET /healthz HTTP/1.1\r\nHost: edge\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlant(t)
			var clients []net.Conn
			for range 2 * maxConnections {
				client, err := net.Dial("tcp", p.server.address)
				harness.Must(t, err)
				defer client.Close()
				_, err = io.WriteString(client, sent)
				harness.Must(t, err)
				clients = append(clients, client)
			}
			// Both waits end before the server's own timeouts could make room.
			const patience = 3 * time.Second
			response, err := (&http.Client{Timeout: patience}).Get(p.url() + "/healthz")
			harness.Must(t, err)
			response.Body.Close()

			closed := make(chan bool, len(clients))
			for _, client := range clients {
				harness.Must(t, client.SetReadDeadline(time.Now().Add(patience)))
				go func() {
					_, err := io.ReadAll(client)
					closed <- !errors.Is(err, os.ErrDeadlineExceeded)
				}()
			}
			for range len(clients) - maxConnections {
				if !<-closed {
					t.Fatalf("more than %d connections stay open", maxConnections)
				}
			}
		})
	}
}
