package simulation

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"gatewayd/internal/bus"
	"gatewayd/internal/gateway"
	"gatewayd/internal/site"
)

var errKilled = errors.New("the process was killed")

// process is one gateway, with the goroutine that takes its signals.
type process struct {
	*run
	world    *world
	stateDir string
	// gateway is nil until it has started.
	gateway *gateway.Gateway
	// signals is closed for a stop.
	signals chan func(*gateway.Gateway)
}

func (w *world) start() {
	now := w.now()
	life := span{from: now, to: forever}
	r := &run{span: life, stopped: forever, periods: []*period{{span: life, config: w.file, certain: life}}}
	p := &process{run: r, world: w, stateDir: w.disk.folder(), signals: make(chan func(*gateway.Gateway), 4*faultsPerSeed)}
	w.runs = append(w.runs, r)
	w.process = p
	w.notef("start with revision %d", w.file.revision)
	first := w.file
	w.tasks.Go(func() { p.serve(first) })
}

// reload takes nil for a file with an error.
func (w *world) reload(c *config) {
	if p := w.process; p != nil && p.stopped == forever {
		p.signals <- func(g *gateway.Gateway) {
			p.reload(g, &period{config: c}, func() (*site.Site, error) { return p.load(c) })
		}
	}
}

func (w *world) stop() {
	if p := w.process; p != nil && p.stopped == forever {
		p.stopped = w.now()
		close(p.signals)
	}
}

// kill cuts the process off from wire, broker and disk. It is then stopped, and nothing that it does counts.
func (w *world) kill() {
	// The copy must be of one moment.
	w.unlocked(synctest.Wait)
	p := w.process
	if p == nil {
		return
	}
	w.stop()
	p.killed = true
	w.disk.copies++
	if err := os.CopyFS(w.disk.folder(), os.DirFS(p.stateDir)); err != nil && !errors.Is(err, os.ErrNotExist) {
		w.refusef("the state folder cannot be copied: %v", err)
	}
	w.ended(p)
}

// ended closes what the process had open, and starts the next.
func (w *world) ended(p *process) {
	w.notef("the process has ended")
	p.to = w.now()
	w.process = nil
	for _, period := range p.periods {
		period.to = min(period.to, p.to)
		period.certain.to = min(period.certain.to, p.stopped)
	}
	for _, l := range w.lines {
		l.hangUp()
	}
	w.broker.drop(errKilled)
	if !w.over {
		d := w.broker.dice
		w.after(d.between(ms, pick(d, 10*ms, 300*ms, 2*second)), w.start)
	}
}

func (p *process) load(c *config) (*site.Site, error) {
	if c == nil {
		return site.Parse("gatewayd.yaml", []byte("buses: none"))
	}
	p.world.mu.Lock()
	defer p.world.mu.Unlock()
	return c.parse(p.stateDir)
}

func (p *process) serve(first *config) {
	w := p.world
	s, err := p.load(first)
	var g *gateway.Gateway
	if err == nil {
		encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{MessageKey: "message"})
		g, err = gateway.Start(s, gateway.Options{
			Log:  zap.New(zapcore.NewCore(encoder, zapcore.AddSync(p), zap.InfoLevel)),
			Dial: p.dial, Connect: p.connect, Clock: p.wallTime, Boot: p.boot,
			DiskFault: p.diskFault, Random: p.random, NoControlSocket: true,
		})
	}
	if err != nil {
		w.locked(func() { w.refusef("the gateway does not start: %v", err) })
		return
	}
	w.locked(func() {
		p.gateway = g
		p.ready = w.now()
	})
	for signal := range p.signals {
		signal(g)
	}
	// Signals are taken one at a time, so the time for a stop counts from here.
	w.locked(func() { p.stopped = min(w.now(), p.to) })
	g.Stop()
	w.locked(func() {
		if !p.killed {
			w.ended(p)
		}
	})
}

func (p *process) reload(g *gateway.Gateway, next *period, load func() (*site.Site, error)) {
	w := p.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.killed {
		return
	}
	old := p.periods[len(p.periods)-1]
	c := next.config
	next.span = span{from: w.now(), to: forever}
	next.certain = moment(forever)
	if c != nil {
		w.notef("reload to revision %d, trial=%v wayBack=%v", c.revision, next.trial, next.wayBack)
		old.certain.to = w.now()
		p.periods = append(p.periods, next)
	}
	var err error
	reload := g.Reload
	if next.trial {
		reload = g.Try
	}
	w.unlocked(func() { err = reload(load) })
	switch {
	case p.killed:
	case (err == nil) != (c != nil):
		w.refusef("the outcome of a reload is wrong: %v", err)
	case c != nil:
		w.notef("reloaded")
		old.to = w.now()
		next.certain.from = w.now()
	}
}

// Write takes a line of the log.
func (p *process) Write(line []byte) (int, error) {
	p.world.locked(func() {
		if !p.killed {
			p.world.notef("  log: %.300s", strings.TrimSpace(string(line)))
		}
	})
	return len(line), nil
}

func (p *process) wallTime(t time.Time) time.Time {
	w := p.world
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.clock.at(t.Sub(w.clock.zero))
}

// random depends on the time, and not on which goroutine asks first.
func (p *process) random() uint64 {
	return rand.NewPCG(p.world.seed, uint64(p.world.now())).Uint64()
}

func (p *process) dial(_ context.Context, port bus.Port, first bus.Line) (bus.Link, error) {
	w := p.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.killed {
		return nil, errKilled
	}
	// Each name of a port ends in the number of its line.
	return w.lines[port.Address[len(port.Address)-1]-'0'].open(p.run, first)
}
