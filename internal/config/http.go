package config

import (
	"crypto/tls"
)

// PageUser is the user name of the page's login.
const PageUser = "gatewayd"

// HTTP says who may use the status page, and for what.
type HTTP struct {
	// Password is the content of `password_file`, or empty for no login.
	Password Secret
	// Control lets outputs be set on the page.
	Control bool
	// Certificate is nil without TLS.
	Certificate *tls.Certificate
}

// httpDraft is the section while it is read.
type httpDraft struct {
	HTTP
	listen string
	files  TLS
	tls    Place
}

var httpKeys = with(keys[httpDraft]{
	"password_file": func(h *httpDraft, v value) { h.Password = v.secretFile() },
	"control":       func(h *httpDraft, v value) { h.Control = v.boolean().Value },
	"tls": func(h *httpDraft, v value) {
		h.tls = keys[TLS]{"cert": tlsKeys["cert"], "key": tlsKeys["key"]}.read(v, &h.files, "cert", "key")
	},
}, listenKeys("http.listen"), func(h *httpDraft) *string { return &h.listen })

func readHTTP(v value) (listen string, settings HTTP) {
	var h httpDraft
	r := v.r
	before := v.r.problems.Count()
	at := httpKeys.read(v, &h)
	// A value that was refused would seem to be missing.
	if r.problems.Count() == before && at.Has("tls") {
		var err error
		h.Certificate, err = h.files.KeyPair()
		if err != nil {
			r.errorf(h.tls.Key("cert"), "cert and key cannot be used (%v); give a PEM certificate and its private key, with no passphrase", err)
		}
	}
	onTheNetwork := h.listen != "" && !isLoopback(h.listen)
	switch {
	case h.Control && !at.Has("password_file"):
		r.errorf(at.Key("control"), "control lets the page set outputs, so it needs a login; add password_file")
	case !at.Has("listen") && (at.Has("password_file") || at.Has("tls")):
		r.problems.Warnf(at.Key("password_file", "tls"), "the page is off, because http has no listen; add one, as in `listen: 127.0.0.1:8080`")
	case onTheNetwork && at.Has("password_file") && !at.Has("tls"):
		r.problems.Warnf(at.Key("listen"), "the page's password crosses the network unencrypted; add tls with cert and key, or listen on 127.0.0.1")
	}
	return h.listen, h.HTTP
}
