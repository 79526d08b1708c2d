package bus

// Station is one slave of a port. With other line settings or in another framing, the same address is another slave.
// Stop bits do not count, since a receiver looks only at the first.
type Station struct {
	Slave    uint8    `json:"slave"`
	Protocol Protocol `json:"protocol"`
	NoCRC    bool     `json:"no_crc,omitzero"`
	// These are zero on a socket, where they only say how long the wire takes.
	Baud     int    `json:"baud,omitzero"`
	DataBits int    `json:"data_bits,omitzero"`
	Parity   Parity `json:"parity,omitzero"`
}

// Station returns the slave that hears an address on this port, under some line settings.
func (p Port) Station(line Line, slave uint8) Station {
	station := Station{Slave: slave, Protocol: line.Protocol, NoCRC: line.NoCRC}
	if !p.Socket() {
		station.Baud = line.Baud
		station.DataBits = line.DataBits
		station.Parity = line.Parity
	}
	return station
}

// stationOf is for replies. One can be heard under another parity than its request had, so only the speed tells them apart.
func (b *Bus) stationOf(line Line, slave uint8) Station {
	return b.port.Station(Line{Protocol: line.Protocol, NoCRC: line.NoCRC, Baud: line.Baud}, slave)
}
