package web

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/values"
)

// question is what the page asks before a command.
type question struct {
	Text string `json:"text"`
	// Written is the value in words, for the result. It is empty for a trigger, and where only the device can tell.
	Written string `json:"written,omitempty"`
	// Token goes back with the command.
	Token token `json:"token"`
}

// questionHandler takes what commandHandler does, and writes nothing.
func questionHandler(backend Backend, table *values.Table) http.Handler {
	return orderHandler(backend, func(w http.ResponseWriter, _ *http.Request, o order) {
		setting, err := o.setting()
		if err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		}
		q := wordQuestion(o.device.Info, setting, table.Of(o.device.Info).Latest(setting.Point.Info.Index))
		q.Token = tokenOf(o.site, o.device, setting)
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(q) // it fails only when the client has gone
	})
}

func wordQuestion(device *point.Device, setting drivers.Setting, latest point.Sample) question {
	p := setting.Point.Info
	target := device.Name + "/" + p.Name
	if p.Kind == point.Trigger {
		return question{Text: fmt.Sprintf("Press %s?", target)}
	}
	q := question{Text: fmt.Sprintf("Set %s to %s?", target, wordsFor(setting))}
	if _, known := setting.Bits(); known {
		q.Written = wordsFor(setting)
	} else {
		q.Text += " The device's scale factor may round it."
	}
	if !latest.Value.IsNull() {
		q.Text += fmt.Sprintf(" It is %s now.", inWords(p, latest.Value))
	}
	return q
}

// wordsFor gives a setting's value as it is written.
func wordsFor(setting drivers.Setting) string { return inWords(setting.Point.Info, setting.Written()) }

func inWords(p *point.Point, v point.Value) string {
	if p.Kind == point.Text {
		return "“" + v.String() + "”"
	}
	for _, state := range p.States {
		if v.Compare(point.Int(state.Value)) == 0 {
			return choiceOf(p, state).Name
		}
	}
	switch {
	case p.Kind != point.Bit:
		return strings.TrimSpace(v.String() + " " + p.Unit)
	case v.Float() == 0:
		return "off"
	default:
		return "on"
	}
}
