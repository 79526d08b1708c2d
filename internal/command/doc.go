// Package command carries each write from its cause to its result. Every write passes through it.
//
//	command, share ─┐
//	fail-safe, on_connect, refresh, pulse ─┴─▶ queue ─▶ frames ─▶ gate ─▶ wire
//	          ▲                                                     │
//	          └──────────────── record of each place ◀──────────────┘
//
// Everything goes by stations and places, never by the names of devices and points. So a reload has nothing to carry over.
//
//	dispatcher.go  takes a command; request.go checks it, and triggerids.go knows a repeated id
//	station.go     the ports and their stations; switch.go puts a site in force on them
//	queue.go       holds a request until it is its station's next; turn.go chooses among the stations
//	steps.go       adds `before` and `after`; frames.go reads what the frames need, and carry.go minds their other bits
//	compare.go     leaves out what the device holds already
//	gate.go        judges the frames; interlock.go judges `allow`, on what inputs.go gives
//	write.go       sends them once; readback.go reads them back; results.go tells the result
//	record.go      what has been written where, by whom and with what outcome
//
// The rules look at the record, and remember nothing: rule.go, failsafe.go with link.go and safenames.go, onconnect.go, refresh.go,
// and pulse.go with pulsestart.go, pulsefile.go and lastread.go. One lock guards it all, and nothing waits under it.
package command
