package config

import (
	"net/netip"
)

// Share configures the Modbus TCP server of a bus.
type Share struct {
	// Listen is empty unless other masters may read the bus.
	Listen string
	// Write lets their writes become commands: from the networks in From, or with none from anyone who can connect.
	Write bool
	From  []netip.Prefix
}

var shareKeys = with(keys[Share]{
	"write": func(s *Share, v value) { s.Write = v.boolean().Value },
	"from": func(s *Share, v value) {
		for _, item := range v.oneOrMore() {
			s.From = append(s.From, parsed(item, parseNetwork).Value)
		}
	},
}, listenKeys("share.listen"), func(s *Share) *string { return &s.Listen })

func readShare(v value) (s Share) {
	switch at := shareKeys.read(v, &s); {
	case at.Has("from") && !s.Write:
		v.r.errorf(at.Key("from"), "from lists the masters that may write, and does not limit reads; add write: true, or remove from")
	case s.Write && !at.Has("listen"):
		v.r.errorf(at.Key("write"), "write needs listen, the address that other masters connect to")
	case s.Write && len(s.From) == 0 && s.needsFrom(at):
		v.r.errorf(at.Key("from", "write"), "Modbus TCP has no login, so anyone on the network could move outputs; list the masters that may write, as in `from: [192.168.1.20]`")
	}
	return s
}

// MayWrite reports whether a master at this address may write.
func (s Share) MayWrite(master netip.Addr) bool {
	for _, network := range s.From {
		if network.Contains(master.Unmap().WithZone("")) {
			return s.Write
		}
	}
	return s.Write && len(s.From) == 0
}

func parseNetwork(text string) (netip.Prefix, string) {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()), ""
	}
	network, err := netip.ParsePrefix(text)
	return network.Masked(), unless(err == nil, "write an address or a network, as in 192.168.1.20 or 192.168.1.0/24; a host's name will not do")
}

func (s Share) needsFrom(at Place) bool {
	return at.Has("from") || s.Listen != "" && !isLoopback(s.Listen)
}
