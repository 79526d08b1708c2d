package web

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
	"gatewayd/internal/values"
)

// plant is a Backend with one bus, behind a real server.
type plant struct {
	values *values.Table
	server *Server
	site   atomic.Pointer[site.Site]
	// commands has those that were given, and exchanges is what is traced.
	commands  chan point.Command
	exchanges chan status.Exchange

	mu     sync.Mutex
	status status.Gateway
	log    []commandlog.Entry
	sick   error
}

func newPlant(t testing.TB, devices ...*point.Device) *plant {
	p := &plant{values: values.NewTable(func(point.Poll) {}), status: status.Gateway{
		ID: "edge", Version: "1.0", Started: time.Now(),
		Broker: status.Broker{Connected: true, URL: "tcp://broker:1883"},
		Buses:  []status.Bus{{Name: "line1", Port: "/dev/ttyUSB0", Protocol: "rtu", Up: true, Load: 0.25}},
	}}
	p.commands = make(chan point.Command, 100)
	p.exchanges = make(chan status.Exchange, 1000)
	line := &site.Bus{}
	for _, d := range devices {
		device := &drivers.Device{Info: d}
		for _, info := range d.Points {
			device.Points = append(device.Points, &drivers.Point{Info: info})
		}
		line.Devices = append(line.Devices, device)
		p.status.Buses[0].Devices = append(p.status.Buses[0].Devices, status.Device{Name: d.Name, Label: d.Label, State: status.Online})
	}
	p.site.Store(&site.Site{Config: &config.Config{}, Buses: []*site.Bus{line}, Devices: devices})
	p.values.Switch(p.Site(), true)
	p.listen(t, "127.0.0.1:0")
	return p
}

func (p *plant) observe(poll point.Poll) { p.values.Of(poll.Device).Update(poll.Samples) }

func (p *plant) listen(t testing.TB, address string) {
	p.configure(func(c *config.Config) { c.HTTPListen = address })
	var err error
	p.server, err = Listen(address, p, p.values, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.server.Close)
}

func (p *plant) Status() status.Gateway {
	p.mu.Lock()
	defer p.mu.Unlock()
	g := p.status
	g.Buses = slices.Clone(g.Buses)
	g.Buses[0].Devices = slices.Clone(g.Buses[0].Devices)
	return g
}

func (p *plant) Healthy() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sick
}

func (p *plant) Site() *site.Site { return p.site.Load() }

// configure does what a reload does.
func (p *plant) configure(change func(*config.Config)) {
	old := p.Site()
	next := &site.Site{Config: new(*old.Config), Buses: old.Buses}
	change(next.Config)
	p.site.Store(next.After(old))
}

func (p *plant) Reject(c point.Command, cause error) point.Result {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log = append(p.log, commandlog.Entry{Device: c.Device, Source: c.Source, Status: point.Rejected, Error: cause.Error()})
	return c.Answer(point.Rejected, cause)
}

func (p *plant) CommandUnder(_ context.Context, c point.Command, meant *site.Site) point.Result {
	if meant != p.Site() {
		return p.Reject(c, errors.New("another site is in force"))
	}
	p.commands <- c
	return c.Answer(point.OK, nil)
}

func (p *plant) CommandLog(commandlog.Filter) ([]commandlog.Entry, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.log), nil
}

func (p *plant) Trace(context.Context) <-chan status.Exchange { return p.exchanges }

func (p *plant) change(change func(*status.Gateway)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.status)
}

func (p *plant) url() string { return "http://" + p.server.address }

func (p *plant) ask(t *testing.T, method, path string) (code int, header http.Header, body string) {
	t.Helper()
	return p.send(t, method, path, "")
}

// send takes headers as names and values in turn.
func (p *plant) send(t *testing.T, method, path, body string, headers ...string) (int, http.Header, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, p.url()+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, response.Header, string(text)
}

func makeDevice(name string, points ...point.Point) *point.Device {
	device := &point.Device{Name: name, Bus: "line1"}
	for i, p := range points {
		p.Index = i
		p.Readable = p.Kind != point.Trigger
		device.Points = append(device.Points, &p)
	}
	return device
}

// manyDevices are named d0, d1… with points p0, p1…
func manyDevices(count, pointsEach int) (devices []*point.Device) {
	points := make([]point.Point, pointsEach)
	for i := range points {
		points[i].Name = fmt.Sprint("p", i)
	}
	for i := range count {
		devices = append(devices, makeDevice(fmt.Sprint("d", i), points...))
	}
	return devices
}

// poll gives values to a device's first points; a null one is a bad sample.
func poll(device *point.Device, at time.Time, values ...point.Value) point.Poll {
	result := point.Poll{Device: device}
	for i, value := range values {
		sample := point.Sample{Point: device.Points[i], Value: value, Time: at}
		if value.IsNull() {
			sample.Reason = point.NoReply
		}
		result.Samples = append(result.Samples, sample)
	}
	return result
}
