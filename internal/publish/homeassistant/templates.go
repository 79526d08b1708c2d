package homeassistant

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
)

// view is what a Jinja template makes of a point's value.
type view struct {
	// expression is in terms of v, which is none for a bad sample. Home Assistant takes none for "unknown".
	expression string
	// takesEmpty says that the entity would take an empty result for its new state, where others ignore it.
	takesEmpty bool
}

var (
	quality = view{expression: "'offline' if v is none else 'online'"}
	numeric = view{expression: "v"}
	text    = view{expression: "v", takesEmpty: true}
)

// within shows a value outside a number entity's limits as unknown. Home Assistant
// would ignore it, and go on showing the one before.
func within(lowest, highest float64) view {
	return view{expression: fmt.Sprintf("v if v is not none and %v <= v <= %v else none", point.Float(lowest), point.Float(highest))}
}

// oneOf shows a third value of a switch as unknown, for the same reason.
func oneOf(off, on int64) view {
	return view{expression: fmt.Sprintf("{%[1]d: %[1]d, %[2]d: %[2]d}.get(v)", off, on)}
}

func option(states []point.State) view {
	return view{expression: stateTable(states, "%[1]d: %[2]s") + ".get(v)"}
}

// stateOrNumber is for a plain sensor: one of class enum would ignore an unlisted value.
func stateOrNumber(states []point.State) view {
	return view{expression: stateTable(states, "%[1]d: %[2]s") + ".get(v, v)", takesEmpty: true}
}

// optionCommand sends the chosen state's number, since its name may have been changed to suit.
func optionCommand(states []point.State) string {
	return "{{ " + stateTable(states, "%[2]s: %[1]d") + "[value] }}" + numberSuffix(states)
}

// numberSuffix keeps a number from being taken for a state that is named like one.
func numberSuffix(states []point.State) string {
	for _, state := range states {
		if _, err := strconv.ParseInt(strings.TrimSpace(state.Name), 10, 64); err == nil {
			return "e0"
		}
	}
	return ""
}

// quotedCommand keeps a text that is empty, or looks like JSON, a text.
const quotedCommand = `{"value": {{ value | tojson }} }`

// template renders a view of a point from a message on its data topic.
func (a *announcer) template(d *point.Device, p *point.Point, v view) string {
	value, doubted := a.locate(d, p)
	holds := ""
	otherwise := ""
	if a.byDevice() {
		holds = literal(p.Name) + " in " + value
		value = value + "[" + literal(p.Name) + "]"
	}
	if doubted != "" && p.IsTotal() {
		value = fmt.Sprintf("none if %s else %s", doubted, value)
	}
	shown := fmt.Sprintf("{%% set v = %s %%}{{ %s }}", value, v.expression)
	if holds == "" {
		return shown
	}
	// A poll may hold only some of the device's points; the others must stay as they are.
	if v.takesEmpty {
		otherwise = "{% elif this is defined %}{{ this.state }}"
	}
	return fmt.Sprintf("{%% if %s %%}%s%s{%% endif %%}", holds, shown, otherwise)
}

// locate returns expressions for a message's value (or values), and for whether the point's sample is not good.
// Where a message cannot say that, doubted is empty, and an uncertain total is published without its value.
func (a *announcer) locate(d *point.Device, p *point.Point) (value, doubted string) {
	payload := a.env.MQTT.Payload
	switch {
	case a.env.MQTT.Format == config.FormatPlain:
		return plainValue(p) + " if value else none", ""
	case payload != nil:
		return locateIn(payload, topic.Subject{ID: a.env.ID, Device: d, Point: p})
	case a.byDevice():
		return "value_json['values']", literal(p.Name) + " in value_json.get('faults', {})"
	case p.Kind == point.Text:
		return "value_json.get('text')", ""
	default:
		return "value_json.get('value')", "value_json['quality'] != 'good'"
	}
}

// locateIn is locate for a site's own payload, in which `check` has made sure of the value.
func locateIn(payload *topic.Payload, s topic.Subject) (value, doubted string) {
	find := func(field topic.Field, form string) string {
		steps, found := payload.Path(field, s)
		if !found {
			return ""
		}
		path := "value_json"
		for _, step := range steps {
			if step.Index < 0 {
				path += "[" + literal(step.Key) + "]"
			} else {
				path += fmt.Sprintf("[%d]", step.Index)
			}
		}
		return fmt.Sprintf(form, path, literal(s.Point.Name))
	}
	return cmp.Or(find(topic.Value, "%[1]s"), find(topic.Values, "%[1]s")),
		cmp.Or(find(topic.Quality, "%[1]s != 'good'"), find(topic.Reason, "%[1]s"), find(topic.Faults, "%[2]s in (%[1]s or {})"))
}

func plainValue(p *point.Point) string {
	switch {
	case p.Kind == point.Text:
		return "value"
	case p.Form == point.FormFloat:
		return "value | float"
	default:
		return "value | int"
	}
}

// stateTable makes a Jinja dictionary, each entry from a state's value and its name.
func stateTable(states []point.State, entry string) string {
	entries := stateNames(states)
	for i, name := range entries {
		entries[i] = fmt.Sprintf(entry, states[i].Value, literal(name))
	}
	return "{" + strings.Join(entries, ", ") + "}"
}

// stateNames returns the names as Home Assistant can hold them. It trims what a
// template gives, keeps some words for itself, and needs options to differ.
func stateNames(states []point.State) []string {
	names := make([]string, len(states))
	uses := map[string]int{}
	for i, state := range states {
		names[i] = strings.TrimFunc(state.Name, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
		uses[names[i]]++
	}
	for i, name := range names {
		if uses[name] > 1 || slices.Contains([]string{"", "none", "unknown", "unavailable"}, strings.ToLower(name)) {
			for uses[names[i]] > 0 {
				names[i] = strings.TrimSpace(fmt.Sprintf("%s (%d)", names[i], states[i].Value))
			}
		}
	}
	return names
}

// literal quotes any text as a Jinja string, with nothing in it that could end the string or the tag.
func literal(s string) string {
	var quoted strings.Builder
	for _, r := range s {
		switch {
		case unicode.IsLetter(r), unicode.IsDigit(r), strings.ContainsRune(" _-().,", r):
			quoted.WriteRune(r)
		case r <= 0xFFFF:
			fmt.Fprintf(&quoted, `\u%04x`, r)
		default:
			fmt.Fprintf(&quoted, `\U%08x`, r)
		}
	}
	return "'" + quoted.String() + "'"
}
