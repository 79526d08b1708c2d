package advice

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"time"

	"gatewayd/internal/status"
)

// maxNames keeps a finding about many things short.
const maxNames = 4

// Level says what sort of finding one is.
type Level string

// The levels. A Fault is data or commands that are not getting through.
const (
	Alarm   Level = "alarm"
	Paused  Level = "paused"
	Fault   Level = "fault"
	Warning Level = "warning"
)

var levelOrder = []Level{Alarm, Paused, Fault, Warning}

// Finding is one thing that needs to be known now.
type Finding struct {
	Level Level `json:"level"`
	// Fault is true for the levels Alarm and Fault.
	Fault   bool   `json:"fault"`
	Subject string `json:"subject"`
	Problem string `json:"problem"`
	// Advice has commands and keys between backticks.
	Advice string `json:"advice,omitempty"`
}

func finding(level Level, subject, problem, advice string) Finding {
	return Finding{Level: level, Fault: level == Alarm || level == Fault, Subject: subject, Problem: problem, Advice: advice}
}

// Findings lists what is wrong with a gateway, in the order of the levels. It is empty, not nil, when all is well.
// The gateway's own health check gives stuck.
func Findings(g status.Gateway, stuck error, now time.Time) []Finding {
	findings := []Finding{}
	if stuck != nil {
		findings = append(findings, finding(Fault, "daemon", stuck.Error(), "What is shown of that bus is old. Restart the daemon; under systemd, the watchdog will."))
	}
	findings = append(findings, ofGateway(g)...)
	findings = append(findings, ofConfiguration(g, now)...)
	findings = append(findings, ofPoints(g, now)...)
	for _, b := range g.Buses {
		findings = append(findings, ofPauses(b, now)...)
		findings = append(findings, ofBus(b, now)...)
	}
	slices.SortStableFunc(findings, func(a, b Finding) int {
		return slices.Index(levelOrder, a.Level) - slices.Index(levelOrder, b.Level)
	})
	return findings
}

// AtMost keeps so many findings of each level, so that a flood of alarms hides no fault. It says how many it left out.
func AtMost(limit int, findings []Finding) (kept []Finding, further int) {
	seen := map[Level]int{}
	kept = slices.DeleteFunc(slices.Clone(findings), func(f Finding) bool {
		seen[f.Level]++
		return seen[f.Level] > limit
	})
	return kept, len(findings) - len(kept)
}

func ofPoints(g status.Gateway, now time.Time) (findings []Finding) {
	for _, a := range g.Alarms {
		state := "in alarm for " + Roughly(now.Sub(a.Since))
		advice := ""
		if !a.Active {
			state = fmt.Sprintf("unknown for %s (%s)", Roughly(now.Sub(a.Since)), cmp.Or(a.Reason, "not read yet"))
			advice = "It may be on, since it has no value."
		}
		if a.Label != "" {
			state = a.Label + ", " + state
		}
		findings = append(findings, finding(Alarm, a.Device+"/"+a.Point, state, advice))
	}
	if g.OutOfRange.Count > 0 {
		findings = append(findings, finding(Warning, someOf(g.OutOfRange.First, g.OutOfRange.Count), "out of range",
			"The reading is outside the point's `min` and `max`, or beyond its curve. Check the process and the sensor, then the point's scale."))
	}
	return findings
}

func ofConfiguration(g status.Gateway, now time.Time) (findings []Finding) {
	if g.ReloadError != "" {
		findings = append(findings, finding(Warning, "reload", g.ReloadError,
			"The old configuration is still running. Fix the file, run `gatewayd check`, and then `gatewayd reload`."))
	}
	switch {
	case !g.TrialUntil.IsZero():
		findings = append(findings, finding(Warning, "configuration", "on trial for "+Roughly(g.TrialUntil.Sub(now))+" more",
			"If it has not passed in that time, the configuration from before comes back."))
	case len(g.ChangedFiles) > 0:
		findings = append(findings, finding(Warning, "configuration", "what is in force differs from "+someOf(g.ChangedFiles, len(g.ChangedFiles)),
			"`gatewayd reload` takes what is on the disk. So does the next start, which fails if the file has an error."))
	}
	return findings
}

