// Package simulate serves the devices of any configuration in simulation, and writes
// a copy of that configuration which reaches nothing but the simulation.
package simulate

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/site"
	"gatewayd/internal/tools/sim"
)

// Options says where a simulation's gateway meets the world.
type Options struct {
	// Dir takes the copy of the configuration, the links to the ptys, and the gateway's state.
	Dir string
	// MQTTURL is a broker to use. Without one, the built-in broker listens on MQTTListen.
	MQTTURL, MQTTListen string
	HTTPListen          string
	// FreeAddress gives an address to each bus that is shared.
	FreeAddress func() (string, error)
	// OnWrite hears of each write that a device has taken, on the goroutine of its bus.
	OnWrite func(device string, write bus.Request)

	// noPty behaves as systems other than Linux do.
	noPty bool
}

// ConfigError is a fault in the configuration or in the Options, rather than in the machine.
type ConfigError struct{ error }

func (e ConfigError) Unwrap() error { return e.error }

// Simulation is a running simulation.
type Simulation struct {
	// Path is the copy of the configuration, and Site is what it says.
	Path string
	Site *site.Site

	wires []wire
}

type wire interface {
	Add(...sim.Device)
	Address() string
	Close()
}

// Start simulates the devices of the configuration at path. It opens none of
// that file's ports, and needs none of its secrets or certificates.
func Start(path string, o Options) (*Simulation, error) {
	file, loaded, err := readIsolated(path, o)
	if err != nil {
		return nil, ConfigError{err}
	}
	r := &Simulation{Path: filepath.Join(o.Dir, "simulation.yaml")}
	if err := r.serve(file, loaded, o); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Simulation) serve(file *document, loaded *site.Site, o Options) error {
	var buses []*yaml.Node
	for i, b := range loaded.Buses {
		w, err := openWire(b, filepath.Join(o.Dir, "tty-"+b.Name), o)
		if err != nil {
			return err
		}
		r.wires = append(r.wires, w)
		entry := file.busOnLine(loaded.Config.Buses[i].At.Line)
		entry.movePort(b, w.Address())
		if b.ShareListen != "" {
			address, err := o.FreeAddress()
			if err != nil {
				return err
			}
			entry.section("share").set("listen", address)
		}
		buses = append(buses, entry.Node)
	}
	// Disabled buses are left out, as they still name real ports.
	file.get("buses").Content = buses
	text, err := file.text()
	if err != nil {
		return err
	}
	r.Site, err = site.Parse(r.Path, text)
	if err != nil {
		return ConfigError{err}
	}
	parts := ratesOfParts(r.Site)
	for i, b := range r.Site.Buses {
		r.wires[i].Add(slavesOf(b, parts, o.OnWrite)...)
	}
	return os.WriteFile(r.Path, text, 0o600)
}

func openWire(b *site.Bus, link string, o Options) (wire, error) {
	if b.Port.UDP() && b.Port.Echo != bus.EchoOn {
		return sim.ListenUDP("127.0.0.1:0", framingOf(b.Line))
	}
	if !b.Port.Socket() && !o.noPty {
		line, err := sim.OpenLine(link, sim.LineOptions{Echo: b.Port.Echo == bus.EchoOn, Unlogged: true})
		if !errors.Is(err, sim.ErrNoPty) {
			return line, err
		}
	}
	options := sim.PortOptions{Framing: framingOf(b.Line), Unlogged: true}
	if b.Port.Echo == bus.EchoOn {
		options.Mangle = func(x sim.Exchange) []byte { return append(x.Frame, x.Reply...) }
	}
	return sim.Listen("127.0.0.1:0", options)
}

// readIsolated reads a configuration with the Options in place of its broker, listeners and state.
func readIsolated(path string, o Options) (*document, *site.Site, error) {
	text, err := config.ReadFile(path)
	if err != nil {
		return nil, nil, err
	}
	file, loaded, err := isolate(path, text, o)
	if err == nil {
		return file, loaded, nil
	}
	// Only the user's own text has the right line numbers.
	if _, original := site.Parse(path, text); original != nil {
		return nil, nil, original
	}
	return nil, nil, errors.New(place.ReplaceAllString(err.Error(), ""))
}

// place begins an error about a text that the user has never seen.
var place = regexp.MustCompile(`(?m)^.*?:\d+: `)

func isolate(path string, text []byte, o Options) (*document, *site.Site, error) {
	file, err := readDocument(path, text)
	if err != nil {
		return nil, nil, err
	}
	file.isolate(o)
	text, err = file.text()
	if err != nil {
		return nil, nil, err
	}
	loaded, err := site.Parse(path, text)
	if err != nil {
		return nil, nil, err
	}
	// Read once more, so that the nodes have the lines by which the site knows its buses.
	file, err = readDocument(path, text)
	return file, loaded, err
}

// Close ends the simulation.
func (r *Simulation) Close() {
	for _, w := range r.wires {
		w.Close()
	}
}
