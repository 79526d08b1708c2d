package web

import (
	"slices"

	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
)

// commandPage is one page of the command log, newest first.
type commandPage struct {
	paging
	Entries []commandlog.Entry `json:"entries"`
	Error   string             `json:"error,omitempty"`
}

// makeCommandPage reads files. So it is no part of a view, which a slow disk must not hold up.
func makeCommandPage(backend Backend, q query) commandPage {
	entries, err := backend.CommandLog(commandlog.Filter{Device: q.device})
	entries = slices.DeleteFunc(entries, func(e commandlog.Entry) bool { return q.problems && e.Status == point.OK })
	slices.Reverse(entries)
	p := commandPage{paging: pageOf(len(entries), q.page)}
	from, to := p.bounds()
	p.Entries = append([]commandlog.Entry{}, entries[from:to]...)
	if err != nil {
		p.Error = "The log cannot be read in full: " + err.Error()
	}
	return p
}
