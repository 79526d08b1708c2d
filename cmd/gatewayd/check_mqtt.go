package main

import (
	"fmt"
	"slices"
	"strings"

	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/publish"
	"gatewayd/internal/site"
)

// checkedMQTT shows a site's own topics and payload.
type checkedMQTT struct {
	Topic   string `json:"sample_topic,omitempty"`
	Payload string `json:"sample_payload,omitempty"`
	// Set is the topic of the first writable point.
	Set           string   `json:"sample_set_topic,omitempty"`
	Subscriptions []string `json:"subscriptions"`
}

// checkMQTT returns nil for a site with the usual topics and payloads. The warnings name the messages that are too large.
func checkMQTT(s *site.Site) (checked *checkedMQTT, warnings []string) {
	m := s.Config.MQTT
	shaped := m.Payload != nil || slices.ContainsFunc(m.Topics[:], func(p topic.Pattern) bool { return p != nil }) ||
		slices.ContainsFunc(s.Devices, func(d *point.Device) bool {
			return slices.ContainsFunc(d.Points, func(p *point.Point) bool { return p.Topic != "" || p.SetTopic != "" })
		})
	if !shaped && m.MaxPacketSize == 0 {
		return nil, nil
	}
	preview := publish.NewPreview(publish.Options{ID: s.Config.ID, MQTT: m, Devices: s.Devices})
	for _, large := range preview.TooLarge {
		warnings = append(warnings, fmt.Sprintf("%v: the message on %s has about %d bytes, which is over max_packet_size, so it will be left out; raise the broker's limit, or give the device fewer points",
			m.Lines["max_packet_size"], large.Topic, large.Size))
	}
	if !shaped {
		return nil, warnings
	}
	checked = &checkedMQTT{
		Topic:         preview.Sample.Topic,
		Payload:       string(preview.Sample.Payload),
		Subscriptions: preview.Filters,
	}
	for _, d := range s.Devices {
		if i := slices.IndexFunc(d.Points, func(p *point.Point) bool { return p.Writable }); i >= 0 && checked.Set == "" {
			checked.Set = m.TopicsOf(s.Config.ID).Set(d, d.Points[i])
		}
	}
	return checked, warnings
}

func (c *checkedMQTT) print() {
	if c == nil {
		return
	}
	fmt.Println("mqtt, with made-up values:")
	for _, row := range [][2]string{{"topic", c.Topic}, {"payload", c.Payload}, {"a command goes to", c.Set}, {"subscribes to", strings.Join(c.Subscriptions, "  ")}} {
		if row[1] != "" {
			fmt.Printf("  %s: %s\n", row[0], printable(row[1]))
		}
	}
	fmt.Println()
}
