package topic

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"gatewayd/internal/point"
)

// Routes finds what a topic means for a set of devices. It is not for two goroutines at once.
type Routes struct {
	Topics
	devices []*point.Device
	byName  map[string]*point.Device
	// commands has the topics that come from a pattern.
	commands map[string]Use
	// These are made when they are first needed.
	points    map[*point.Device]map[string]*point.Point
	published map[string]Kind
}

// NewRoutes returns the routes of these devices.
func NewRoutes(t Topics, devices []*point.Device) *Routes {
	r := &Routes{Topics: t}
	r.SetDevices(devices)
	return r
}

// SetDevices replaces the devices.
func (r *Routes) SetDevices(devices []*point.Device) {
	*r = Routes{
		Topics: r.Topics, devices: devices, byName: make(map[string]*point.Device, len(devices)),
		commands: map[string]Use{}, points: map[*point.Device]map[string]*point.Point{},
	}
	for _, d := range devices {
		r.byName[d.Name] = d
	}
	// A point that is not writable has a route so that a command to it is answered, unless another needs the topic.
	for use := range r.Patterned() {
		topic, err := r.Expand(Set, use.Device, use.Point)
		if _, taken := r.commands[topic]; err == nil && (use.Point.Writable || !taken) {
			r.commands[topic] = use
		}
	}
}

// Patterned yields the points whose commands come by a pattern, and not by the usual topics.
func (r *Routes) Patterned() iter.Seq[Use] {
	return func(yield func(Use) bool) {
		for _, d := range r.devices {
			for p := range allPoints(d) {
				if (p.SetTopic != "" || r.Patterns[Set] != nil) && !yield(Use{Kind: Set, Device: d, Point: p}) {
					return
				}
			}
		}
	}
}

// Device returns the configured device of a name, or else one that has only the name.
func (r *Routes) Device(name string) *point.Device {
	if d := r.byName[name]; d != nil {
		return d
	}
	return &point.Device{Name: name}
}

// Point returns a configured device's point of a name, or nil.
func (r *Routes) Point(d *point.Device, name string) *point.Point {
	if r.points[d] == nil && r.byName[d.Name] == d {
		r.points[d] = map[string]*point.Point{}
		for p := range allPoints(d) {
			r.points[d][p.Name] = p
		}
	}
	return r.points[d][name]
}

// Command returns the names that a topic addresses, if the gateway obeys it. Only a usual topic can name what does not exist.
func (r *Routes) Command(topic string) (device, name string, ok bool) {
	if use, routed := r.commands[topic]; routed {
		return use.Device.Name, use.Point.Name, true
	}
	target, ok := strings.CutPrefix(topic, r.UsualSet())
	device, name, _ = strings.Cut(target, "/")
	return device, name, ok && r.UsualSet() != ""
}

// CheckTopic refuses a command that reaches a point past its `set_topic`, which an ACL may be guarding.
func (r *Routes) CheckTopic(topic string, c point.Command) error {
	if _, routed := r.commands[topic]; routed || len(r.commands) == 0 {
		return nil
	}
	d := r.Device(c.Device)
	for _, value := range c.Values {
		if p := r.Point(d, value.Point); p != nil && p.SetTopic != "" {
			return fmt.Errorf("%s takes commands only on %s", p.Name, r.Set(d, p))
		}
	}
	return nil
}

// Result returns where a command to these names is answered.
func (r *Routes) Result(device, name string) string {
	d := r.Device(device)
	var p *point.Point
	if name != "" && r.Patterns[Result] != nil {
		p = r.Point(d, name)
	}
	if p == nil && name != "" {
		p = &point.Point{Name: name}
	}
	topic := r.Of(Result, d, p)
	// Names that a sender has made up must not steer the answer to a topic with another meaning.
	writable := p != nil && p.Writable
	if r.Patterns[Result] != nil && !writable && r.means(topic, Result) {
		return r.usual(Result, d, p)
	}
	return topic
}

// InUse reports whether the gateway publishes or obeys a topic.
func (r *Routes) InUse(topic string) bool {
	rest, usual := strings.CutPrefix(topic, r.Base+"/")
	level, _, _ := strings.Cut(rest, "/")
	return usual && slices.Contains(usualLevel[:], "/"+level) || r.means(topic, kinds)
}

// means reports whether a topic is obeyed, or comes from a pattern of any kind but one.
func (r *Routes) means(topic string, except Kind) bool {
	if r.published == nil {
		r.published = map[string]Kind{}
		for use := range r.Published(r.devices) {
			if r.Patterns[use.Kind] != nil || OwnPattern(use.Kind, use.Point) != "" {
				r.published[r.Of(use.Kind, use.Device, use.Point)] = use.Kind
			}
		}
	}
	kind, published := r.published[topic]
	_, _, obeyed := r.Command(topic)
	return obeyed || published && kind != except
}

// Filters returns the subscriptions that bring all commands, one for each pattern. They do
// not depend on names, so most reloads keep them. No two overlap, or a command might come twice.
func (r *Routes) Filters() (filters []string) {
	byPattern := map[string]filter{}
	for topic, use := range r.commands {
		if prefix := r.UsualSet(); prefix != "" && strings.HasPrefix(topic, prefix) {
			continue
		}
		pattern, _ := r.pattern(Set, use.Point)
		levels := filter(strings.Split(topic, "/"))
		for i, level := range pattern {
			if level.Has(Bus, Device, Point) {
				levels[i] = "+"
			}
		}
		byPattern[use.Point.SetTopic] = levels.join(byPattern[use.Point.SetTopic])
	}
	var wide, exact []filter
	for _, pattern := range slices.Sorted(maps.Keys(byPattern)) {
		if f := byPattern[pattern]; slices.Contains(f, "+") {
			wide = f.addTo(wide)
		} else {
			exact = append(exact, f)
		}
	}
	exact = slices.DeleteFunc(exact, func(f filter) bool { return slices.ContainsFunc(wide, f.overlaps) })
	for _, f := range slices.Concat(wide, exact) {
		filters = append(filters, strings.Join(f, "/"))
	}
	if prefix := r.UsualSet(); prefix != "" {
		filters = append(filters, prefix+"#")
	}
	slices.Sort(filters)
	return slices.Compact(filters)
}

// OverlapsUsual reports whether one of the Filters could also bring a usual command.
func (r *Routes) OverlapsUsual(text string) bool {
	f := filter(strings.Split(text, "/"))
	usual := filter(strings.Split(r.Base+"/set", "/"))
	if r.UsualSet() == "" || text == r.UsualSet()+"#" {
		return false
	}
	return len(f) > len(usual) && f[:len(usual)].overlaps(usual)
}

// filter is the levels of a topic filter without #.
type filter []string

func (f filter) overlaps(other filter) bool {
	return slices.EqualFunc(f, other, func(a, b string) bool { return a == b || a == "+" || b == "+" })
}

// join widens f to take in another filter of its length, or nil.
func (f filter) join(other filter) filter {
	for i, level := range other {
		if f[i] != level {
			f[i] = "+"
		}
	}
	return f
}

// addTo joins f with all that it overlaps.
func (f filter) addTo(filters []filter) []filter {
	i := slices.IndexFunc(filters, f.overlaps)
	if i < 0 {
		return append(filters, f)
	}
	return f.join(filters[i]).addTo(slices.Delete(filters, i, i+1))
}
