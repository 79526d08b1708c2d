package simulation

import (
	"context"
	"errors"
	"fmt"

	"gatewayd/internal/bus"
)

// masterWrite is a write of another master, through share.
type masterWrite struct {
	// register is the first that is written. A master knows no speeds, so the write may go to either station with that address.
	register
	words []uint16
	// status is what the answer stands for, and answered when it came.
	status, text string
	answered     instant
	// unfit means that the gateway takes no write to just these registers.
	unfit bool
}

// writeAsMaster does as an HMI would: it changes one point of a word, and writes the word.
func (c *controller) writeAsMaster() {
	w := c.world
	p := w.process
	dev := pick(c.dice, w.file.devices...)
	output := dev.drawPoint(c.dice, (*point).writable)
	first := register{station: dev.station, table: output.table, address: output.address}
	word := w.shows(first)&^output.mask | output.drawCount(c.dice)<<output.shift()
	if c.dice.oneIn(4) {
		word = pick(c.dice, output.word, 2, 3) & first.whole().mask
	}
	write := &masterWrite{register: first, words: []uint16{word}, answered: forever}
	if c.dice.oneIn(5) {
		write.words = append(write.words, w.shows(first.plus(1)))
	}
	if p == nil || p.gateway == nil || p.stopped != forever {
		return
	}
	request := bus.Request{Slave: uint8(dev.slave), Function: bus.WriteRegisters, Address: uint16(first.address), Values: write.words}
	if first.table == coil {
		request.Function = bus.WriteCoils
	}
	c.count++
	cmd := &command{id: fmt.Sprint("master", c.count), master: write, run: p.run, received: w.now()}
	w.commands = append(w.commands, cmd)
	w.notef("%s writes %v = %#x", cmd.id, first, write.words)
	busName := w.file.ports[dev.line].name
	w.tasks.Go(func() {
		// The server of share gives a write this long.
		ctx, cancel := context.WithTimeout(context.Background(), 5*second)
		defer cancel()
		err := p.gateway.WriteAsMaster(ctx, busName, cmd.id, request)
		w.locked(func() {
			if !p.killed {
				write.answer(err, w.now())
				w.notef("  %s is answered: %s %v", cmd.id, write.status, err)
			}
		})
	})
}

// answer follows the table of exceptions in docs/outputs.md.
func (mw *masterWrite) answer(err error, now instant) {
	mw.answered = now
	mw.text = fmt.Sprint(err)
	mw.unfit = errors.Is(err, bus.ErrUnsupported) || errors.Is(err, bus.IllegalAddress) || errors.Is(err, bus.ErrNoSuchSlave)
	switch {
	case err == nil:
		mw.status = "ok"
	case mw.unfit, errors.Is(err, bus.IllegalValue):
		mw.status = "rejected"
	case errors.Is(err, bus.DeviceFailure):
		mw.status = "failed"
	default:
		mw.status = "unknown"
	}
}
