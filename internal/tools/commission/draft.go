package commission

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gatewayd/internal/bus"
)

// Configuration writes the survey as a configuration that runs as it stands.
// Slaves that cannot be polled without the user's help are comments.
func (s *Survey) Configuration() string {
	var text strings.Builder
	line := func(format string, arguments ...any) { fmt.Fprintf(&text, format+"\n", arguments...) }
	line("# Found by `gatewayd scan`. Without `mqtt: {url: …}` the built-in broker runs.")
	if !s.Complete {
		line("# The scan was cut short, so there may be more.")
	}
	for _, problem := range s.Problems() {
		line("# Warning: %s.", problem.Text)
	}
	shared := s.commonestLine()
	line("buses:")
	line("  - name: line1")
	line("    port: %s", scalar(s.Port.Address))
	usual := bus.DefaultLine(s.Port)
	usual.Baud = 0 // the speed is worth stating even where it is the default
	for _, key := range keysOf(shared, usual) {
		line("    %s", key)
	}
	if slices.ContainsFunc(s.Slaves, func(f Finding) bool { return s.obstacle(f) == "" }) {
		line("    devices:")
	} else {
		line("    devices: [] # take the [] away when you add one")
	}
	names := map[string]int{}
	for _, f := range s.Slaves {
		name := fmt.Sprintf("%s-%d", cmp.Or(f.Driver, "slave"), f.Slave)
		names[name]++
		if names[name] > 1 {
			name += fmt.Sprint("-", names[name])
		}
		keys := append([]string{"name: " + name, "driver: " + cmp.Or(f.Driver, "./profile.yaml"), fmt.Sprint("slave: ", f.Slave)}, keysOf(f.Line, shared)...)
		entry := "- {" + strings.Join(keys, ", ") + "}"
		if obstacle := s.obstacle(f); obstacle != "" {
			line("      # Slave %d %s.", f.Slave, obstacle)
			entry = "# " + entry
		}
		if len(f.Notes) > 0 {
			entry += " # " + strings.Join(f.Notes, "; ")
		}
		line("      %s", entry)
	}
	return text.String()
}

// obstacle says why a slave cannot be polled as it was found; nothing, if it can.
func (s *Survey) obstacle(f Finding) string {
	switch {
	case f.SunSpec != "":
		return fmt.Sprintf("is a %s: make its profile with `%s`", f.SunSpec, s.importCommand(f))
	case f.Driver == "":
		return "answers, but its model is unknown: choose from `gatewayd drivers`, or make a profile with `gatewayd import`"
	case f.Slave == 0 && f.Line.Protocol == bus.RTU && len(s.Slaves)+len(s.garbled) > 1:
		return "is the broadcast address, so the other slaves would obey its commands too: give it another station with the maker's tool"
	case f.Line.NoCRC && f.Driver != cdaq1561 && f.Driver != cdaq1562:
		return "answers without CRC, which only a CDAQ156x is known to do"
	}
	return ""
}

// commonestLine chooses the bus's own settings, so that few devices need theirs.
func (s *Survey) commonestLine() bus.Line {
	commonest := bus.DefaultLine(s.Port)
	counts := map[bus.Line]int{}
	usual := commonest
	for _, f := range s.Slaves {
		f.Line.NoCRC = false
		f.Line.Timeout = usual.Timeout
		f.Line.LateLimit = usual.LateLimit
		// A quirk stays with its device, or those that are added later would get it.
		f.Line.Quirks = 0
		counts[f.Line]++
		if counts[f.Line] > counts[commonest] {
			commonest = f.Line
		}
	}
	return commonest
}

// keysOf lists the keys in which a line differs from the one that it would inherit.
func keysOf(line, inherited bus.Line) []string {
	var keys []string
	add := func(differs bool, format string, arguments ...any) {
		if differs {
			keys = append(keys, fmt.Sprintf(format, arguments...))
		}
	}
	add(line.Protocol != inherited.Protocol, "protocol: %s", line.Protocol)
	add(line.Baud != inherited.Baud, "baud: %d", line.Baud)
	add(line.DataBits != inherited.DataBits, "data_bits: %d", line.DataBits)
	add(line.Parity != inherited.Parity, "parity: %s", line.Parity)
	add(line.StopBits != inherited.StopBits, "stop_bits: %d", line.StopBits)
	add(line.Timeout != inherited.Timeout, "timeout: %v", line.Timeout)
	add(line.NoCRC, "crc: false")
	add(line.Quirks != inherited.Quirks, "quirks: [%v]", line.Quirks)
	return keys
}

var plainScalar = regexp.MustCompile(`^(/|tcp://|udp://)[\w/.:+-]*\w$`)

// scalar quotes a text unless it is certain to read back the same without.
func scalar(text string) string {
	if plainScalar.MatchString(text) {
		return text
	}
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${"))
}
