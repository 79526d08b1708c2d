package main

import (
	"net"
	"slices"
	"time"
)

const roundTrip = 50 * time.Millisecond

// distantBroker offers a broker more messages than the default window lets through, with and without a wider one.
func distantBroker(r *run) {
	usual := measureSite(r, siteRun{mqtt: "format: json", points: 4_000, interval: time.Second, distant: true})
	r.note("live messages delivered with the default window", perSecond, usual.rate)
	site := siteRun{mqtt: "format: json, max_inflight: 1500", points: 2_500, interval: 100 * time.Millisecond, distant: true}
	wide := measureSite(r, site)
	r.atLeast("of 25000 a second, with max_inflight: 1500", perSecond, 20_000, wide.rate)
	r.note("share of a core", percent, 100*wide.cores)
	site.bare = true
	r.atLeast("the same to a bare receiver", perSecond, 20_000, measureSite(r, site).rate)
}

// delayedRelay returns the URL of a relay that adds half the round trip in each direction.
func delayedRelay(r *run, target string) string {
	return serve(r, func(near net.Conn) {
		far, err := net.Dial("tcp", target)
		if err != nil {
			_ = near.Close()
			return
		}
		go passLate(near, far)
		passLate(far, near)
	})
}

func passLate(from, to net.Conn) {
	type piece struct {
		data []byte
		due  time.Time
	}
	onTheWay := make(chan piece, 1<<14)
	defer close(onTheWay)
	go func() {
		defer to.Close()
		for p := range onTheWay {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data) // a broken connection ends the other direction
		}
	}()
	for buffer := make([]byte, 64<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		onTheWay <- piece{data: slices.Clone(buffer[:n]), due: time.Now().Add(roundTrip / 2)}
	}
}
