package poller_test

import (
	"fmt"
	"testing"
	"time"

	"gatewayd/internal/bus/bustest"
	"gatewayd/internal/tools/sim"
)

func TestASpellOfDamagedRepliesTeachesNoHole(t *testing.T) {
	damages := map[string]func([]byte) []byte{
		"checksum":   func(reply []byte) []byte { return append(reply[:len(reply)-1], ^reply[len(reply)-1]) },
		"cut short":  func(reply []byte) []byte { return reply[:4] },
		"wrong size": func(reply []byte) []byte { return sim.WithCRC(1, reply[1], 8, 0, 0, 0, 0, 0, 0, 0, 0) },
	}
	for name, damage := range damages {
		for _, addresses := range [][]int{{0, 1, 2}, {0, 100}, {0, 1, 100, 101}} {
			for _, spell := range []int{700, 2300, 4400, 9700} {
				for _, from := range []time.Duration{0, 5 * time.Second} {
					t.Run(fmt.Sprint(name, addresses, " ", spell, " ", from), func(t *testing.T) {
						recoversFromDamage(t, addresses, damage, from, time.Duration(spell)*time.Millisecond)
					})
				}
			}
		}
	}
}

func recoversFromDamage(t *testing.T, addresses []int, damage func([]byte) []byte, from, spell time.Duration) {
	onBench(t, "devices: ["+generic(1, "1s", inputs(addresses...))+"]", []sim.Device{marked(1, upTo(102)...)}, func(b *bench) {
		begin := time.Now().Add(from)
		end := begin.Add(spell)
		b.spoil(func(reply *bustest.Transmission) {
			if now := time.Now(); !now.Before(begin) && now.Before(end) && reply.Bytes != nil {
				reply.Bytes = damage(reply.Bytes)
			}
		})
		time.Sleep(from + spell + 3*time.Second)
		for _, a := range addresses {
			took := time.Hour
			for _, s := range b.samples(fmt.Sprint("s1/r", a)) {
				if s.Time.After(end) && !s.Reason.Bad() {
					took = min(took, s.Time.Sub(end))
				}
			}
			// A device that went offline is sought once a second, and must then be proven.
			if took > time.Second+600*time.Millisecond {
				b.Errorf("r%d was good %s after the line", a, took)
			}
		}
	})
}
