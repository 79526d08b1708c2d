package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"syscall"

	"go.uber.org/zap"

	"gatewayd/internal/serve/control"
	"gatewayd/internal/serve/share"
	"gatewayd/internal/serve/web"
	"gatewayd/internal/site"
)

type service uint8

const (
	controlService service = iota
	pageService
	shareService
)

// endpoint is one thing to listen for, at a host and port or in the state folder.
type endpoint struct {
	service service
	address string
}

// listeners holds how to close each endpoint that is open.
type listeners struct {
	gateway *Gateway
	closers map[endpoint]func()
}

func endpointsOf(s *site.Site) []endpoint {
	if s == nil {
		return nil
	}
	endpoints := []endpoint{{controlService, s.Config.StateDir}, {pageService, s.Config.HTTPListen}}
	for _, b := range s.Buses {
		endpoints = append(endpoints, endpoint{service: shareService, address: b.ShareListen})
	}
	return slices.DeleteFunc(endpoints, func(e endpoint) bool { return e.address == "" })
}

// keepOnly closes what a site does not use.
func (l listeners) keepOnly(s *site.Site) { l.closeUnused(s, "") }

// closeUnused closes what a site does not use, among the addresses with a given end.
func (l listeners) closeUnused(s *site.Site, suffix string) {
	wanted := endpointsOf(s)
	for e, stop := range l.closers {
		if !slices.Contains(wanted, e) && strings.HasSuffix(e.address, suffix) {
			stop()
			delete(l.closers, e)
		}
	}
}

// holdsPortOf reports whether a listener is open on the port of an endpoint.
func (l listeners) holdsPortOf(wanted endpoint) bool {
	_, port, err := net.SplitHostPort(wanted.address)
	return err == nil && slices.ContainsFunc(slices.Collect(maps.Keys(l.closers)), func(e endpoint) bool { return strings.HasSuffix(e.address, ":"+port) })
}

// open adds the listeners of a site. An old one is closed only if it has the port
// that a new one needs, and only when all that need no such port are open.
func (l listeners) open(s *site.Site) error {
	err := l.openEach(s, slices.DeleteFunc(endpointsOf(s), l.holdsPortOf))
	if err != nil {
		return err
	}
	if _, port, err := net.SplitHostPort(s.Config.MQTT.Listen); err == nil && len(s.Config.MQTT.URLs) == 0 {
		l.closeUnused(s, ":"+port)
	}
	return l.openEach(s, slices.DeleteFunc(endpointsOf(s), func(e endpoint) bool { return e.service == controlService }))
}

func (l listeners) openEach(s *site.Site, endpoints []endpoint) error {
	for _, e := range endpoints {
		if l.closers[e] != nil || e.service == controlService && l.gateway.options.NoControlSocket {
			continue
		}
		stop, err := l.listen(e)
		if _, port, _ := net.SplitHostPort(e.address); errors.Is(err, syscall.EADDRINUSE) {
			l.closeUnused(s, ":"+port)
			stop, err = l.listen(e)
		}
		switch {
		case err == nil:
			l.closers[e] = stop
		case e.service == controlService && !errors.Is(err, control.ErrRunning):
			// A state folder that cannot be written must not stop the plant.
			l.gateway.options.Log.Warn("no control socket: status, trace, read and write cannot reach this daemon", zap.Error(err))
		default:
			return fmt.Errorf("%s%w", [...]string{pageService: "http.listen: ", shareService: "share.listen: "}[e.service], err)
		}
	}
	return nil
}

func (l listeners) listen(e endpoint) (stop func(), err error) {
	g := l.gateway
	log := l.gateway.options.Log
	switch e.service {
	case controlService:
		server, err := control.Listen(e.address, g, log)
		return server.Close, err
	case pageService:
		server, err := web.Listen(e.address, g, g.values, log)
		return server.Close, err
	default:
		shared := sharedBus{gateway: g, address: e.address}
		server, err := share.Listen(e.address, shared.read, shared.write, log)
		return server.Close, err
	}
}
