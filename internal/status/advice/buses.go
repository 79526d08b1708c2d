package advice

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
	"gatewayd/internal/status"
)

const (
	// recent is how long an error counts against a device that is answering.
	recent = time.Minute
	// Failures and skipped polls are worth a finding once they are one request in this many.
	tolerance = 100
	fullLoad  = 0.9
)

// symptom is what the devices of one finding have in common.
type symptom struct {
	offline   bool
	cause     string
	exception bus.Exception
	// certain is the advice for a cause that is known for sure.
	certain string
}

func symptomOf(d status.Device) symptom {
	s := symptom{offline: d.State == status.Offline, cause: d.LastCause}
	s.certain = cmp.Or(forPortAtFault(d.LastError), forQuirks(d.Line.Quirks, d.MissingQuirks))
	// The error's text is all that a snapshot keeps of it.
	_, code, _ := strings.Cut(d.LastError, "exception ")
	_, _ = fmt.Sscanf(code, "%2X", &s.exception) // any other error leaves it 0
	return s
}

func ofPauses(b status.Bus, now time.Time) (findings []Finding) {
	for _, d := range b.Devices {
		if d.State != status.Paused {
			continue
		}
		problem := "paused " + Roughly(now.Sub(d.Since)) + " ago"
		if !d.PausedUntil.IsZero() {
			problem += "; the pause ends in " + Roughly(d.PausedUntil.Sub(now))
		}
		findings = append(findings, finding(Paused, d.Name, problem, "Nothing is sent to it, and its fail-safes are suspended. `gatewayd resume "+d.Name+"` puts it back in service."))
	}
	return findings
}

func ofBus(b status.Bus, now time.Time) []Finding {
	if !b.Up {
		if b.Error == "" {
			return nil // not tried yet
		}
		return []Finding{finding(Fault, "bus "+b.Name, b.Error, forPort(b.Error, bus.Port{Address: b.Port}))}
	}

	var order []symptom
	groups := map[symptom][]status.Device{}
	var skipped, requests uint64
	var incomplete []status.Device
	for _, d := range b.Devices {
		if d.State == status.Paused {
			continue
		}
		skipped += d.Skipped
		requests += d.Requests
		if d.State != status.Offline && !ailing(d, now) {
			if d.BadPoints > 0 {
				incomplete = append(incomplete, d)
			}
			continue
		}
		s := symptomOf(d)
		if groups[s] == nil {
			order = append(order, s)
		}
		groups[s] = append(groups[s], d)
	}
	var findings []Finding
	for _, s := range order {
		level := Warning
		if s.offline {
			level = Fault
		}
		findings = append(findings, finding(level, names(groups[s]), problem(groups[s]), forDevices(b, s)))
	}
	if len(incomplete) > 0 {
		findings = append(findings, finding(Warning, names(incomplete), "online, but some points have no value", "`gatewayd read "+incomplete[0].Name+"` gives each one's reason."))
	}
	if skipped*tolerance > requests && b.Load >= fullLoad {
		findings = append(findings, finding(Warning, "bus "+b.Name,
			fmt.Sprintf("%.0f%% busy, and %d polls have been skipped", 100*b.Load, skipped),
			"Lengthen some intervals or raise the baud rate. `gatewayd check` shows what each read costs."))
	}
	return findings
}

// ailing reports whether a device that is not offline has trouble now, beyond the odd lost frame.
func ailing(d status.Device, now time.Time) bool {
	if d.LastError == "" || d.LastCause == point.PortDown.String() || now.Sub(d.LastErrorAt) > recent {
		return false
	}
	failed := d.Errors[d.LastCause]
	if d.LastCause == point.Refused.String() {
		// Refusals are also how holes and read limits are learnt.
		return d.BadPoints > 0
	}
	failsOften := failed > 2 && failed*tolerance >= d.Requests
	return d.BadPoints > 0 || d.State == status.Starting || failsOften
}

func names(devices []status.Device) string {
	var list []string
	for _, d := range devices {
		list = append(list, d.Name)
	}
	return someOf(list, len(list))
}

func problem(devices []status.Device) string {
	first := devices[0]
	if first.State == status.Offline {
		return "offline: " + first.LastError
	}
	var failed, requests uint64
	for _, d := range devices {
		failed += d.Errors[d.LastCause]
		requests += d.Requests
	}
	return fmt.Sprintf("%s (%d of %d requests)", first.LastError, failed, requests)
}

func forDevices(b status.Bus, s symptom) string {
	port := bus.Port{Address: b.Port}
	someAnswer := slices.ContainsFunc(b.Devices, func(d status.Device) bool { return d.State == status.Online && d.Driver != "computed" })
	switch {
	case s.certain != "":
		return s.certain
	case s.exception != 0:
		return forException(s.exception)
	case s.cause == point.BadFrame.String():
		return garbage
	case s.cause == point.PortDown.String():
		return "" // the port is back, and the device has yet to be asked
	case b.LateReplies > 0 && (!s.offline || !someAnswer):
		return fmt.Sprintf("%d replies on this bus came after their timeout. Raise `timeout` for the slow device.", b.LateReplies)
	case !someAnswer:
		return forSilence(port)
	case s.offline:
		return "Others on this bus answer, so the port works. Check the device's power and wires (A and B swapped), its slave address, and its baud rate and parity."
	default:
		return "Some requests go unanswered. `gatewayd trace` shows which: always the same one is an address that the device lacks; any of them is noise, or a need for a longer `gap` or `timeout`."
	}
}
