package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"hash/maphash"
	"net/http"
	"net/netip"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"gatewayd/internal/config"
)

const (
	wrongLoginDelay  = time.Second
	longestLoginWait = 3 * time.Second
)

// logins checks passwords. The attempts of one address take turns, and a wrong one keeps
// its turn for wrongLoginDelay. So guesses are slow even if they are sent together.
type logins struct {
	log  *zap.Logger
	seed maphash.Seed
	// turns is shared out among addresses by their hash, which bounds both memory and the guesses of many addresses.
	turns [64]chan struct{}
}

func newLogins(log *zap.Logger) *logins {
	sampled := zap.WrapCore(func(core zapcore.Core) zapcore.Core { return zapcore.NewSamplerWithOptions(core, time.Minute, 3, 0) })
	l := &logins{log: log.WithOptions(sampled), seed: maphash.MakeSeed()}
	for i := range l.turns {
		l.turns[i] = make(chan struct{}, 1)
	}
	return l
}

// admit reports whether a request may go on. If not, it has answered it.
func (l *logins) admit(w http.ResponseWriter, r *http.Request, password config.Secret) bool {
	if password == "" {
		return true
	}
	user, given, tried := r.BasicAuth()
	if tried {
		turn := l.turnOf(clientOf(r))
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
		case <-time.After(longestLoginWait):
			http.Error(w, "Too many wrong logins. Try again later.", http.StatusTooManyRequests)
			return false
		}
		want := sha256.Sum256([]byte(password))
		got := sha256.Sum256([]byte(given))
		if subtle.ConstantTimeCompare(want[:], got[:]) == 1 && user == config.PageUser {
			return true
		}
		l.log.Warn("wrong login on the status page", zap.Stringer("from", clientOf(r)))
		time.Sleep(wrongLoginDelay)
	}
	// If the password changes under an open page, its script must hear of it, and a prompt would hold the answer back.
	if !tried || r.Header.Get("X-Requested-With") == "" {
		w.Header().Set("WWW-Authenticate", `Basic realm="gatewayd", charset="UTF-8"`)
	}
	http.Error(w, "Log in as "+config.PageUser+", with the password in http.password_file.", http.StatusUnauthorized)
	return false
}

func (l *logins) turnOf(client netip.Addr) chan struct{} {
	// One IPv6 host may have a whole /64.
	network, _ := client.Prefix(min(client.BitLen(), 64))
	return l.turns[maphash.Comparable(l.seed, network)%uint64(len(l.turns))]
}

func clientOf(r *http.Request) netip.Addr {
	client, _ := netip.ParseAddrPort(r.RemoteAddr) // the listener is TCP
	return client.Addr().Unmap()
}
