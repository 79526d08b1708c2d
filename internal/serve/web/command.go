package web

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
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
			o.Choices = append(o.Choices, choiceOf(p, state))
		}
	case p.Kind == point.Bit:
		o.Choices = []choice{{"off", "OFF"}, {"on", "ON"}}
	case !p.Lowest.IsNull():
		o.Lowest = p.Lowest.String()
		o.Highest = p.Highest.String()
	}
	return &o
}

func choiceOf(p *point.Point, state point.State) choice {
	// A command's text is taken for a name before a number, so the name goes unless two states have it.
	c := choice{Name: state.Name, Value: state.Name}
	if slices.ContainsFunc(p.States, func(other point.State) bool { return other != state && other.Name == state.Name }) {
		c.Value = strconv.FormatInt(state.Value, 10)
		c.Name += " (" + c.Value + ")"
	}
	return c
}

// order is a command to one point, with the site that gives its names their meaning.
type order struct {
	point.Command
	site   *site.Site
	device *drivers.Device
}

func (o order) setting() (drivers.Setting, error) {
	settings, err := o.device.Check(o.Values)
	if err != nil {
		return drivers.Setting{}, err
	}
	return settings[0], nil
}

// confirmedBy says why the order is not what a token's question asked about, or returns nil.
func (o order) confirmedBy(given token) error {
	if err := given.checkRun(); err != nil {
		return err
	}
	// The value was good at the question, so a fault in it is a change too.
	setting, err := o.setting()
	if err != nil || tokenOf(o.site, o.device, setting) != given {
		return errChanged
	}
	return nil
}

// commandHandler needs the token of a question, and answers with the JSON of a result topic.
func commandHandler(backend Backend) http.Handler {
	return orderHandler(backend, func(w http.ResponseWriter, r *http.Request, o order) {
		ctx, cancel := context.WithTimeout(r.Context(), writeTimeout*9/10)
		defer cancel()
		var result point.Result
		if err := o.confirmedBy(token(r.URL.Query().Get("token"))); err != nil {
			result = backend.Reject(o.Command, err)
		} else {
			result = backend.CommandUnder(ctx, o.Command, o.site)
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(result.AppendJSON(nil)) // it fails only when the client has gone
	})
}

// orderHandler takes the JSON of a point's set topic, from the page alone.
func orderHandler(backend Backend, serve func(http.ResponseWriter, *http.Request, order)) http.Handler {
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
		info, p := findPoint(inForce, r.URL.Query().Get("point"))
		if p == nil {
			http.Error(w, "There is no such point.", http.StatusNotFound)
			return
		}
		device, _ := inForce.Find(info.Name) // it has just been found there
		payload, err := io.ReadAll(http.MaxBytesReader(w, r.Body, point.MaxCommandSize))
		var c point.Command
		if err == nil {
			c, err = point.ParseCommand(info.Name, p.Name, payload)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		c.Source = "page"
		c.By = clientOf(r).String()
		serve(w, r, order{Command: c, site: inForce, device: device})
	}))
}
