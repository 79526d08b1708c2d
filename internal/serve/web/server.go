// Package web serves the status page, /metrics and /healthz. It reads from
// snapshots, so only a command, under `http.control`, reaches a bus.
package web

import (
	"context"
	"embed"
	"errors"
	"io"
	"net"
	"net/http"
	"path"
	"sync"
	"time"

	"go.uber.org/zap"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
	"gatewayd/internal/values"
)

const (
	writeTimeout = 30 * time.Second
	// policy lets the page load its own files and nothing else, and makes the browser refuse to parse a string as markup.
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

//go:embed page
var page embed.FS

// contentTypes is given here because a host's own table of them may be wrong or missing.
var contentTypes = map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

// Backend is the gateway, as the page and the metrics see it.
type Backend interface {
	// Site is asked at each connection and request, so the `http` settings change at the moment when the site does.
	Site() *site.Site
	Status() status.Gateway
	// Healthy returns nil while every bus loop is alive.
	Healthy() error
	// CommandUnder carries out a command, unless another site than the one that is meant is in force by then.
	CommandUnder(ctx context.Context, c point.Command, meant *site.Site) point.Result
	// Reject answers a command that is not to be sent, and logs it.
	Reject(c point.Command, cause error) point.Result
	// CommandLog returns the oldest first.
	CommandLog(filter commandlog.Filter) ([]commandlog.Entry, error)
	// Trace yields every exchange until ctx ends.
	Trace(ctx context.Context) <-chan status.Exchange
}

// Server is the HTTP listener.
type Server struct {
	http    *http.Server
	address string
	running sync.WaitGroup
}

// Listen serves HTTP on a host:port, which is that of `http.listen` in a site that is in force or about to be.
func Listen(address string, backend Backend, table *values.Table, log *zap.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	// What net/http has to say is about clients, who must not be able to fill the log.
	chatter, _ := zap.NewStdLogAt(log, zap.DebugLevel)
	s := &Server{address: listener.Addr().String(), http: &http.Server{
		Handler:        routes(address, backend, table, log),
		ReadTimeout:    5 * time.Second,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    30 * time.Second,
		MaxHeaderBytes: 32 << 10,
		ErrorLog:       chatter,
		ConnState:      new(connections).track,
	}}
	s.running.Go(func() {
		err := s.http.Serve(tlsListener{Listener: listener, backend: backend})
		if !errors.Is(err, http.ErrServerClosed) {
			log.Error("the status page is down", zap.Error(err))
		}
	})
	return s, nil
}

// Close stops listening and hangs up on every client.
func (s *Server) Close() {
	_ = s.http.Close()
	s.running.Wait()
}

func routes(address string, backend Backend, table *values.Table, log *zap.Logger) http.Handler {
	mux := http.NewServeMux()
	files, _ := page.ReadDir("page") // it is embedded
	for _, file := range files {
		route := file.Name()
		if route == "index.html" {
			route = "{$}"
		}
		mux.HandleFunc("GET /"+route, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", contentTypes[path.Ext(file.Name())]+"; charset=utf-8")
			http.ServeFileFS(w, r, page, path.Join("page", file.Name()))
		})
	}
	mux.Handle("GET /view", inTurn(func(q query) view { return makeView(backend, table, q) }))
	mux.Handle("GET /commands", inTurn(func(q query) commandPage { return makeCommandPage(backend, q) }))
	mux.Handle("GET /frames", framesHandler(backend))
	mux.Handle("POST /question", questionHandler(backend, table))
	mux.Handle("POST /command", commandHandler(backend))
	mux.Handle("GET /metrics", metricsHandler(backend))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if err := backend.Healthy(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	})
	logins := newLogins(log)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		c := backend.Site().Config
		switch {
		case r.URL.Path == "/healthz":
			mux.ServeHTTP(w, r)
		case c.HTTPListen != address, (r.TLS != nil) != (c.HTTP.Certificate != nil):
			// During a reload, the settings in force may be those of another listener or of a later connection.
			w.Header().Set("Connection", "close")
			http.Error(w, "The page's settings have changed. Try again.", http.StatusServiceUnavailable)
		case logins.admit(w, r, c.HTTP.Password):
			mux.ServeHTTP(w, r)
		}
	})
}
