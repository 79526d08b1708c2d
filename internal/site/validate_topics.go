package site

import (
	"cmp"
	"slices"
	"strings"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
)

// topicCheck finds the faults of a site's own topics and payload.
type topicCheck struct {
	*compiler
	mqtt    *config.MQTT
	devices []*point.Device
	routes  *topic.Routes
	// faulty holds the lines that have an error. One pattern can be wrong for every point.
	faulty map[config.Position]bool
}

// checkTopics also puts the gateway's tags into the topic of its status.
func (c *compiler) checkTopics(site *Site) {
	if c.problems.Count() > 0 {
		return
	}
	t := topicCheck{compiler: c, mqtt: &c.config.MQTT, devices: site.Devices, faulty: map[config.Position]bool{}}
	t.fixStatus()
	ownPatterns := t.checkOwnPatterns()
	t.checkPayload()
	if c.problems.Count() > 0 || !ownPatterns && !slices.ContainsFunc(t.mqtt.Topics[:], func(p topic.Pattern) bool { return p != nil }) {
		return
	}
	t.routes = topic.NewRoutes(t.mqtt.TopicsOf(c.config.ID), site.Devices)
	t.checkCommands()
	t.checkPublished()
}

func (t *topicCheck) fixStatus() {
	if pattern := t.mqtt.Topics[topic.Status]; pattern != nil {
		text, err := pattern.Expand(topic.Subject{ID: t.config.ID, Device: &point.Device{Name: "the gateway", Tags: t.config.Tags}})
		if err != nil {
			t.problems.Errorf(t.mqtt.Lines["status"], "status takes only the gateway's own tags: %v", err)
		}
		t.mqtt.Topics[topic.Status] = topic.Fixed(text)
	}
}

// checkOwnPatterns reports whether any point has one.
func (t *topicCheck) checkOwnPatterns() (found bool) {
	for _, d := range t.devices {
		for _, p := range slices.Concat(d.Points, d.Unreported) {
			for _, kind := range []topic.Kind{topic.Data, topic.Set} {
				if topic.OwnPattern(kind, p) != "" {
					found = true
					t.checkOwnPattern(topic.Use{Kind: kind, Device: d, Point: p})
				}
			}
		}
	}
	return found
}

func (t *topicCheck) checkOwnPattern(use topic.Use) {
	key := keyOf(use)
	text := topic.OwnPattern(use.Kind, use.Point)
	switch _, err := topic.ParsePattern(text); {
	case err != nil:
		t.errorf(use, "%s is %s; %s", key, point.Quote(text), config.ExplainPattern(err))
	case t.mqtt.Format == config.FormatSparkplug:
		t.errorf(use, "Sparkplug fixes its own topics; remove %s, or choose another format", key)
	case use.Kind == topic.Data && t.mqtt.Format == config.FormatDevice:
		t.errorf(use, "under format: device a point has no message of its own; remove topic, or set format: json or plain")
	case use.Kind == topic.Data && (!use.Point.Readable || use.Point.Unreported):
		t.errorf(use, "%s is never published, so topic does nothing; remove it", use.Subject())
	case use.Kind == topic.Set && !use.Point.Writable:
		t.errorf(use, "%s takes no commands, so set_topic does nothing; add writable: true, or remove it", use.Subject())
	}
}

func (t *topicCheck) checkPayload() {
	payload := t.mqtt.Payload
	at := t.mqtt.Lines["payload"]
	if payload == nil {
		return
	}
	for name := range payload.Tags() {
		given := slices.ContainsFunc(t.devices, func(d *point.Device) bool {
			return d.Tags[name] != "" || t.mqtt.Format == config.FormatJSON && slices.ContainsFunc(d.Points, func(p *point.Point) bool { return p.Tags[name] != "" })
		})
		if !given && len(t.devices) > 0 {
			t.problems.Errorf(at, "payload has <tags.%s>, but nothing that it is sent for has that tag; add it to tags, or correct the name", name)
		}
	}
	reading := topic.Value
	if t.mqtt.Format == config.FormatDevice {
		reading = topic.Values
	}
	if _, ok := payload.Path(reading, topic.Subject{}); t.mqtt.HomeAssistant && !ok {
		t.problems.Errorf(at, "Home Assistant cannot find the reading in this payload; let %v stand alone under a key that is the same for every sample, or remove home_assistant", reading)
	}
}

