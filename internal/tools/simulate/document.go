package simulate

import (
	"bytes"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/site"
)

// mapping edits one mapping of a flattened file.
type mapping struct{ *yaml.Node }

func (m mapping) index(key string) int {
	for i := 0; i < len(m.Content); i += 2 {
		if m.Content[i].Value == key {
			return i
		}
	}
	return -1
}

// get returns an empty node for a key that is not there.
func (m mapping) get(key string) *yaml.Node {
	if i := m.index(key); i >= 0 {
		return m.Content[i+1]
	}
	return &yaml.Node{}
}

func (m mapping) put(key string, node *yaml.Node) {
	if i := m.index(key); i >= 0 {
		m.Content[i+1] = node
	} else {
		m.Content = append(m.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key}, node)
	}
}

func (m mapping) set(key, text string) {
	m.put(key, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text})
}

func (m mapping) remove(keys ...string) {
	for _, key := range keys {
		if i := m.index(key); i >= 0 {
			m.Content = slices.Delete(m.Content, i, i+2)
		}
	}
}

// section returns the mapping under a key, which it makes if need be.
func (m mapping) section(key string) mapping {
	if m.get(key).Kind != yaml.MappingNode {
		m.put(key, &yaml.Node{Kind: yaml.MappingNode})
	}
	return mapping{m.get(key)}
}

// list returns the mappings in the list under a key.
func (m mapping) list(key string) []mapping {
	var items []mapping
	for _, item := range m.get(key).Content {
		if item.Kind == yaml.MappingNode {
			items = append(items, mapping{item})
		}
	}
	return items
}

// movePort points a bus at its simulated port.
func (m mapping) movePort(b *site.Bus, address string) {
	m.set("port", address)
	m.remove("rs485") // a pty has no direction control
	if b.Port.Socket() || !(bus.Port{Address: address}).Socket() {
		return
	}
	m.set("protocol", string(b.Line.Protocol))
	for _, device := range m.list("devices") {
		device.remove("baud", "data_bits", "parity", "stop_bits")
	}
}

// document is a configuration file on its way to being a simulation's.
type document struct {
	mapping
	path string
}

func readDocument(path string, text []byte) (*document, error) {
	top, err := config.Flatten(path, text)
	if err != nil {
		return nil, err
	}
	if top.Kind != yaml.MappingNode {
		return nil, errors.New("the file holds no keys")
	}
	return &document{mapping: mapping{top}, path: path}, nil
}

// isolate replaces everything but the ports by which the file reaches beyond itself.
func (d *document) isolate(o Options) {
	d.set("state_dir", filepath.Join(o.Dir, "state"))
	d.section("http").remove("password_file", "control", "tls")
	d.section("http").set("listen", o.HTTPListen)
	mqtt := d.section("mqtt")
	mqtt.remove("url", "listen", "username", "password", "password_file", "tls")
	// With the real gateway's client id, the two would evict each other from a broker.
	mqtt.set("client_id", "simulation-"+strings.ToLower(rand.Text()[:8]))
	if o.MQTTURL != "" {
		mqtt.set("url", o.MQTTURL)
	} else {
		mqtt.set("listen", o.MQTTListen)
	}
	// In block style, each bus begins on a line of its own.
	d.Style = 0
	d.get("buses").Style = 0
	for _, b := range d.list("buses") {
		b.Style = 0
		for _, device := range b.list("devices") {
			// No built-in driver has any of these in its name.
			if driver := os.ExpandEnv(device.get("driver").Value); strings.ContainsAny(driver, `./\`) {
				device.set("driver", config.Resolve(d.path, driver))
			}
		}
	}
}

func (d *document) busOnLine(line int) mapping {
	buses := d.list("buses")
	return buses[slices.IndexFunc(buses, func(b mapping) bool { return b.Line == line })]
}

func (d *document) text() ([]byte, error) {
	text := bytes.NewBufferString("# Written by `gatewayd simulate`, and removed when it stops. Every port here is simulated.\n")
	encoder := yaml.NewEncoder(text)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(d.Node), encoder.Close())
	return text.Bytes(), err
}