func ofSession(b status.Broker) (findings []Finding) {
	if b.LockedOut {
		findings = append(findings, finding(Fault, "broker", "it refuses every sample and every status as not authorized",
			"Nobody can see this gateway, so the fail-safe clock runs. Check `id`, `mqtt.prefix` and `mqtt.username` against the broker's ACL."))
	}
	if b.RefusedCount > 0 {
		findings = append(findings, ofRefusedTopics(b))
	}
	for _, refused := range b.RefusedFilters[:min(len(b.RefusedFilters), maxNames)] {
		findings = append(findings, finding(Warning, "subscription", refused.Topic+": "+refused.Reason,
			"Data goes on, but nothing is heard there. Allow the subscription in the broker's ACL, and allow wildcards."))
	}
	const fewer = " Or send fewer messages, with `format: device` or `report: change`."
	switch window := b.HeldUpBy; {
	case window.ByBroker:
		findings = append(findings, finding(Warning, "broker", fmt.Sprintf("its limit of %d messages in flight holds data up", window.Size),
			"Raise the broker's Receive Maximum, which overrules `mqtt.max_inflight`. Mosquitto calls it `max_inflight_messages`."+fewer))
	case window.Size > 0:
		findings = append(findings, finding(Warning, "delivery", fmt.Sprintf("the limit of %d messages in flight holds data up", window.Size),
			"Raise `mqtt.max_inflight`."+fewer))
	}
	return findings
}

func ofRefusedTopics(b status.Broker) Finding {
	var lines []string
	for _, refused := range b.Refused[:min(len(b.Refused), maxNames)] {
		lines = append(lines, refused.Topic+": "+refused.Reason)
	}
	if b.RefusedCount > len(lines) {
		lines = append(lines, fmt.Sprintf("and %d more", b.RefusedCount-len(lines)))
	}
	advice := "If the broker refuses a topic, check its ACL and quotas; the samples wait in the spool."
	if !b.LockedOut {
		advice += " A message that is too large is left out: raise the broker's limit, and `mqtt.max_packet_size`."
	}
	return finding(Fault, "not delivered", strings.Join(lines, "\n"), advice)
}

// someOf names the first few of a count.
func someOf(names []string, count int) string {
	names = names[:min(len(names), maxNames)]
	text := strings.Join(names, ", ")
	if count > len(names) {
		text += fmt.Sprintf(" and %d more", count-len(names))
	}
	return text
}

func ofGateway(g status.Gateway) (findings []Finding) {
	if g.Failsafe {
		findings = append(findings, finding(Fault, "fail-safe", "commands could not be heard, so outputs with a failsafe are being driven to it",
			"They stay there until they are commanded again."))
	}
	if !g.Broker.Connected {
		outcome := "Samples wait in the spool; commands cannot be heard."
		if !g.Spool.Enabled {
			outcome = "The spool is off, so samples are being lost; commands cannot be heard."
		}
		if strings.Contains(g.Broker.Error, syscall.ECONNREFUSED.Error()) {
			outcome += " " + noBroker
		}
		findings = append(findings, finding(Fault, "broker", cmp.Or(g.Broker.Error, "not connected yet"), outcome))
	}
	findings = append(findings, ofSession(g.Broker)...)
	if g.Spool.Error != "" {
		findings = append(findings, finding(Fault, "spool", g.Spool.Error, "Live data goes on. Check the free space and the owner of state_dir."))
	}
	var losses []string
	for _, cause := range slices.Sorted(maps.Keys(g.Broker.Dropped)) {
		if count := g.Broker.Dropped[cause]; count > 0 {
			losses = append(losses, fmt.Sprintf("%d (%s)", count, cause))
		}
	}
	if len(losses) > 0 {
		findings = append(findings, finding(Warning, "delivery", "dropped since the start: "+strings.Join(losses, ", "), "The log says when."))
	}
	return findings
}

// Roughly gives a time span in its largest unit that counts two or more.
func Roughly(span time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{24 * time.Hour, "d"}, {time.Hour, "h"}, {time.Minute, "m"}} {
		if span >= 2*unit.size {
			return fmt.Sprintf("%d%s", span/unit.size, unit.name)
		}
	}
	return fmt.Sprintf("%ds", max(span, 0)/time.Second)
}
