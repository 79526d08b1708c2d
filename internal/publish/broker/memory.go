package broker

import "github.com/mochi-mqtt/server/v2/packets"

// The library builds the data of its own tests in every program that uses it: a third of an idle gateway's heap.
func init() { packets.TPacketData = nil }
