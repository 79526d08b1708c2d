package config

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"gatewayd/internal/bus"
)

const loopbackHost = "127.0.0.1"

var hostName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[\pL\d_][\pL\d_.-]*$`) })

// joinAddress checks a host and a port, and writes them in one way.
func joinAddress(host, port string) (string, bool) {
	number, err := strconv.ParseUint(port, 10, 16)
	if _, notIP := netip.ParseAddr(host); notIP != nil {
		host = strings.ToLower(host)
		if !hostName().MatchString(host) || strings.Trim(host, "0123456789.") == "" {
			return "", false
		}
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), err == nil
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

// parseListen takes a port alone to mean loopback, so that nothing is opened to the network unasked.
func parseListen(text string) (string, string) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		port = text
	}
	address, ok := joinAddress(cmp.Or(host, loopbackHost), port)
	return address, unless(ok, "write host:port, as in 127.0.0.1:8080 for this machine alone or 0.0.0.0:8080 for every network")
}

// listenKeys reads a section whose only key is an address, or off.
func listenKeys(what string) keys[string] {
	return keys[string]{"listen": func(address *string, v value) {
		*address = parsed(v, func(text string) (string, string) {
			if on, ok := parseBoolean(text); ok && !on {
				return "", ""
			}
			return parseListen(text)
		}).Value
		v.r.listen(v.at(), what, *address)
	}}
}

type listener struct{ what, host, port string }

// listen refuses two listeners on one address.
func (r *reader) listen(at Position, what, address string) {
	const mostCompared = 1000
	host, port, err := net.SplitHostPort(strings.Replace(address, "localhost:", loopbackHost+":", 1))
	hasNoPort := err != nil || port == "0"
	if hasNoPort || r.disabled || len(r.listeners) == mostCompared {
		return
	}
	for _, other := range r.listeners {
		hostsOverlap := other.host == host || net.ParseIP(host).IsUnspecified() || net.ParseIP(other.host).IsUnspecified()
		if other.port == port && hostsOverlap {
			r.errorf(at, "%s and %s both listen on port %s; give each its own", other.what, what, port)
			return
		}
	}
	r.listeners = append(r.listeners, listener{what: what, host: host, port: port})
}

func isSocket(address string) bool { return bus.Port{Address: address}.Socket() }

func (v value) port() string {
	address := parsed(v, parsePort).Value
	if address == "" || isSocket(address) {
		return address
	}
	return Resolve(v.r.file, address)
}

// ParsePort reads a port as the key `port` does, but leaves a path as it is.
func ParsePort(text string) (string, error) {
	address, fix := parsePort(strings.TrimSpace(text))
	if fix != "" {
		return "", errors.New(quote(text) + " is not a port; " + fix)
	}
	return address, nil
}

func parsePort(text string) (string, string) {
	const fix = "write a serial device's path, as in /dev/ttyUSB0, or tcp://host:port or udp://host:port"
	scheme, rest, isURL := strings.Cut(text, "://")
	if !isURL {
		_, notAddress := parseListen(text)
		forgotScheme := notAddress == "" || net.ParseIP(text) != nil
		return text, unless(isOneLine(text) && !forgotScheme, fix)
	}
	rest = strings.TrimSuffix(rest, "/")
	host, port, err := net.SplitHostPort(rest)
	if err != nil {
		host = strings.Trim(rest, "[]")
		port = "502"
	}
	address, ok := joinAddress(host, port)
	address = strings.ToLower(scheme) + "://" + address
	return address, unless(ok && isSocket(address) && !strings.HasSuffix(address, ":0"), fix)
}

// PortIdentity is the same for two ways to name one port.
func PortIdentity(address string) string {
	if isSocket(address) {
		return strings.Replace(address, "//localhost:", "//"+loopbackHost+":", 1)
	}
	if target, err := filepath.EvalSymlinks(Resolve("", address)); err == nil {
		return target
	}
	return address
}
