package bus

// A slave with the quirk AnySlave signs its replies with another address. Without transaction ids, its reply could
// pass for anybody's. So while it has a request pending, the requests of all others are Held.

// Exclusive reports whether an unanswered request keeps all other slaves from being asked, until its late limit.
func (l Line) Exclusive() bool { return l.Quirks.Has(AnySlave) && !l.Numbered() }

// signature is the address that such a slave mostly signs with, by a running majority vote.
// Once there is one, a frame with another is taken for that of a stranger.
type signature struct {
	// used means that the slave has signed with another address than its own.
	used    bool
	address uint8
	lead    int
}

func (s *signature) accepts(address uint8) bool {
	const greatestLead = 8
	s.used = true
	switch {
	case address == s.address:
		s.lead = min(s.lead+1, greatestLead)
	case s.lead > 0:
		s.lead--
		return false
	default:
		s.address = address
	}
	return true
}

// sender returns whose a whole frame is, given who it is signed by. It is not known if it fits two slaves' requests.
func (b *Bus) sender(signed Station, reply shape) (from Station, known bool) {
	i := b.pending.oldestExclusiveFor(signed, reply)
	if i < 0 && b.pending.oldestFor(signed, reply) < 0 {
		// Nobody awaits it, so it may be one too many from any slave that signs so.
		for _, s := range b.steps {
			if s.signature.used && s.signature.address == signed.Slave {
				s.heardAt = b.heardAt
				s.surplus()
			}
		}
	}
	if i < 0 || b.pending.requests[i].station == signed {
		return signed, true
	}
	if b.pending.oldestFor(signed, reply) >= 0 {
		return signed, false
	}
	from = b.pending.requests[i].station
	if b.steps[from].signature.accepts(signed.Slave) {
		return from, true
	}
	return signed, true
}
