// Package commandlog keeps every command and its result in the state folder, within a bound.
package commandlog

import (
	"strings"
	"time"

	"gatewayd/internal/point"
)

// Entry is one command with its result. Its texts are cut to a line's length.
type Entry struct {
	Time   Time   `json:"ts"`
	Device string `json:"device"`
	// Values is what was asked of each point.
	Values map[string]string `json:"values"`
	Status point.Status      `json:"status"`
	Source string            `json:"source"`
	ID     string            `json:"id,omitempty"`
	Error  string            `json:"error,omitempty"`
	By     string            `json:"by,omitempty"`
}

// Time is written as in every payload.
type Time struct{ time.Time }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	return []byte(`"` + t.UTC().Format(point.TimeLayout) + `"`), nil
}

const (
	longestText = 256
	// mostUnsentValues bounds the entry of a command that was not sent, whose names may be anything.
	mostUnsentValues = 16
)

func cut(text string) string {
	if len(text) > longestText {
		return strings.ToValidUTF8(text[:longestText], "") + "…"
	}
	return text
}

func newEntry(c point.Command, result point.Result, sent bool) Entry {
	e := Entry{
		Time: Time{result.Time}, Device: cut(c.Device), Values: map[string]string{}, Status: result.Status,
		Source: c.Source, ID: cut(c.ID), Error: cut(result.Error), By: cut(c.By),
	}
	if len(c.Values) == 0 && c.Point != "" {
		// The payload could not be read.
		e.Values[cut(c.Point)] = ""
	}
	for _, a := range c.Values {
		if sent || len(e.Values) < mostUnsentValues {
			e.Values[cut(a.Point)] = cut(a.Value)
		}
	}
	return e
}

// Filter chooses entries. What it leaves empty matches all.
type Filter struct {
	Device, Point string
	Since         time.Time
}

func (f Filter) matches(e Entry) bool {
	hasPoint := f.Point == ""
	for name := range e.Values {
		hasPoint = hasPoint || strings.EqualFold(name, f.Point)
	}
	hasDevice := f.Device == "" || strings.EqualFold(e.Device, f.Device)
	return hasPoint && hasDevice && !e.Time.Before(f.Since)
}