func (t *topicCheck) checkCommands() {
	writable := map[string]topic.Use{}
	for use := range t.routes.Patterned() {
		if !use.Point.Writable {
			continue
		}
		text, err := t.routes.Expand(topic.Set, use.Device, use.Point)
		other, taken := writable[text]
		switch {
		case err != nil:
			t.errorf(use, "%s: %v", keyOf(use), err)
		case taken:
			t.errorf(t.blamed(use, other), "%s and %s would both take commands on %s; put <device> and <point> in the pattern", other.Subject(), use.Subject(), point.Quote(text))
		case t.routes.UsualSet() != "" && strings.HasPrefix(text, t.routes.UsualSet()):
			t.errorf(use, "set_topic is among the usual topics of commands, %s#; choose one outside them", t.routes.UsualSet())
		}
		writable[text] = use
	}
	for _, filter := range t.routes.Filters() {
		if t.routes.OverlapsUsual(filter) {
			for use := range t.routes.Patterned() {
				t.errorf(use, "set_topic needs a subscription to %s, which could also bring the usual commands, a second time; begin each set_topic with a fixed level", filter)
				return
			}
		}
	}
}

func (t *topicCheck) checkPublished() {
	seen := map[string]topic.Use{}
	for use := range t.routes.Published(t.devices) {
		text, err := t.routes.Expand(use.Kind, use.Device, use.Point)
		if err != nil && (use.Kind != topic.Result || use.Point != nil) {
			t.errorf(use, "%s: %v", keyOf(use), err)
		}
		if err != nil {
			continue
		}
		if device, name, obeyed := t.routes.Command(text); obeyed {
			d := t.routes.Device(device)
			t.errorf(t.blamed(use, topic.Use{Kind: topic.Set, Device: d, Point: t.routes.Point(d, name)}),
				"the gateway would publish %v of %s on %s, and obey it as a command; give commands topics of their own", use.Kind, use.Subject(), point.Quote(text))
		}
		if t.mqtt.HomeAssistant && homeAssistantUses(text) {
			t.errorf(use, "%v of %s would go to %s, which is for Home Assistant's own status or its discovery; choose another topic", use.Kind, use.Subject(), point.Quote(text))
		}
		other, taken := seen[text]
		if !taken {
			seen[text] = use
		} else if fix := t.sharing(use, other); fix != "" {
			t.errorf(t.blamed(use, other), "%v of %s and %v of %s would share the topic %s; %s", other.Kind, other.Subject(), use.Kind, use.Subject(), point.Quote(text), fix)
		}
	}
}

// homeAssistantUses reports whether a message on this topic would ask the gateway to announce itself, or pass for an announcement.
func homeAssistantUses(name string) bool {
	return name == "homeassistant/status" || strings.HasPrefix(name, "homeassistant/") && strings.HasSuffix(name, "/config")
}

// sharing returns the fix if consumers could not tell two uses of one topic apart.
func (t *topicCheck) sharing(a, b topic.Use) (fix string) {
	isSample := func(use topic.Use) bool { return use.Kind == topic.Data || use.Kind == topic.History }
	payload := t.mqtt.Payload
	switch {
	case a.Kind == topic.Result && b.Kind == topic.Result:
		return ""
	case a.Kind == b.Kind && !isSample(a):
		return "put <device> in the pattern"
	case !isSample(a) || !isSample(b):
		return "give each kind of message its own pattern"
	case a.Device != b.Device && !payload.Has(topic.Device):
		return "put <device> in the pattern, or in mqtt.payload"
	case a.Point != nil && a.Point.Name != b.Point.Name && !payload.Has(topic.Point):
		return "put <point> in the pattern, or in mqtt.payload"
	case t.mqtt.HomeAssistant:
		return "Home Assistant needs a topic for each, with only the newest sample on it; change the pattern, or remove home_assistant"
	case a.Kind != b.Kind && t.mqtt.Format == config.FormatPlain:
		return "under format: plain history is JSON, and needs a topic of its own"
	case a.Kind != b.Kind && payload != nil && !payload.Has(topic.TS, topic.UnixMS, topic.Unix):
		return "an old sample would pass for the newest; put <ts> or <unix_ms> in mqtt.payload"
	default:
		return ""
	}
}

// blamed chooses of two uses the one whose pattern the user is likelier to have to change.
func (t *topicCheck) blamed(a, b topic.Use) topic.Use {
	if topic.OwnPattern(a.Kind, a.Point) == "" && (topic.OwnPattern(b.Kind, b.Point) != "" || t.mqtt.Topics[a.Kind] == nil) {
		return b
	}
	return a
}

func keyOf(use topic.Use) string {
	switch {
	case topic.OwnPattern(use.Kind, use.Point) == "":
		return use.Kind.String()
	case use.Kind == topic.Set:
		return "set_topic"
	default:
		return "topic"
	}
}

// errorf names the line of a use's pattern, once.
func (t *topicCheck) errorf(use topic.Use, format string, arguments ...any) {
	const mostErrors = 100
	if len(t.faulty) >= mostErrors {
		return
	}
	at := t.mqtt.Lines[use.Kind.String()]
	if topic.OwnPattern(use.Kind, use.Point) != "" {
		at = t.placeOf(use.Device, use.Point, keyOf(use))
	}
	at = cmp.Or(at, config.Position{File: t.config.Path, Line: 1})
	if !t.faulty[at] {
		t.faulty[at] = true
		t.problems.Errorf(at, format, arguments...)
	}
}
