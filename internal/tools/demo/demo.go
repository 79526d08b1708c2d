// Package demo is a simulated plant of six devices, and the configuration that runs it.
package demo

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"gatewayd/internal/tools/sim"
)

//go:embed config.yaml
var configuration string

// Demo is the running plant.
type Demo struct {
	// Config is the path of its configuration.
	Config string
	wire   wire
	stop   func()
}

type wire interface {
	Address() string
	Close()
}

// Start runs the plant, and keeps its files in dir.
func Start(dir, mqttListen, httpListen string) (*Demo, error) {
	p := newPlant()
	w, err := openWire(filepath.Join(dir, "tty"), p.devices())
	if err != nil {
		return nil, err
	}
	d := &Demo{Config: filepath.Join(dir, "config.yaml"), wire: w}
	settings := map[string]string{"MQTT_LISTEN": mqttListen, "HTTP_LISTEN": httpListen, "PORT": w.Address()}
	text := os.Expand(configuration, func(name string) string { return strconv.Quote(settings[name]) })
	password := strings.ToLower(rand.Text()[:10])
	err = errors.Join(os.WriteFile(d.Config, []byte(text), 0o600), os.WriteFile(filepath.Join(dir, "password"), []byte(password), 0o600))
	if err != nil {
		w.Close()
		return nil, err
	}
	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	go p.run(ctx)
	return d, nil
}

// openWire falls back to RTU over TCP where there are no ptys, as on other systems and in some containers.
func openWire(link string, devices []sim.Device) (wire, error) {
	line, ptyErr := sim.OpenLine(link, sim.LineOptions{Latency: time.Millisecond, Unlogged: true}, devices...)
	if ptyErr == nil {
		return line, nil
	}
	port, err := sim.Listen("127.0.0.1:0", sim.PortOptions{Framing: sim.RTU, Unlogged: true}, devices...)
	if err != nil {
		return nil, errors.Join(ptyErr, err)
	}
	return port, nil
}

// Close ends the plant.
func (d *Demo) Close() {
	d.stop()
	d.wire.Close()
}
