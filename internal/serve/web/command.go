package web

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/point"
)

// output says how a point can be set.
type output struct {
	// Choices is empty for a number or a text.
	Choices []choice `json:"choices,omitempty"`
	Lowest  string   `json:"lowest,omitempty"`
	Highest string   `json:"highest,omitempty"`
}

type choice struct {
	Name string `json:"name"`
	// Value is what the command carries.
	Value string `json:"value"`
}

func outputOf(p *point.Point) *output {
	var o output
	switch {
	case p.Kind == point.Trigger:
		o.Choices = []choice{{"Press", "ON"}}
	case len(p.States) > 0:
		for _, state := range p.States {
			// A command's text is taken for a name before a number, so the name goes unless two states have it.
			c := choice{Name: state.Name, Value: state.Name}
			if slices.ContainsFunc(p.States, func(other point.State) bool { return other != state && other.Name == state.Name }) {
				c.Value = strconv.FormatInt(state.Value, 10)
				c.Name += " (" + c.Value + ")"
			}
			o.Choices = append(o.Choices, c)
		}
	case p.Kind == point.Bit:
		o.Choices = []choice{{"off", "OFF"}, {"on", "ON"}}
	case !p.Lowest.IsNull():
		o.Lowest = p.Lowest.String()
		o.Highest = p.Highest.String()
	}
	return &o
}

// commandHandler takes the JSON of a point's set topic, and answers with that of its result topic.
func commandHandler(backend Backend) http.Handler {
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		inForce := backend.Site()
		if !inForce.Config.HTTP.Control {
			http.Error(w, "Outputs cannot be set here, because http.control is off.", http.StatusForbidden)
			return
		}
		// A browser sends this type to another origin only after asking, which stops one too old to name its origin.
		if !strings.HasPrefix(r.Header.Get("Content-Type"), "application/json") {
			http.Error(w, "A command is application/json.", http.StatusUnsupportedMediaType)
			return
		}
		device, p := findPoint(inForce, r.URL.Query().Get("point"))
		if p == nil {
			http.Error(w, "There is no such point.", http.StatusNotFound)
			return
		}
		payload, err := io.ReadAll(http.MaxBytesReader(w, r.Body, point.MaxCommandSize))
		var c point.Command
		if err == nil {
			c, err = point.ParseCommand(device.Name, p.Name, payload)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		c.Source = "page"
		c.By = clientOf(r).String()
		ctx, cancel := context.WithTimeout(r.Context(), writeTimeout*9/10)
		defer cancel()
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(backend.Command(ctx, c).AppendJSON(nil)) // it fails only when the client has gone
	}))
}
